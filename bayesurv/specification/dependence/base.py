"""What a specification asks of the dependence among its rows, answered for rows that are independent."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.clusters import Clusters
from bayesurv.data.design import Covariates
from bayesurv.data.observations import Observations
from bayesurv.data.sample import Sample
from bayesurv.errors import ModelError
from bayesurv.hazards.baseline import Values
from bayesurv.hazards.frailties.law import Sampler
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Parameter
from bayesurv.likelihood.censored import log_likelihood
from bayesurv.numerics.arrays import Array, Tensor

Shifted = Callable[[Tensor | None], Lifetime]
"""Some rows' lifetime with a number, or nothing, added to each ``η``."""


class View(NamedTuple):
    """Whether a prediction uses the drawn effects of ``known`` clusters, and averages over what is ``unseen``."""

    known: bool = False
    unseen: bool = False


@dataclass(frozen=True)
class Chances:
    """The random part of a simulation, as arrays of draw and row.

    Attributes
    ----------
    wear
        The cumulative hazard that each row lives through after its entry; by default independent exponentials.
    effects
        What is added to each ``η``, with one more axis for the groupings.
    shock
        A time at which the row fails, if it has not already.
    """

    wear: Array | None = None
    effects: Array | None = None
    shock: Array | None = None


Simulator = tuple[list[Tensor], Callable[..., Chances]]
"""As a `Sampler`, but the function gives `Chances`."""


class Dependence:
    """Independent rows.

    Attributes
    ----------
    frailties
        Whether clusters have effects that can be drawn.
    latent
        Whether those effects are parameters of the model.
    """

    frailties = False
    latent = False

    @property
    def clusters(self) -> Clusters | None:
        """The units of the log-likelihood, if these are not the rows."""
        return None

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Its own parameters."""
        return ()

    @property
    def counterpart(self) -> str | None:
        """How Cox's model allows for it: by a ``"gamma"`` or ``"gaussian"`` frailty, or by ``"robust"`` errors."""
        return None

    @property
    def cost(self) -> int:
        """How many times larger it makes the likelihood's largest array."""
        return 1

    def describe(self) -> str | None:
        """Its name and its clusters."""
        return None

    def tau(self, values: Values) -> Tensor | None:
        """Kendall's τ between two like members of a cluster, if it is the same for all."""
        return None

    def unpenalized(self) -> Dependence:
        """The same with no hidden parameters."""
        return self

    def on(self, sample: Sample, rows: Array) -> Dependence:
        """The same dependence for a ``sample`` that is made of some of the rows."""
        return self

    def shift(self, values: Values, covariates: Covariates) -> Tensor | None:
        """What the likelihood adds to each ``η``."""
        return None

    def known_shift(self, values: Values, covariates: Covariates, view: View) -> Tensor | None:
        """The effects of the rows' fitted clusters, if ``view`` uses them."""
        return None

    def log_likelihood(self, values: Values, lifetime: Shifted, seen: Observations) -> Tensor:
        """The log-likelihood of each independent unit."""
        return log_likelihood(lifetime(None), seen)

    def predicted(self, values: Values, lifetime: Shifted, covariates: Covariates, view: View) -> Lifetime:
        """Each row's own lifetime. With known clusters, ``values`` has their ``log_frailty``."""
        return lifetime(None)

    def effect_sampler(self, values: Values, lifetime: Shifted, seen: Observations) -> Sampler:
        """Draws the fitted clusters' effects given the data, the groupings end to end."""
        raise ModelError("This model has no frailties. Add frailty(id) or (1 | id) to its formula.")

    def simulator(self, values: Values, lifetime: Shifted, windows: Observations, codes: Array) -> Simulator:
        """For new clusters, numbered in ``codes`` by row and grouping, whose members all fail within ``windows``."""
        return [], lambda rng: Chances()

    def refuse_joint(self, members: int) -> None:
        """Raise unless `log_joint` can take a cluster of this size."""
        raise ModelError(
            "Joint predictions need a Copula or MarshallOlkin model, or one frailty under proportional hazards with "
            "exact or right-censored times."
        )

    def log_joint(self, values: Values, lifetime: Shifted, t: Tensor, failed: Array) -> Tensor:
        """The log-likelihood of one new cluster whose members fail at, or outlive, the times on the last axis."""
        raise ModelError("The rows of this model are independent.")

    def failure_patterns(self, members: int) -> Array:
        """A row for each set of members that can fail at one instant."""
        return np.eye(members, dtype=bool)


def hazards_at(lifetime: Lifetime, t: Tensor, failed: Array) -> tuple[Tensor, Tensor]:
    """``log h`` where a member ``failed`` and 0 elsewhere, and ``H``, at times that may be 0."""
    safe = pt.switch(t > 0, t, t.max() + 1)
    log_hazard = pt.switch(failed, lifetime.log_hazard(t), 0.0) if failed.any() else pt.zeros_like(t)
    return log_hazard, pt.switch(t > 0, lifetime.cumulative_hazard(safe), 0.0)
