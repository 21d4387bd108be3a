"""Says at which values a coefficient is its covariate's effect, where other terms read that covariate too."""

from __future__ import annotations

from bayesurv.data.columns import level_name
from bayesurv.data.factors import Factor
from bayesurv.specification import Specification
from bayesurv.terms.predictor import LinearPredictor


def _where_it_adds_nothing(spec: Specification, factor: Factor) -> str:
    name = str(factor.expression)
    if factor.levels and factor.coding == "treatment":
        return f"at {name} = {level_name(factor.levels[0])}"
    if factor.levels:
        return f"on average over the levels of {name}"
    if factor.truth:
        return f"at {name} = False"
    usual = spec.sample.usual_values.get(name)
    beyond = usual is not None and usual.ends and not usual.ends[0] <= 0 <= usual.ends[1]
    return f"at {name} = 0" + (" (outside the data)" if beyond else "")


def _of_design_column(spec: Specification, predictor: LinearPredictor, name: str, timed: bool) -> list[str]:
    design, (others, calls) = predictor.design, predictor.entangled_with(name)
    own, origins = design.origins[design.names.index(name)], dict.fromkeys(design.origins[j] for j in others)
    partners = sorted({i for origin in origins if origin > own for i in origin - own})
    found = [_where_it_adds_nothing(spec, design.factors[i]) for i in partners]
    if len(own) > 1:
        return found
    apart = [":".join(str(design.factors[i].expression) for i in sorted(o)) for o in origins if not o > own]
    apart += [] if timed else calls
    sources = design.source_columns(design.names.index(name))
    for parameter, each in spec.sample.predictors.ancillary.items():
        if sources.intersection(each.design.formula.covariate_columns):
            apart.append(f"its effect on {parameter}")
    return [*found, f"apart from {', '.join(apart)}"] if apart else found


def conditions(spec: Specification) -> dict[str, str]:
    """For each row of ``effects()`` that is not the whole of an effect, in words, where it is."""
    predictors, found = spec.hazard.predictors, {}
    for form, predictor in (("{}", predictors.eta), ("cure[{}]", predictors.cure)):
        if predictor is None:
            continue
        for name in predictor.coefficients.names:
            words = [condition for term in predictor.terms if (condition := term.condition(name))]
            if name in predictor.design.names:
                words = _of_design_column(spec, predictor, name, timed=bool(words)) + words
            if words:
                found[form.format(name)] = ", ".join(words)
    return found
