"""The Dirichlet and beta process priors, on the chance of failing at each of some times."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.columns import refuse
from bayesurv.data.observations import Observations
from bayesurv.docstrings import filled_from
from bayesurv.errors import ModelError
from bayesurv.hazards.baseline import Baseline, Values
from bayesurv.hazards.conjugate import BetaPosterior, Conjugate, RiskTable, Strata
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Dims, Link, Parameter
from bayesurv.hazards.passages import PASSAGES
from bayesurv.hazards.pieces import PiecewiseExponential, Stepwise, in_stratum, sums_before
from bayesurv.hazards.processes import Process
from bayesurv.hazards.regressions import Regression
from bayesurv.numerics.arrays import Tensor
from bayesurv.numerics.special import logit
from bayesurv.priors import Priors

# A jump this large leaves no survivor at any plausible risk, and still leaves ten digits for the jumps after it.
_LARGEST_JUMP = 1e6


@dataclass(frozen=True, eq=False)
class _BetaAtoms(Process):
    """Independent beta priors on ``q[j]``, the chance of failing at atom ``j`` having reached it.

    The sampler works on the logit of ``q``, since under a vague prior ``q`` itself rounds to 0 or 1.
    """

    _coarse: bool = field(default=False, repr=False, kw_only=True)

    discrete = True
    _distribution = "LogitBeta"

    def prepare(self, observations: Observations, regression: Regression | None) -> Baseline:
        seen, others = observations, "Use baseline='piecewise' or 'mspline', which take any censoring and truncation."
        subject = f"A {self.name.replace('_', ' ')} prior"
        refuse(seen.labels, np.isfinite(seen.observed_by), f"{subject} cannot take the right truncation", others)
        refuse(
            seen.labels,
            seen.upper == 0,
            f"{subject} gives no probability to the failure at time 0",
            "If times are rounded, write these rows as Interval(0, resolution), or use baseline='piecewise'.",
        )
        settled = self._with_atoms(seen, regression)
        if not len(atoms := settled.atoms):
            raise ModelError(f"{subject} needs at least one atom, but cuts gives none.")
        if (late := seen.failed & (seen.upper > atoms[-1])).any():
            mend = f"Every failure must belong to an atom: add a cut at {seen.upper[late].max():g}."
            refuse(seen.labels, late, f"There is a failure after the last cut, {atoms[-1]:g},", mend)
        previous = np.append(0, atoms)[np.searchsorted(atoms, seen.upper)]
        refuse(
            seen.labels,
            seen.failed & (seen.lower < previous),
            f"{subject} needs to know at which atom each failure happened, but the interval spans several",
            others,
        )
        return replace(settled, _coarse=not np.isin(seen.upper[seen.failed], atoms).all())

    def read(self, observations: Observations) -> Observations:
        """A failure becomes the interval around its atom's jump, for all of which its row was at risk."""
        seen, edges = observations, np.append(0, self.atoms)
        atom = np.minimum(np.searchsorted(self.atoms, seen.upper), len(self.atoms) - 1)
        before = edges[atom] if self._coarse else np.nextafter(edges[atom + 1], 0)
        lower = np.where(seen.failed, before, seen.lower)
        upper = np.where(seen.failed, edges[atom + 1], np.inf)
        return replace(seen, lower=lower, upper=upper, entry=np.minimum(seen.entry, lower))

    def _table(self, observations: Observations, strata: Strata) -> RiskTable:
        seen, edges = self.read(observations), np.append(0, self.atoms)
        entry, exit = (
            np.interp(times, edges, np.arange(len(edges)))
            if self._coarse
            else np.searchsorted(self.atoms, times, "right")
            for times in (seen.entry, seen.lower)
        )
        return RiskTable(seen, strata, len(self.atoms), entry, exit, np.searchsorted(self.atoms, seen.upper))

    def declare(self, observations: Observations) -> list[Parameter]:
        pooled = self._table(observations, Strata(np.zeros(len(observations), dtype=int), 1))
        survivors = pooled.exposure(np.ones((1, len(observations))))[0]
        prior = self._jump_prior(observations, pooled.failures, survivors)
        odds = (pooled.failures + 0.5) / (survivors + 0.5)
        if self._plain:
            return self._declared(observations, "q", Parameter("q", Link.LOGIT, odds / (1 + odds), prior, local=True))
        return self._declared(observations, "q", Parameter("logit_q", Link.IDENTITY, np.log(odds), prior, hidden=True))

    def derived(self) -> dict[str, Dims]:
        return {} if self._plain else {"q": self._dims()}

    def derive(self, values: Values) -> dict[str, Tensor]:
        return {name: pt.sigmoid(values["logit_q"]) for name in self.derived()}

    def lifetime(self, values: Values, stratum: Tensor | None) -> Lifetime:
        atoms, size = self.atoms, len(self.atoms) + 1
        jumps = pt.softplus(pt.minimum(logit(values["q"]) if self._plain else values["logit_q"], _LARGEST_JUMP))
        if self._coarse:
            rates = jumps[..., np.minimum(np.arange(size), size - 2)] * np.append(1 / np.diff(atoms, prepend=0), 0)
            return PiecewiseExponential(atoms, rates, stratum)
        return Stepwise(atoms, sums_before(jumps, size).ravel(), lambda passed: in_stratum(passed, stratum, size))

    def conjugate(self, priors: Priors, observations: Observations, strata: Strata) -> Conjugate | None:
        alpha, beta = (np.tile(shape, strata.count) for shape in self._starting_arguments(observations))
        return BetaPosterior("logit_q", self._table(observations, strata), alpha, beta)


