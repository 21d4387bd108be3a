"""The gamma process prior, on the hazard gained between some times."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.observations import Observations
from bayesurv.docstrings import filled_from
from bayesurv.errors import DataWarning, ModelError, warn
from bayesurv.hazards.baseline import Baseline, Values
from bayesurv.hazards.conjugate import Conjugate, RiskTable, Strata, gamma_posterior
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Dims, Link, Parameter
from bayesurv.hazards.passages import PASSAGES
from bayesurv.hazards.pieces import PiecewiseExponential
from bayesurv.hazards.processes import Process
from bayesurv.hazards.regressions import Regression
from bayesurv.numerics.arrays import Tensor
from bayesurv.priors import Priors

# A gamma prior of a smaller shape has much of its weight close to 0, and this many failures in a piece can overrule it.
_LEAST_SHAPE_OF_EXCESS, _FAILURES_TO_OVERRULE = 0.5, 20


@filled_from(PASSAGES)
@dataclass(frozen=True, eq=False)
class GammaProcess(Process):
    """Independent gamma priors on the cumulative hazard gained between atoms, where the hazard is constant.

    A last piece runs to the end of follow-up, and its hazard continues past it.

    Parameters
    ----------
    {mean}
    concentration
        The number of subjects that the guess is worth at *every* time. With a `Prior` in its place it is estimated, as
        for `DirichletProcess`.
    {atoms}

    Examples
    --------
    {lung}
    >>> model = bsv.ProportionalHazards("Surv(time, status == 2) ~ sex", lung, baseline=bsv.GammaProcess(cuts=10))
    >>> model.fit(random_seed=1).effects()

    References
    ----------
    Kalbfleisch (1978). Non-parametric Bayesian analysis of survival time data. Journal of the Royal Statistical Society
    B 40, 214–221.
    """

    name = "gamma_process"
    _distribution = "LogGamma"

    def prepare(self, observations: Observations, regression: Regression | None) -> Baseline:
        settled = self._with_atoms(observations, regression)
        return replace(settled, cuts=np.union1d(settled.atoms, observations.follow_up))

    def _shapes(self, concentration: Tensor, before: Tensor, gained: Tensor) -> tuple[Tensor, Tensor]:
        return concentration * gained, concentration * np.diff(self.atoms, prepend=0)

    def check_as_excess(self, observations: Observations) -> None:
        """Without a background each failure shows that its piece has a hazard. With one, it need not."""
        if np.median(self._starting_arguments(observations)[0]) >= _LEAST_SHAPE_OF_EXCESS:
            return
        problem = "A vague gamma process expects almost no hazard in most of its pieces"
        mend = "Use baseline='mspline' or 'piecewise'."
        if self._automatic and observations.events < _FAILURES_TO_OVERRULE * len(self.atoms):
            raise ModelError(
                f"{problem}. With so few failures in each, it would put nearly all of them down to the background, "
                f"whatever the true excess. {mend}"
            )
        if not self._learns_concentration:
            warn(
                f"{problem}, so it may put too many failures down to the background, and overstate net survival. "
                f"{mend}",
                DataWarning,
            )

    def declare(self, observations: Observations) -> list[Parameter]:
        seen, edges = observations, np.append(0, self.atoms)
        entry, exit = (np.interp(times, edges, np.arange(len(edges))) for times in (seen.entry, seen.midpoint))
        everyone, piece = Strata(np.zeros(len(seen), dtype=int), 1), np.searchsorted(self.atoms, seen.midpoint)
        pooled = RiskTable(seen, everyone, len(self.atoms), entry, exit, piece)
        exposure = np.diff(edges) * pooled.exposure(np.ones((1, len(seen))))[0]
        prior, crude = self._jump_prior(seen, pooled.failures, exposure), seen.time_scale.rate
        if self._plain:
            return self._declared(observations, "rate", Parameter("rate", Link.LOG, crude, prior, local=True))
        return self._declared(
            observations, "rate", Parameter("log_rate", Link.IDENTITY, np.log(crude), prior, hidden=True)
        )

    def derived(self) -> dict[str, Dims]:
        return {} if self._plain else {"rate": self._dims()}

    def derive(self, values: Values) -> dict[str, Tensor]:
        return {name: pt.exp(values["log_rate"]) for name in self.derived()}

    def lifetime(self, values: Values, stratum: Tensor | None) -> Lifetime:
        return PiecewiseExponential(self.atoms[:-1], {**values, **self.derive(values)}["rate"], stratum)

    def conjugate(self, priors: Priors, observations: Observations, strata: Strata) -> Conjugate | None:
        return gamma_posterior(
            "log_rate", self._starting_arguments(observations), self.atoms[:-1], observations, strata
        )
