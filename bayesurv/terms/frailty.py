"""``frailty(id)`` and ``(1 | id)``: an unseen effect that the rows of a cluster share."""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesurv.data.clusters import Grouping
from bayesurv.data.expressions import Expression
from bayesurv.data.formula import Call
from bayesurv.errors import FormulaError, ModelError, unknown_name
from bayesurv.hazards.baseline import Values
from bayesurv.hazards.frailties import FRAILTIES, FrailtyLaw, LogNormalFrailty
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.mixing import NORMAL_NODES, Averaged, Mixed, SomeRows
from bayesurv.hazards.parameters import Link, Parameter
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.priors.block import STANDARD_NORMAL
from bayesurv.terms.term import FittedRows, Term

Shifted = Callable[[Tensor | None], Lifetime]
"""Some rows' lifetime with a number, or nothing, added to each ``η``."""

_WORDS = {"inverse_gaussian": "inverse Gaussian", "positive_stable": "positive stable", "lognormal": "log-normal"}


class View(NamedTuple):
    """Whether a prediction uses the drawn effects of ``known`` clusters, and averages over what is ``unseen``."""

    known: bool = False
    unseen: bool = False


def _arguments(call: Expression) -> tuple[list[Expression], str]:
    """What names the clusters, and the distribution. That may follow the cluster by position, as in R."""
    assert isinstance(call.node, ast.Call)
    by_position = len(call.node.args) == 2 and isinstance(call.node.args[1], ast.Constant)
    options = call.arguments("id", "distribution") if by_position else call.arguments("id", "y", "z", "distribution")
    distribution = options.pop("distribution").constant() if "distribution" in options else "gamma"
    if not isinstance(distribution, str) or distribution not in FRAILTIES:
        raise FormulaError(unknown_name("frailty distribution", distribution, FRAILTIES))
    return list(options.values()), distribution


@dataclass(frozen=True, eq=False)
class Frailty(Term):
    """The effects of all of a formula's groupings. A row's columns are its positions among their clusters, or −1.

    The effects are ``latent`` parameters, unless the likelihood integrates them out. Each prediction chooses between a
    cluster's own and the population's, so they are a shift that comes after the other terms' contributions.
    """

    groupings: tuple[Grouping, ...]
    distribution: str
    latent: bool = True

    key = "cluster"
    in_any_predictor = False

    @classmethod
    def read(cls, call: Expression) -> Call:
        names = _arguments(call)[0]
        if made := [part for part in names if not isinstance(part.node, ast.Name) or not part.columns]:
            raise FormulaError(f"Clusters are named by a column, as in frailty(id) or (1 | id), not by {made[0]}.")
        return Call(call, grouping=tuple(part.columns[0] for part in names))

    @classmethod
    def learn(cls, calls: Sequence[Call], rows: FittedRows) -> Sequence[Frailty]:
        if len({frozenset(call.grouping) for call in calls}) < len(calls):
            raise FormulaError("One grouping has two frailty terms. Keep one.")
        distributions = [_arguments(call.expression)[1] for call in calls]
        distribution = next((name for name in distributions if name != "lognormal"), "lognormal")
        return [cls(tuple(Grouping.learn(call.grouping, rows.table) for call in calls), distribution)]

    def encode(self, table: pd.DataFrame) -> Array:
        return np.column_stack([grouping.encode(table) for grouping in self.groupings])

    @property
    def law(self) -> type[FrailtyLaw]:
        """The distribution of the effects' exponentials."""
        return FRAILTIES[self.distribution]

    @property
    def words(self) -> str:
        """Its name."""
        return f"{_WORDS.get(self.distribution, self.distribution)} frailty"

    @property
    def sizes(self) -> list[int]:
        """The number of clusters in each grouping."""
        return [len(grouping.labels) for grouping in self.groupings]

    def parameters(self) -> Sequence[Parameter]:
        names = [grouping.name for grouping in self.groupings]
        spread = replace(self.law.parameter, dims={"grouping": names} if len(names) > 1 else {}, dependence=True)
        if not self.latent:
            return [spread]
        labels = [f"{grouping.name}={label}" for grouping in self.groupings for label in grouping.labels]
        scores = Parameter(
            name="frailty_z",
            link=Link.IDENTITY,
            start=0.0,
            prior=STANDARD_NORMAL,
            dims={"frailty_cluster": labels},
            hidden=True,
            latent=True,
            dependence=True,
            set_by_settings={"log frailty": "Normal(mu=0, sigma=frailty_sd)"},
        )
        return [spread, scores]

    def unpenalized(self) -> Frailty:
        return replace(self, latent=False) if self.latent else self

    def strength(self, values: Values, present: Tensor = 1) -> Tensor:
        """The parameter of the frailty that the groupings ``present`` make together."""
        value = values[self.law.parameter.name]
        return value if len(self.groupings) == 1 else pt.sqrt((value * value * present).sum(axis=-1))

    def latent_effects(self, values: Values) -> Tensor:
        """Each fitted cluster's effect, with the groupings end to end."""
        if not self.latent:
            raise ModelError(
                "With Cox's model or several groupings the frailties cannot be integrated out, so there is no "
                "likelihood of the other parameters to evaluate or maximise. For that, use ProportionalHazards with "
                "one grouping."
            )
        owner = np.repeat(np.arange(len(self.groupings)), self.sizes)
        return values["frailty_z"] * (values["frailty_sd"][owner] if owner.any() else values["frailty_sd"])

    def shift(self, effects: Tensor, codes: Tensor) -> Tensor:
        """The sum of each row's own ``effects``, to which a new cluster adds nothing."""
        parts = []
        for position, first in enumerate(np.cumsum([0, *self.sizes[:-1]])):
            fitted = codes[:, position] >= 0
            parts.append(effects[(codes[:, position] + first) * fitted] * fitted)
        return pt.add(*parts)

    def predicted(self, values: Values, lifetime: Shifted, codes: Tensor, view: View, multiplies: bool) -> Lifetime:
        """Each row's lifetime under a view. ``multiplies`` says that an effect multiplies a row's whole hazard."""
        known = self.shift(values["log_frailty"], codes) if view.known else None
        if not view.unseen:
            return lifetime(known)
        new = codes < 0
        value = self.strength(values, new if view.known else 1)
        if not multiplies:
            sd = value * new.any(axis=1) if view.known else value
            return Averaged(lambda shift: lifetime(shift if known is None else shift + known), sd)
        mixing = SomeRows(self.law(value), new.any(axis=1)) if view.known else self.law(value)
        return Mixed(lifetime(known), mixing, NORMAL_NODES if self.law is LogNormalFrailty else 1)
