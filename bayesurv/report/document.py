"""The blocks of a report. Each writes itself as HTML and as plain text, in both of which a user's text stays text."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from itertools import groupby
from typing import Any, Protocol

import pandas as pd

from bayesurv import markup
from bayesurv.errors import BayesurvError, collected_warnings
from bayesurv.report.html import figure
from bayesurv.report.text import FORMATS

_FORMATS = FORMATS | {"p_value": "{:.3f}", "prior": "{:.3f}", "likelihood": "{:.3f}", "statistic": "{:.2f}"}
_INTERVAL, _UNBROKEN = re.compile(r"\(.*\)$"), r'<span class="interval">\g<0></span>'
_WIDTH = 100
_MOST_LINES = 200
_LINES_KEPT_TOGETHER = 12  # on one printed page


def _printable(words: str) -> str:
    """A control character is spelt out, so that it cannot steer a terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in words)


def _wrapped(words: str, first: str = "", indent: str = "") -> str:
    return textwrap.fill(
        _printable(words),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


class Block(Protocol):
    """``depth`` counts the sections around it."""

    def html(self, depth: int) -> str:
        """As a part of a page."""

    def text(self, depth: int) -> str:
        """As lines for a terminal."""


@dataclass(frozen=True)
class Paragraph:
    """Running text."""

    words: str

    def html(self, depth: int) -> str:
        return markup.paragraphs([self.words])

    def text(self, depth: int) -> str:
        return _wrapped(self.words)


@dataclass(frozen=True)
class Alert:
    """A list that a reader must not miss."""

    title: str
    items: Sequence[str]

    def html(self, depth: int) -> str:
        return f'<div class="alert">{markup.bold(self.title)}{markup.bullets(self.items)}</div>'

    def text(self, depth: int) -> str:
        return "\n".join([f"{self.title}:", *(_wrapped(item, "- ", "  ") for item in self.items)])


@dataclass(frozen=True)
class Definitions:
    """Names and their values."""

    pairs: Sequence[tuple[str, str]]

    def html(self, depth: int) -> str:
        return markup.definitions(self.pairs)

    def text(self, depth: int) -> str:
        names = [_printable(name) for name, _ in self.pairs]
        width = max(map(len, names), default=0) + 2
        values = (value.strip() for _, value in self.pairs)
        return "\n".join(_wrapped(x, name.ljust(width), " " * width) for name, x in zip(names, values, strict=True))


@dataclass(frozen=True)
class Line:
    """A table's line of finished cells. Consecutive lines of one ``group`` stand under its name."""

    cells: Sequence[str]
    group: str = ""


def _cell(column: str, value: Any) -> str:
    if pd.isna(value):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if not pd.api.types.is_float(value):
        return str(value)
    if column == "p_value" and value < 0.001:
        return "<0.001"
    return _FORMATS.get(column, "{:.4g}").format(value)


@dataclass(frozen=True)
class Table:
    """Finished cells. The first ``stubs`` columns say what a line is about, and the others have its numbers."""

    header: Sequence[str]
    lines: Sequence[Line]
    notes: Sequence[str] = ()
    stubs: int = 1

    @classmethod
    def of_numbers(
        cls, table: pd.DataFrame, headings: Mapping[str, str], notes: Sequence[str] = (), stubs: int = 1
    ) -> Table:
        """Those of the columns in ``headings`` that the table has, to four significant digits."""
        shown = table[[name for name in headings if name in table]].head(_MOST_LINES)
        lines = [Line([_cell(*each) for each in record.items()]) for record in shown.to_dict("records")]
        if len(table) > len(shown):
            notes = [f"These are the first {len(shown)} of {len(table):,} lines.", *notes]
        return cls([headings[name] for name in shown], lines, notes, stubs)

    def _row(self, cells: Sequence[str], tag: str) -> str:
        stubs = [f'<{tag} class="stub">{escape(cell)}</{tag}>' for cell in cells[: self.stubs]]
        rest = [f"<{tag}>{_INTERVAL.sub(_UNBROKEN, escape(cell))}</{tag}>" for cell in cells[self.stubs :]]
        return f"<tr>{''.join(stubs + rest)}</tr>"

    def html(self, depth: int) -> str:
        bodies = []
        for group, lines in groupby(self.lines, lambda line: line.group):
            rows = "".join(self._row(line.cells, "td") for line in lines)
            title = f'<tr><th class="stub" colspan="{len(self.header)}">{escape(group)}</th></tr>'
            bodies.append(f'<tbody class="group">{title}{rows}</tbody>' if group else f"<tbody>{rows}</tbody>")
        table = f"<table><thead>{self._row(self.header, 'th')}</thead>{''.join(bodies)}</table>"
        length = "short" if len(self.lines) <= _LINES_KEPT_TOGETHER else "long"
        notes = f'<div class="notes">{markup.paragraphs(self.notes)}</div>'
        return f'<div class="table {length}"><div class="scroll">{table}</div>{notes}</div>'

    def text(self, depth: int) -> str:
        rows: list[Sequence[str]] = [self.header]
        for group, lines in groupby(self.lines, lambda line: line.group):
            if group:
                rows.append([group, *[""] * (len(self.header) - 1)])
            rows += [["  " * bool(group) + line.cells[0], *line.cells[1:]] for line in lines]
        rows = [[_printable(cell) for cell in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        aligned = [
            "  ".join(x.ljust(widths[k]) if k < self.stubs else x.rjust(widths[k]) for k, x in enumerate(row)).rstrip()
            for row in rows
        ]
        return "\n".join([*aligned, *(_wrapped(note) for note in self.notes if note)])


@dataclass(frozen=True)
class Figure:
    """It is drawn only for a page, by ``draw(ax=...)``. Its height is in inches."""

    caption: str
    draw: Callable[..., Any]
    height: float = 4.4

    def html(self, depth: int) -> str:
        with collected_warnings() as messages:
            try:
                image = figure(self.draw, self.caption, self.height)
            except BayesurvError as error:
                return Alert("A figure could not be drawn", [f"{self.caption}: {error}"]).html(depth)
        caption = " ".join([f"{self.caption}.", *dict.fromkeys(messages)])
        return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"

    def text(self, depth: int) -> str:
        return ""


@dataclass(frozen=True)
class Section:
    """Blocks under a title, if it has one. A section with nothing to show is left out."""

    title: str
    blocks: Sequence[Block]

    def html(self, depth: int) -> str:
        body = "\n".join(filter(None, (block.html(depth + bool(self.title)) for block in self.blocks)))
        if not (body and self.title):
            return body
        return f"<section><h{depth + 1}>{escape(self.title)}</h{depth + 1}>\n{body}</section>"

    def text(self, depth: int) -> str:
        body = "\n\n".join(filter(None, (block.text(depth + bool(self.title)) for block in self.blocks)))
        if not (body and self.title):
            return body
        title = _printable(self.title)
        rule = {1: "=", 2: "-"}.get(depth, ".") * len(title)
        return f"{title}\n{rule}\n{body}"


@dataclass(frozen=True)
class Passage:
    """What one topic gives a report: its own blocks, and the sentences and findings that go on the first page."""

    blocks: Sequence[Block] = ()
    sentences: Sequence[str] = ()
    findings: Sequence[str] = ()

    @classmethod
    def joined(cls, title: str, passages: Sequence[Passage]) -> Passage:
        """Several in one section."""
        return cls(
            [Section(title, [block for each in passages for block in each.blocks])],
            [sentence for each in passages for sentence in each.sentences],
            [finding for each in passages for finding in each.findings],
        )


def attempt(what: str, write: Callable[[], Passage]) -> Passage:
    """The passage, with its warnings among its findings. If it cannot be written, the reason is its one finding."""
    with collected_warnings() as messages:
        try:
            passage = write()
        except BayesurvError as error:
            passage = Passage(findings=[f"{what} could not be made. {error}"])
    return Passage(passage.blocks, passage.sentences, [*passage.findings, *messages])