@filled_from(PASSAGES)
class DirichletProcess(_BetaAtoms):
    """A Dirichlet prior on the probabilities of failing at each atom, and of outliving them all.

    With a vague prior the posterior mean of the survival curve is the Kaplan–Meier estimate. Past the last atom the
    curve is flat.

    Parameters
    ----------
    concentration
        The weight of the guess, as a number of subjects followed from time 0. With a `Prior` in its place it is
        estimated, as one ``concentration`` for all strata. Give ``cuts`` then: it can tell how well the guess fits
        only if the atoms are far fewer than the failures.
    {mean} {atoms}

    Examples
    --------
    {lung}
    >>> baseline = bsv.DirichletProcess(mean=bsv.hazards.exponential(rate=0.002), concentration=5)
    >>> fit = bsv.ProportionalHazards("Surv(time, status == 2) ~ 1", lung, baseline=baseline).fit(random_seed=1)
    >>> fit.survival(times=365).summary()
    >>> trust = bsv.Prior.from_interval("LogNormal", 1, 10_000)
    >>> estimated = bsv.DirichletProcess(mean="weibull", concentration=trust, cuts=10)

    References
    ----------
    Ferguson (1973). A Bayesian analysis of some nonparametric problems. Annals of Statistics 1, 209–230.
    """

    name = "dirichlet_process"

    def _shapes(self, concentration: Tensor, before: Tensor, gained: Tensor) -> tuple[Tensor, Tensor]:
        reaching = concentration * pt.exp(-before)
        return reaching * -pt.expm1(-gained), reaching * pt.exp(-gained)


@filled_from(PASSAGES)
class BetaProcess(_BetaAtoms):
    """Independent beta priors on the chance of failing at each atom, centred on the guess's.

    Parameters
    ----------
    {mean}
    concentration
        The number of subjects that the guess is worth at *every* atom, or a list with one such number for each. With a
        `Prior` in its place it is estimated, as for `DirichletProcess`.
    {atoms}

    Examples
    --------
    {lung}
    >>> model = bsv.ProportionalHazards("Surv(time, status == 2) ~ 1", lung, baseline=bsv.BetaProcess(concentration=2))
    >>> model.fit(random_seed=1).survival(times=365).summary()

    References
    ----------
    Hjort (1990). Nonparametric Bayes estimators based on beta processes in models for life history data. Annals of
    Statistics 18, 1259–1294.
    """

    name = "beta_process"
    _concentration_by_atom = True

    def _shapes(self, concentration: Tensor, before: Tensor, gained: Tensor) -> tuple[Tensor, Tensor]:
        return concentration * -pt.expm1(-gained), concentration * pt.exp(-gained)
