"""Cox's proportional hazards model."""

from __future__ import annotations

from typing import Any

from bayesurv.builders.model import SurvivalModel
from bayesurv.data.sample import read_sample
from bayesurv.specification.cox import CoxSpecification


class Cox(SurvivalModel):
    """Proportional hazards by the partial likelihood. A positive coefficient means a higher hazard, as in ``coxph``.

    Predictions use Breslow's baseline, drawn with its uncertainty. There is no ``baseline=``; see `SurvivalModel` for
    the other arguments.

    Parameters
    ----------
    ties
        ``"efron"``, ``"breslow"``, or ``"exact"`` for the exact discrete likelihood.
    relative_risk
        ``"exponential"`` for ``exp(η)``, ``"linear"`` for ``1 + η``, or ``"softplus"`` for ``log(1 + exp(η))``. In the
        last two, ``η`` counts from ``baseline_at``, which is then part of the model.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        ties: str = "efron",
        relative_risk: str = "exponential",
        priors: Any = None,
        weights: str | None = None,
        subject: str | None = None,
        missing: str = "raise",
        baseline_at: Any = None,
    ) -> None:
        sample = read_sample(formula, data, weights=weights, subject=subject, missing=missing)
        self._specification = CoxSpecification.of(sample, ties, relative_risk, baseline_at).with_priors(priors)
