"""The Dirichlet, beta and gamma process priors: baselines that need no family, centred on a guess."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.columns import refuse
from bayesurv.data.observations import Observations
from bayesurv.docstrings import filled_from
from bayesurv.errors import DataWarning, ModelError, warn
from bayesurv.hazards.baseline import Baseline, Values
from bayesurv.hazards.conditional import Conditional
from bayesurv.hazards.conjugate import BetaPosterior, Conjugate, RiskTable, Strata, gamma_posterior
from bayesurv.hazards.cuts import MOST_CUTS, inside_data, read_cuts, time_labels
from bayesurv.hazards.family import Family
from bayesurv.hazards.guess import EstimatedGuess, TabulatedGuess, describe_guess, hazard_increments, read_guess
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Dims, Link, Parameter
from bayesurv.hazards.passages import PASSAGES
from bayesurv.hazards.pieces import PiecewiseExponential, Stepwise, in_stratum, sums_before
from bayesurv.hazards.regressions import Regression
from bayesurv.numerics import weighted
from bayesurv.numerics.arrays import Array, Tensor, number_vector
from bayesurv.numerics.evaluation import evaluate
from bayesurv.numerics.special import double, logit
from bayesurv.priors import BlockPrior, Priors
from bayesurv.priors.block import Elementwise

MOST_ATOMS_WITH_COVARIATES = 200
_SMALLEST_SHAPE = 1e-300
# A jump this large leaves no survivor at any plausible risk, and still leaves ten digits for the jumps after it.
_LARGEST_JUMP = 1e6
# At this shape a jump is within 1e-5 of the guess's. Far above it the prior's normalising constant has no digits left.
_LARGEST_SHAPE = 1e10
_STARTING_CONCENTRATION = 10.0
# A gamma prior of a smaller shape has much of its weight close to 0, and this many failures in a piece can overrule it.
_LEAST_SHAPE_OF_EXCESS, _FAILURES_TO_OVERRULE = 0.5, 20


def _read_concentration(concentration: Any) -> float | tuple[float, ...] | BlockPrior:
    if isinstance(concentration, BlockPrior):
        if concentration.support[0] < 0:
            raise ModelError(
                f"concentration is positive, but its prior {concentration} allows negative values. Use LogNormal or "
                "Gamma, as in Prior.from_interval('LogNormal', 1, 1000)."
            )
        return concentration
    strength = number_vector("concentration", concentration)
    if not (np.isfinite(strength) & (strength > 0)).all():
        raise ModelError(
            "concentration is a prior sample size, so it must be positive and finite. For a vague prior try 1e-6."
        )
    return strength.item() if strength.size == 1 else tuple(strength.tolist())


@dataclass(frozen=True, eq=False)
class _Process(Baseline):
    mean: Any = None
    concentration: Any = 1.0
    cuts: Any = None
    _plain: bool = field(default=False, repr=False, kw_only=True)
    _automatic: bool = field(default=False, repr=False, kw_only=True)
    _crude_rate: float = field(default=1.0, repr=False, kw_only=True)

    flexible = True
    bridges_gaps = False
    _distribution: ClassVar[str]
    _concentration_by_atom: ClassVar[bool] = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", read_guess(self.mean))
        object.__setattr__(self, "cuts", read_cuts(self.cuts))
        object.__setattr__(self, "concentration", _read_concentration(self.concentration))

    @property
    def _guess(self) -> EstimatedGuess | None:
        return EstimatedGuess(self.mean) if isinstance(self.mean, Family) else None

    @property
    def _learns_concentration(self) -> bool:
        return isinstance(self.concentration, BlockPrior)

    def highlighted(self, observations: Observations) -> dict[str, list[str]]:
        return {"The process prior": [p.name for p in self._hyperparameters(observations)]}

    def caveat(self, observations: Observations) -> tuple[str, str] | None:
        if not (self._learns_concentration and self.follows_failures(observations)):
            return None
        return (
            "The atoms lie at the failure times, so the concentration reflects how many failures are tied more than "
            "how well the guess fits.",
            "To learn how far to trust the guess, give the process fewer atoms, as in cuts=10.",
        )

    def mend_for_misfit(self, time: float) -> str:
        if self._learns_concentration and self._automatic:
            return "With an atom at each failure the concentration cannot see that. Use fewer atoms, as in cuts=10."
        if self._learns_concentration:
            return f"Add cuts around {time:.5g}, or choose a mean that is nearer to the data."
        return f"Lower the concentration, choose a mean that is nearer to the data, or add cuts around {time:.5g}."

    @property
    def has_own_priors(self) -> bool:
        return self.mean is not None or self.concentration != 1

    @property
    def atoms(self) -> Array:
        """The times at which the prior divides the axis, once a model has settled them."""
        return np.array(self.cuts, dtype=float)

    def _with_atoms(self, seen: Observations, regression: Regression | None) -> Self:
        if regression and not regression.is_log_hazard_ratio:
            raise ModelError(
                f"With covariates, a {self.name.replace('_', ' ')} prior serves proportional hazards only. "
                "Use ProportionalHazards, or baseline='mspline' here."
            )
        if self._guess is not None:
            self._guess.verify(seen)
        rate = seen.time_scale.rate
        if isinstance(self.cuts, tuple):
            return replace(self, _crude_rate=rate, cuts=inside_data("cuts", self.cuts, seen, closed=True))
        timed = seen.failed & (seen.upper > 0)
        atoms = np.unique(seen.upper[timed])
        most = self.cuts if self.cuts is not None else MOST_ATOMS_WITH_COVARIATES if regression else len(atoms)
        if len(atoms) > most:
            shares = np.arange(1, most + 1) / max(most, 1)
            # Each quantile moves up to a failure time, so that no atom falls between failures.
            quantiles = weighted.quantile(seen.upper[timed], seen.weights[timed], shares)
            atoms = np.unique(atoms[np.searchsorted(atoms, quantiles * (1 - 1e-12))])
        if len(atoms) > MOST_CUTS:
            raise ModelError(
                f"There are {len(atoms):,} distinct failure times, and a process prior can have {MOST_CUTS:,} atoms. "
                "Give cuts=1000 for that many at quantiles of the failure times."
            )
        cuts = atoms if seen.events or len(atoms) else [seen.follow_up]
        return replace(self, _crude_rate=rate, _automatic=self.cuts is None, cuts=cuts)

    def with_concentration(self, concentration: object) -> Baseline:
        return replace(self, concentration=concentration)

    def stated_priors(self) -> dict[str, BlockPrior]:
        return {"concentration": self.concentration} if self._learns_concentration else {}

    def check_priors(self, stated: frozenset[str]) -> None:
        if self._guess is not None:
            self._guess.check_priors(stated)

    def follows_failures(self, observations: Observations) -> bool:
        times = np.unique(observations.upper[observations.failed])
        return self._automatic or bool(np.isin(times, self.atoms).all() and observations.events < 5 * len(times))

    def _concentrations(self) -> Array:
        size, each = len(self.atoms), self._concentration_by_atom
        if np.size(self.concentration) not in ((1, size) if each else (1,)):
            wanted = (
                f"one number, or one for each of the {size} atoms"
                if each
                else "one number (BetaProcess takes one per atom)"
            )
            raise ModelError(f"concentration must be {wanted}, not {np.size(self.concentration)} numbers.")
        return np.broadcast_to(self.concentration, size)

    @abstractmethod
    def _shapes(self, concentration: Tensor, before: Tensor, gained: Tensor) -> tuple[Tensor, Tensor]:
        """The arguments of each jump's prior, from the guess's cumulative hazard before its span and within it."""

    def _arguments(self, values: Values) -> tuple[Tensor, Tensor]:
        """`_shapes`, at these values of whatever is estimated of the concentration and the guess."""
        if self._guess is None:
            increments = hazard_increments(self.mean, self.atoms, self._crude_rate)
            before, gained = double(np.cumsum(increments) - increments), double(increments)
        else:
            before, gained = self._guess.hazards(values, self.atoms)
        concentration = double(values["concentration"] if self._learns_concentration else self._concentrations())
        if self._learns_concentration or self._guess is not None:
            concentration = pt.minimum(concentration, double(_LARGEST_SHAPE) / pt.maximum(gained, 1.0))
        alpha, beta = self._shapes(concentration, before, gained)
        return pt.maximum(alpha, double(_SMALLEST_SHAPE)), pt.maximum(beta, double(_SMALLEST_SHAPE))

    def _hyperparameters(self, observations: Observations) -> list[Parameter]:
        found = [] if self._guess is None else self._guess.declare(observations)
        if not self._learns_concentration:
            return found
        return [
            Parameter("concentration", Link.LOG, _STARTING_CONCENTRATION, self.concentration, smoothing=True),
            *found,
        ]

    def _starting_arguments(self, observations: Observations) -> tuple[Array, Array]:
        starts = {p.name: double(p.start) for p in self._hyperparameters(observations)}
        alpha, beta = evaluate(*self._arguments(starts))
        return alpha, beta

    def _jump_prior(self, observations: Observations, failures: Array, exposure: Array) -> BlockPrior:
        alpha, beta = self._starting_arguments(observations)  # which refuses a guess that rules the data out
        if self._learns_concentration or self._guess is not None:
            return Conditional(self._distribution, self._arguments, failures, exposure)
        return Elementwise(self._distribution, {"alpha": alpha, "beta": beta})

    def _dims(self) -> Dims:
        return {"atom": time_labels(self.atoms)}

    def unpenalized(self) -> Baseline:
        concentration = 1.0 if self._learns_concentration else self.concentration
        return replace(self, _plain=True, mean=None if self._guess else self.mean, concentration=concentration)

    def _declared(self, observations: Observations, shown_as: str, jumps: Parameter) -> list[Parameter]:
        """The ``jumps``, one for each atom, after the parameters on which their prior depends."""
        if self._learns_concentration:
            strength = "estimated"
        else:
            strength = f"{self.concentration:g}" if np.size(self.concentration) == 1 else "one per atom"
        words = f"{type(self).__name__}(mean={describe_guess(self.mean, self._crude_rate)}, concentration={strength})"
        jumps = replace(jumps, dims=self._dims(), set_by_settings={shown_as: words})
        return [*self._hyperparameters(observations), jumps]

    def state(self) -> dict[str, Any]:
        if self.mean is None or self._guess is not None:
            return super().state()
        guess = TabulatedGuess(hazard_increments(self.mean, self.atoms, 1).tolist(), describe_guess(self.mean, 1))
        return super().state() | {"mean": guess}

    def describe(self) -> str:
        return f"{self.name.replace('_', ' ').replace('dirichlet', 'Dirichlet')} ({len(self.atoms)} atoms)"


@dataclass(frozen=True, eq=False)
class _BetaAtoms(_Process):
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


@filled_from(PASSAGES)
@dataclass(frozen=True, eq=False)
class GammaProcess(_Process):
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
