"""Models and fits as HTML, in which a user's text stays text."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from html import escape
from typing import Any

import pandas as pd

from bayesurv import markup
from bayesurv.compositions.composition import Composition
from bayesurv.drawing.bands import plain
from bayesurv.errors import BayesurvError
from bayesurv.numerics.process_settings import ignoring_warnings
from bayesurv.prediction.effect_curves import MAIN
from bayesurv.prediction.posterior import Posterior
from bayesurv.report.curves import curved_effects, smoothed_over_time
from bayesurv.report.text import FORMATS, estimate_tables, heading
from bayesurv.specification import Specification


def table_html(table: pd.DataFrame, index: bool = True) -> str:
    """A table with four significant digits."""
    formatters = {name: form.format for name, form in FORMATS.items() if name in table}
    options = {"float_format": "{:.4g}".format, "formatters": formatters, "max_rows": 80, "na_rep": "", "border": 0}
    table = table.assign(**{name: table[name].astype("string").fillna("") for name in table.select_dtypes("boolean")})
    return str(table.rename_axis(None).to_html(index=index, **options)) if len(table) else ""


def figure(draw: Callable[..., Any], words: str, height: float = 4.2) -> str:
    """It is drawn outside pyplot, so that no window opens and the user's own figures stay as they are."""
    from matplotlib.figure import Figure

    canvas, buffer = Figure((7.5, height), layout="constrained"), io.BytesIO()
    with ignoring_warnings(message="Glyph .* missing|constrained_layout"):
        draw(ax=(ax := canvas.subplots()))
        ax.spines[["top", "right"]].set_visible(False)
        canvas.savefig(buffer, format="svg", metadata={"Date": None})
    return f'<img alt="{escape(words)}" src="data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}">'


def curve_drawings(part: Any) -> dict[str, Callable[..., Any]]:
    """By caption, a function that draws each effect of one part's fit that is a curve."""
    spec, drawings = part._posterior.specification, dict[str, Callable[..., Any]]()
    for effect in curved_effects(spec):
        where = "" if effect.on == MAIN else f" on {effect.on}"
        drawings[f"The effect of {effect.column}{where}"] = partial(part.plot_effect, effect.column, on=effect.on)
    for name in smoothed_over_time(spec):
        drawings[f"The effect of {name} over time"] = partial(_over_time, part, name)
    return drawings


def curve_figures(part: Any) -> str:
    """Those that can be drawn at the other covariates' typical values."""
    figures = []
    for caption, draw in curve_drawings(part).items():
        with suppress(BayesurvError):
            figures.append(figure(draw, caption, 3.4))
    return "".join(figures)


def _over_time(fit: Any, name: str, ax: Any) -> None:
    fit.plot_hazard_ratio(name, ax=ax).set_ylabel(plain(f"hazard ratio of {name}"))


def description_html(spec: Specification) -> str:
    """What was fitted to what."""
    title, *lines = heading(spec)
    return markup.bold(title) + markup.definitions(line.partition(":")[::2] for line in lines)


def model_html(composition: Composition, specs: Mapping[str, Specification]) -> str:
    """The model and its priors."""
    return composition.html({key: description_html(spec) + spec.priors._repr_html_() for key, spec in specs.items()})


def _estimates_html(posterior: Posterior) -> str:
    tables = estimate_tables(posterior)
    return "".join(markup.paragraphs([title]) + table_html(table) for title, table in tables.items())


def fit_html(fit: Any) -> str:
    """The model, the effects or else the parameters, and the verdict on the draws."""
    parts = {
        prefix: description_html(part._posterior.specification) + _estimates_html(part._posterior) + curve_figures(part)
        for prefix, part in fit._part_fits.items()
    }
    return str(fit._posteriors.composition.html(parts) + fit.diagnostics()._repr_html_())
