"""A row's lifetime given the random effects that a prediction knows, and averaged over the others."""

from __future__ import annotations

from collections.abc import Sequence

from bayesurv.hazards.baseline import Values
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.mixing import FEW_NODES, Averaged, mean_log_odds
from bayesurv.numerics.arrays import Tensor
from bayesurv.specification.hazard import HazardModel
from bayesurv.terms.covariates import Covariates
from bayesurv.terms.frailty import Frailty, View


def _with_mean_cure(hazard: HazardModel, values: Values, covariates: Covariates, view: View) -> Values:
    """Survival is linear in the cured share, so its average over clusters needs only that share's."""
    cure = hazard.predictors.cure
    if cure is None or cure.frailty is None:
        return values
    log_odds, sd = cure.value(values, covariates, None), cure.frailty.unseen_sd(values, covariates, view)
    return cure.frailty.moved(values, mean_log_odds(log_odds, sd) - log_odds)


def under_view(
    hazard: HazardModel, values: Values, covariates: Covariates, view: View, added: Tensor | None
) -> Lifetime:
    """Each row's lifetime, with a number ``added`` to its ``η``. The predictors' effects are independent."""

    def given(own: Values, unseen: Sequence[Frailty]) -> Lifetime:
        if unseen:
            sd = unseen[0].unseen_sd(own, covariates, view)
            return Averaged(lambda shift: given(unseen[0].moved(own, shift), unseen[1:]), sd, FEW_NODES)

        def shifted(shift: Tensor | None) -> Lifetime:
            parts = [part for part in (added, shift) if part is not None]
            return hazard.lifetime(own, covariates, sum(parts[1:], parts[0]) if parts else None)

        if hazard.frailty is None:
            return shifted(None)
        return hazard.frailty.predicted(own, shifted, covariates, view, hazard.shift_multiplies)

    if view.known:
        values = hazard.with_side_effects(values, covariates)
    if not view.unseen:
        return given(values, [])
    ancillary = [each.frailty for each in hazard.predictors.ancillary.values() if each.frailty]
    return given(_with_mean_cure(hazard, values, covariates, view), ancillary)
