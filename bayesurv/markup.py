"""The small pieces of HTML from which results make their notebook forms. In all of them a user's text stays text."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

import pandas as pd


def paragraphs(lines: Iterable[str]) -> str:
    """One for each line that says something."""
    return "".join(f"<p>{escape(line)}</p>" for line in lines if line)


def bold(line: str) -> str:
    """A paragraph that serves as a heading."""
    return f"<p><b>{escape(line)}</b></p>"


def bullets(items: Iterable[str]) -> str:
    """A list, or nothing if it has no items."""
    listed = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f"<ul>{listed}</ul>" if listed else ""


def definitions(pairs: Iterable[tuple[str, str]]) -> str:
    """A table of names and their values."""
    cell = 'style="text-align:left"'
    rows = (
        f"<tr><th {cell}>{escape(name.strip())}</th><td {cell}>{escape(text.strip())}</td></tr>" for name, text in pairs
    )
    return f'<table class="definitions">{"".join(rows)}</table>'


def numbers(table: pd.DataFrame, index: bool = True) -> str:
    """A table with four significant digits."""
    return str(table.to_html(index=index, float_format="{:.4g}".format, max_rows=60, border=0))


def in_notebook(*pieces: str) -> str:
    """The classes keep MathJax from reading a ``$`` in a label as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(pieces)}</div>'
