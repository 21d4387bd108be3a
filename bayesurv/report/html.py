"""Models and fits as HTML, in which a user's text stays text."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from html import escape
from typing import Any

import pandas as pd

from bayesurv.compositions.composition import Composition, name_of
from bayesurv.drawing.bands import plain
from bayesurv.errors import BayesurvError
from bayesurv.numerics.process_settings import ignoring_warnings
from bayesurv.report.curves import curved_effects, shown_effects, smoothed_over_time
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


def figure(draw: Callable[..., Any], words: str, height: float = 4.2) -> str:
    """It is drawn outside pyplot, so that no window opens and the user's own figures stay as they are."""
    from matplotlib.figure import Figure

    canvas, buffer = Figure((7.5, height), layout="constrained"), io.BytesIO()
    draw(ax=(ax := canvas.subplots()))
    ax.spines[["top", "right"]].set_visible(False)
    canvas.savefig(buffer, format="svg", metadata={"Date": None})
    return f'<img alt="{escape(words)}" src="data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}">'


def curve_figures(fit: Any) -> str:
    """A figure of each effect that is a curve, and that can be drawn at the other covariates' typical values."""
    found = dict.fromkeys(fit._part_fits, "")
    for prefix, part in fit._part_fits.items():
        spec = part._posterior.specification
        drawings = [(each.column, partial(part.plot_effect, each.column, on=each.on)) for each in curved_effects(spec)]
        drawings += [(name, partial(_over_time, part, name)) for name in smoothed_over_time(spec)]
        for name, draw in drawings:
            with suppress(BayesurvError), ignoring_warnings(message="Glyph .* missing|constrained_layout"):
                found[prefix] += figure(draw, f"The effect of {name}", 3.4)
    return by_part(fit._posteriors.composition, {prefix: figures for prefix, figures in found.items() if figures})


def _over_time(fit: Any, name: str, ax: Any) -> None:
    fit.plot_hazard_ratio(name, ax=ax).set_ylabel(plain(f"hazard ratio of {name}"))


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
    if len(effects := shown_effects(fit._posteriors)):
        tables = table_html(effects) + curve_figures(fit) + table_html(summary.loc[shown])
    else:
        tables = table_html(summary)
    return in_notebook(models + paragraphs(["With 95% intervals:"]) + tables + diagnostics_html(fit.diagnostics()))
