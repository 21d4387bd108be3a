"""What a model needs from its baseline."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping

from bayesurv.data.observations import Observations
from bayesurv.errors import ModelError
from bayesurv.hazards.conjugate import Conjugate, Strata
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Dims, Parameter
from bayesurv.hazards.regressions import Regression
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.priors import BlockPrior, Priors
from bayesurv.saved import Saved

Values = Mapping[str, Tensor]
"""Parameter values by name."""

BASELINES: dict[str, Baseline] = {}
"""Those that ``baseline=`` takes by name. The package's exports fill it."""


class Baseline(Saved, ABC):
    """A set of lifetime distributions with parameters to estimate."""

    name: str
    discrete = False
    """Whether it describes the chance of failing at each of some times, and so has no hazard or density."""

    largest_eta: float | None = None
    """Where ``η`` is capped, if nothing in the likelihood bounds it."""

    flexible = False
    """Whether it follows any hazard, so that Cox's model and the product-limit estimate are near to it."""
    bridges_gaps = True
    """Whether it says anything, beyond its prior, about a time at which nobody was at risk."""

    @property
    def multimodal(self) -> bool:
        """Whether its posterior can have several modes."""
        return False

    @property
    def has_own_priors(self) -> bool:
        """Whether it carries priors that a user chose, which no default may replace."""
        return False

    @property
    def starts_late(self) -> bool:
        """Whether a hazard, or a part of one, is 0 until an estimated time."""
        return False

    @property
    def jumps(self) -> tuple[float, ...]:
        """The fixed times at which its hazard jumps."""
        return ()

    def for_strata(self, count: int) -> Baseline:
        """This baseline before `prepare`, knowing that each of so many strata will have parameters of its own."""
        return self

    def covering(self, end: float) -> Baseline:
        """This baseline before `prepare`, knowing that other evidence goes on after the fitted rows, to ``end``."""
        return self

    def for_regression(self, regression: Regression) -> Baseline:
        """This baseline before `prepare`, knowing the builder's regression even if the model has no covariates."""
        return self

    @abstractmethod
    def prepare(self, observations: Observations, regression: Regression | None) -> Baseline:
        """This baseline with whatever it takes from the data settled, or an error if it cannot describe them.

        ``regression`` is ``None`` if the model has no covariates.
        """

    def for_rows(self, observations: Observations, stratum: Array) -> Baseline:
        """This baseline, once settled, for a model of other rows. Its knots, cuts and atoms stay as they are."""
        return self

    @abstractmethod
    def declare(self, observations: Observations) -> list[Parameter]:
        """Its parameters, with default priors and starting values in the data's units."""

    @abstractmethod
    def lifetime(self, values: Values, stratum: Tensor | None) -> Lifetime:
        """The distribution at these values. With ``stratum``, a row's position on their leading axis."""

    def absorb(self, regression: Regression, values: Values, eta: Tensor) -> dict[str, Tensor] | None:
        """The parameters that change when a constant ``eta`` moves from the regression into the baseline.

        ``None`` if the baseline is not closed under the regression, so that no such parameters exist.
        """
        return None

    def read(self, observations: Observations) -> Observations:
        """The observations as this baseline's likelihood reads them."""
        return observations

    def derived(self) -> dict[str, Dims]:
        """The quantities that are reported beside its parameters or in their place, with the labels of their axes."""
        return {}

    def derive(self, values: Values) -> dict[str, Tensor]:
        """The values of those quantities."""
        return {}

    def underive(self, stated: Mapping[str, Array]) -> dict[str, Array]:
        """The parameters that stated values of those quantities determine."""
        return {}

    def ceilings(self, observations: Observations) -> dict[str, float]:
        """For some parameters, the value from which on these rows could not have been observed."""
        return {}

    def check_maximum(self, observations: Observations) -> None:
        """Raise if the likelihood is unbounded, or warn if it is so only at a limit that is of no interest."""

    def check_as_excess(self, observations: Observations) -> None:
        """Raise or warn if its prior, and not the data, would decide how many failures a background hazard explains."""

    def underlying(self) -> Baseline:
        """The lifetimes of the population, if this describes a biased sample from it."""
        return self

    def unpenalized(self) -> Baseline:
        """The same distributions, with parameters that the likelihood alone identifies and none hidden."""
        return self

    def conjugate(self, priors: Priors, observations: Observations, strata: Strata) -> Conjugate | None:
        """The posterior of its only parameter given each row's relative risk, where that has a closed form."""
        return None

    def stated_priors(self) -> dict[str, BlockPrior]:
        """The priors that a user gave among its settings, by the names of their parameters."""
        return {}

    def check_priors(self, stated: frozenset[str]) -> None:
        """Raise if a parameter that has no sound default prior is not among ``stated``."""

    def with_concentration(self, concentration: object) -> Baseline:
        """A process prior with another weight on its guess: a number, or the prior of one."""
        raise ModelError(
            f"Only a Dirichlet, beta or gamma process has a concentration, and this baseline is {self.name}."
        )

    def follows_failures(self, observations: Observations) -> bool:
        """Whether single failures have parameters of their own, so that leaving one out changes the model."""
        return False

    def highlighted(self, observations: Observations) -> dict[str, list[str]]:
        """By title, the parameters that a printed fit shows beside the effects."""
        return {}

    def caveat(self, observations: Observations) -> tuple[str, str] | None:
        """What a reader of its fit to these rows could mistake, and what to do about it."""
        return None

    def mend_for_misfit(self, time: float) -> str:
        """What to try if its fitted curve is far from the data around a time."""
        return "Try a baseline that can bend, such as baseline='mspline', or see compare_families()."

    @property
    def beyond(self) -> str:
        """In words, what it assumes after the data, if a reader might not expect that."""
        return "Under this baseline nobody fails after the last failure in the data." if self.discrete else ""

    def describe(self) -> str:
        """Its name and settings."""
        return self.name
