"""What the process priors share: baselines that need no family, with a jump for each atom, centred on a guess."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.observations import Observations
from bayesurv.errors import ModelError
from bayesurv.hazards.baseline import Baseline, Values
from bayesurv.hazards.conditional import Conditional
from bayesurv.hazards.cuts import MOST_CUTS, inside_data, read_cuts, time_labels
from bayesurv.hazards.family import Family
from bayesurv.hazards.guess import EstimatedGuess, TabulatedGuess, describe_guess, hazard_increments, read_guess
from bayesurv.hazards.parameters import Dims, Link, Parameter
from bayesurv.hazards.regressions import Regression
from bayesurv.numerics import weighted
from bayesurv.numerics.arrays import Array, Tensor, number_vector
from bayesurv.numerics.evaluation import evaluate
from bayesurv.numerics.special import double
from bayesurv.priors import BlockPrior
from bayesurv.priors.block import Elementwise

MOST_ATOMS_WITH_COVARIATES = 200
_SMALLEST_SHAPE = 1e-300
# At this shape a jump is within 1e-5 of the guess's. Far above it the prior's normalising constant has no digits left.
_LARGEST_SHAPE = 1e10
_STARTING_CONCENTRATION = 10.0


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
class Process(Baseline):
    """Its ``mean`` is the guess, its ``concentration`` the weight of that, and its ``cuts`` the atoms."""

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
