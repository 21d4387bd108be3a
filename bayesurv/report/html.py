"""Models and fits as HTML, in which a user's text stays text."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import pandas as pd

from bayesurv.compositions.composition import Composition, name_of
from bayesurv.report.text import FORMATS, heading, other_parameters
from bayesurv.specification import Specification


def table_html(table: pd.DataFrame, index: bool = True) -> str:
    """A table with four significant digits."""
    formatters = {name: form.format for name, form in FORMATS.items() if name in table}
    options = {"float_format": "{:.4g}".format, "formatters": formatters, "max_rows": 80, "na_rep": "", "border": 0}
    table = table.assign(**{name: table[name].astype("string").fillna("") for name in table.select_dtypes("boolean")})
    return str(table.rename_axis(None).to_html(index=index, **options)) if len(table) else ""


def paragraphs(lines: Iterable[str]) -> str:
    """One for each line that says something."""
    return "".join(f"<p>{escape(line)}</p>" for line in lines if line)


def definitions(pairs: Iterable[tuple[str, str]]) -> str:
    """A table of names and their values."""
    cell = 'style="text-align:left"'
    rows = (
        f"<tr><th {cell}>{escape(name.strip())}</th><td {cell}>{escape(text.strip())}</td></tr>" for name, text in pairs
    )
    return f"<table>{''.join(rows)}</table>"


def description_html(spec: Specification) -> str:
    """What was fitted to what."""
    title, *lines = heading(spec)
    return f"<p><b>{escape(title)}</b></p>{definitions(line.partition(':')[::2] for line in lines)}"


def priors_html(spec: Specification) -> str:
    """Every prior."""
    return definitions(line.rpartition(" ~ ")[::2] for line in spec.priors.lines())


def diagnostics_html(diagnostics: Any) -> str:
    """The verdict on the draws, and every finding."""
    return paragraphs([*repr(diagnostics).splitlines()[:2], *map(str, diagnostics)])


def by_part(composition: Composition, parts: Mapping[str, str]) -> str:
    """Each part under its name, if it has one."""
    titles = {prefix: f"{composition.part.capitalize()} {name_of(prefix)}" for prefix in parts}
    return "".join(f"<p><i>{escape(titles[key])}</i></p>{text}" if key else text for key, text in parts.items())


def in_notebook(content: str) -> str:
    """The classes keep MathJax from reading a ``$`` in a label as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def model_html(composition: Composition, specs: Mapping[str, Specification]) -> str:
    """The model and its priors."""
    each = {key: description_html(spec) + paragraphs(["Priors"]) + priors_html(spec) for key, spec in specs.items()}
    return in_notebook(by_part(composition, each))


def fit_html(fit: Any) -> str:
    """The model, the effects or else the parameters, and the verdict on the draws."""
    specs, summary = {key: each.specification for key, each in fit._posteriors.items()}, fit.summary().iloc[:, :5]
    models = by_part(fit._posteriors.composition, {key: description_html(spec) for key, spec in specs.items()})
    shown = [key + name for key, spec in specs.items() for names in other_parameters(spec).values() for name in names]
    tables = (
        table_html(effects) + table_html(summary.loc[shown]) if len(effects := fit.effects()) else table_html(summary)
    )
    return in_notebook(models + paragraphs(["With 95% intervals:"]) + tables + diagnostics_html(fit.diagnostics()))
