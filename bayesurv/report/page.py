"""A whole fit as one HTML page that needs no other file."""

from __future__ import annotations

import platform
from collections.abc import Callable
from html import escape
from importlib.metadata import version
from typing import Any

from bayesurv.checks.fitted import Fitted
from bayesurv.errors import BayesurvError, collected_warnings
from bayesurv.files import replacing
from bayesurv.numerics.process_settings import ignoring_warnings
from bayesurv.reference.comparison import check_engine
from bayesurv.report import html
from bayesurv.report.curves import shown_effects
from bayesurv.version import __version__

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1b1b; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2rem; border-bottom: 1px solid #ccc } h3 { margin-bottom: 0.3rem }
table { border-collapse: collapse; margin: 0.6rem 0; display: block; overflow-x: auto }
td { font-variant-numeric: tabular-nums }
th, td { padding: 0.15rem 0.7rem; text-align: right; border-bottom: 1px solid #eee } tbody th { text-align: left }
img { max-width: 100% } .absent { color: #555 }
"""


def _section(title: str, make: Callable[[], str], level: int = 2) -> str:
    """What a model cannot give is left out with the reason, and warnings go on the page."""
    with collected_warnings() as messages, ignoring_warnings(message="Glyph .* missing|constrained_layout"):
        try:
            content = make()
        except BayesurvError as error:
            content = f'<p class="absent">Not available. {escape(str(error))}</p>'
    notes = html.paragraphs(messages)
    return f"<h{level}>{escape(title)}</h{level}>{content}{notes}"


def _default_groups(fit: Any) -> str | None:
    """The first covariate that has a few values."""
    sample = fit._posteriors.first.specification.sample
    return next((name for name in sample.covariate_columns if sample.table[name].nunique() <= 4), None)


def _checks(fit: Any, by: Any) -> str:
    def predictive() -> str:
        check = fit.predictive_check(by, random_seed=0)
        return str(check._repr_html_()) + html.figure(check.plot, "The data among replicates", 4.8)

    coefficients = [name for name in fit.summary().index if "coef[" in name]
    parts = {
        "Sampling": lambda: html.diagnostics_html(fit.diagnostics()),
        "Replicated data": predictive,
        "Effects over time": lambda: html.by_part(
            fit._posteriors.composition,
            {key: own.check_proportional_hazards()._repr_html_() for key, own in fit._part_fits.items()},
        ),
        "Sensitivity to the prior": lambda: html.table_html(fit.power_scale(coefficients or None)),
    }
    return "".join(_section(title, make, 3) for title, make in parts.items())


def write_report(fit: Any, path: object, title: str, by: Any, engine: str) -> None:
    """The data's counts, the model, its priors, effects, curves and checks, the comparison, and the versions."""
    specs = {key: each.specification for key, each in fit._posteriors.items()}
    composition = fit._posteriors.composition
    by, effects = _default_groups(fit) if by is None else by, shown_effects(fit._posteriors)

    check_engine(engine)
    Fitted.of(fit._posteriors).groups(by)  # a mistake in the arguments is an error, not a section left out

    def comparison() -> str:
        table = fit.compare_frequentist(engine)
        return html.table_html(table.dropna(subset="estimate")) + html.paragraphs(table.notes())

    versions = [("bayesurv", __version__), ("Python", platform.python_version())]
    versions += [(name, version(name)) for name in ("pymc", "pytensor", "arviz", "nutpie", "numpy", "scipy", "pandas")]
    sections = {
        "Data and model": lambda: html.by_part(
            composition, {key: html.description_html(spec) for key, spec in specs.items()}
        ),
        "Priors": lambda: html.by_part(composition, {key: html.priors_html(spec) for key, spec in specs.items()}),
        "Effects, with 95% intervals": lambda: (
            html.table_html(effects)
            + html.figure(fit.plot_effects, "Effects", 1 + 0.3 * min(len(effects), 40))
            + html.curve_figures(fit)
        ),
        "Curves": lambda: html.figure(lambda ax: fit.plot_survival(by=by, ax=ax), "The model over the data", 4.8),
        "Checks": lambda: _checks(fit, by),
        "Beside the frequentist fit": comparison,
        "Parameters, with 95% intervals": lambda: html.table_html(fit.summary()),
        "Versions": lambda: html.definitions(versions),
    }
    with replacing(path) as draft:
        body = "\n".join(_section(name, make) for name, make in sections.items())
        head = (
            f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{escape(title)}</title>'
        )
        page = f'<!doctype html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head>\n'
        page += f"<body><h1>{escape(title)}</h1>\n{body}\n</body></html>\n"
        draft.write_text(page, encoding="utf-8", errors="xmlcharrefreplace")
