"""Which of a fit's parameters a reader needs beside the effects, and the appendix that has them all."""

from __future__ import annotations

from collections.abc import Mapping

from bayesurv.hazards.parameters import element_names
from bayesurv.prediction.posterior import Posterior
from bayesurv.report.analysis import Analysis
from bayesurv.report.curves import curved_effects
from bayesurv.report.document import Line, Passage, Section, Table
from bayesurv.report.phrases import CREDIBLE, Estimate
from bayesurv.report.text import other_parameters
from bayesurv.specification import Specification


def _beside_effects(spec: Specification) -> list[str]:
    """A family's own parameters, and those of dependence. A scale for covariates at zero describes nobody."""
    hazard, dims = spec.hazard, spec.layout.dims
    of_family = [] if spec.baseline.flexible or spec.baseline.discrete else [p.name for p in hazard.parameters]
    at_zero = hazard.moved if spec.terms else ()
    names = [name for name in of_family if name in dims and name not in at_zero]
    names += [vector.name for vector in spec.layout.vectors if vector.name not in ("coef", "cure")]
    names += [p.name for p in spec.regression.parameters() if p.name in dims]
    elements = [element for name in names for element in element_names(name, dims[name])]
    return list(dict.fromkeys([*elements, *(name for own in other_parameters(spec).values() for name in own)]))


def _coefficients(spec: Specification) -> list[str]:
    """Those that mean something one by one, as a spline's do not."""
    of_curves = {name for names in curved_effects(spec).values() for name in names}
    cure = [f"cure[{term}]" for term in spec.hazard.predictors.cure_effects]
    return [f"coef[{term}]" for term in spec.terms if term not in of_curves] + [x for x in cure if x not in of_curves]


def leading_parameters(posteriors: Mapping[str, Posterior]) -> list[str]:
    """The rows of ``summary()`` that a report checks: all but the weights of splines and their like."""
    specs = {prefix: each.specification for prefix, each in posteriors.items()}
    return [key + name for key, spec in specs.items() for name in (*_coefficients(spec), *_beside_effects(spec))]


def main_parameters(analysis: Analysis) -> Passage:
    """The parameters that are no effects, and yet describe the lifetimes."""
    lines = [
        Line([name, Estimate.of_row(analysis.summary.loc[prefix + name]).text()], analysis.composition.heading(prefix))
        for prefix, each in analysis.posteriors.items()
        for name in _beside_effects(each.specification)
    ]
    table = Table(["Parameter", f"Estimate ({CREDIBLE})"], lines)
    return Passage([Section("Parameters", [table] if lines else [])])


def appendix(analysis: Analysis) -> Section:
    """Every row of ``summary()``."""
    headings = {
        "name": "Parameter",
        "median": "Median",
        "lower": "2.5%",
        "upper": "97.5%",
        "ess_bulk": "Bulk ESS",
        "ess_tail": "Tail ESS",
        "r_hat": "R-hat",
    }
    table = analysis.summary.rename_axis("name").reset_index()
    return Section("All parameters", [Table.of_numbers(table, headings)] if len(table) else [])
