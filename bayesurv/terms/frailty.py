"""``frailty(id)``, ``(1 | id)`` and ``(1 + x | id)``: unseen effects that the rows of a cluster share."""

from __future__ import annotations

import ast
import itertools
from collections.abc import Callable, Iterator, Sequence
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
from bayesurv.hazards.parameters import Dims, Link, Parameter
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.correlations import Root, correlation, correlation_root
from bayesurv.priors import Prior
from bayesurv.priors.block import STANDARD_NORMAL
from bayesurv.priors.by_element import by_element
from bayesurv.terms.bar import ONE, Bar
from bayesurv.terms.coefficients import Coefficients
from bayesurv.terms.covariates import Covariates
from bayesurv.terms.term import FittedRows, Term

Shifted = Callable[[Tensor | None], Lifetime]
"""Some rows' lifetime with a number, or nothing, added to each ``η``."""

_SELECTED = ("clusters", "members")
_WORDS = {"inverse_gaussian": "inverse Gaussian", "positive_stable": "positive stable", "lognormal": "log-normal"}


class View(NamedTuple):
    """Whether a prediction uses the drawn effects of ``known`` clusters, and averages over what is ``unseen``."""

    known: bool = False
    unseen: bool = False


def _arguments(call: Expression) -> tuple[list[Expression], str, str | None]:
    """What names the clusters, the distribution, and who was selected. The second may be given by position, as in R."""
    assert isinstance(call.node, ast.Call)
    by_position = len(call.node.args) == 2 and isinstance(call.node.args[1], ast.Constant)
    options = call.arguments("id", *(() if by_position else ("y", "z")), "distribution", "selected")
    distribution = options.pop("distribution").constant() if "distribution" in options else "gamma"
    if not isinstance(distribution, str) or distribution not in FRAILTIES:
        raise FormulaError(unknown_name("frailty distribution", distribution, FRAILTIES))
    selected = options.pop("selected").constant() if "selected" in options else None
    if selected is not None and selected not in _SELECTED:
        raise FormulaError(unknown_name("value of selected", selected, _SELECTED))
    return list(options.values()), distribution, selected


class Effect(NamedTuple):
    """One effect that each cluster of a grouping has.

    Attributes
    ----------
    place, column
        Its grouping's position among a row's clusters, and its own among the term's columns, unless it is an intercept.
    span
        Where its clusters lie in the vector of all effects.
    """

    grouping: Grouping
    name: str
    place: int
    column: int | None
    span: slice


@dataclass(frozen=True, eq=False)
class Frailty(Term):
    """All the random effects of a predictor. A row's columns are those that have slopes.

    The effects are ``latent`` parameters, unless the likelihood integrates them out. Each prediction chooses between a
    cluster's own and the population's, so they are a shift that comes after the other terms' contributions.

    Attributes
    ----------
    prefix, unit
        What its parameters' names start with, and the size of a substantial change in its predictor.
    first_place
        How many groupings of earlier predictors come before its own among a row's clusters.
    selected
        Under delayed entry or truncation, whether whole ``"clusters"`` or single ``"members"`` had to survive to be
        seen. If nothing has settled that, it is clusters.
    """

    bars: tuple[Bar, ...]
    distribution: str
    latent: bool = True
    prefix: str = ""
    unit: float = 1.0
    first_place: int = 0
    selected: str | None = None

    key = "slopes"

    @classmethod
    def read(cls, call: Expression) -> Call:
        names = _arguments(call)[0]
        if made := [part for part in names if not isinstance(part.node, ast.Name) or not part.columns]:
            raise FormulaError(f"Clusters are named by a column, as in frailty(id) or (1 | id), not by {made[0]}.")
        return Call(call, grouping=tuple(part.columns[0] for part in names))

    @classmethod
    def learn(cls, calls: Sequence[Call], rows: FittedRows) -> Sequence[Frailty]:
        distributions = [_arguments(call.expression)[1] for call in calls]
        distribution = next((name for name in distributions if name != "lognormal"), "lognormal")
        bars = tuple(Bar.learn(call, rows) for call in calls)
        seen = set()
        for bar in bars:
            for name in bar.effects:
                if (effect := (frozenset(bar.grouping.columns), name)) in seen:
                    what = "frailty terms" if name == ONE else f"slopes for {name}"
                    raise FormulaError(
                        f"The grouping {bar.grouping.name!r} has two {what}. Keep one. A bracket has an intercept "
                        "unless it starts with '0 +'."
                    )
                seen.add(effect)
        if len(selected := {_arguments(call.expression)[2] for call in calls} - {None}) > 1:
            raise FormulaError("The frailties of one model must agree in selected=.")
        return [cls(bars, distribution, selected=next(iter(selected), None))]

    def encode(self, table: pd.DataFrame) -> Array:
        return np.hstack([bar.encode(table) for bar in self.bars])

    @property
    def law(self) -> type[FrailtyLaw]:
        """The distribution of the effects' exponentials."""
        return FRAILTIES[self.distribution]

    @property
    def words(self) -> str:
        """Its name."""
        return f"{_WORDS.get(self.distribution, self.distribution)} frailty"

    @property
    def groupings(self) -> tuple[Grouping, ...]:
        """Each of them once."""
        return tuple({bar.grouping.name: bar.grouping for bar in self.bars}.values())

    @property
    def places(self) -> slice:
        """Where those are among a row's clusters."""
        return slice(self.first_place, self.first_place + len(self.groupings))

    @property
    def effects(self) -> list[Effect]:
        """Those of all its bars, in order."""
        names, found, columns = [grouping.name for grouping in self.groupings], list[Effect](), itertools.count()
        for bar in self.bars:
            for name in bar.effects:
                start, place = found[-1].span.stop if found else 0, self.first_place + names.index(bar.grouping.name)
                column = None if name == ONE else next(columns)
                found.append(Effect(bar.grouping, name, place, column, slice(start, start + len(bar.grouping.labels))))
        return found

    @property
    def intercepts(self) -> list[Effect]:
        """The effects that add the same to all of a cluster's rows."""
        return [effect for effect in self.effects if effect.column is None]

    @property
    def slopes(self) -> list[Effect]:
        """The effects that are not intercepts."""
        return [effect for effect in self.effects if effect.column is not None]

    @property
    def size(self) -> int:
        """The number of effects of all clusters."""
        return self.effects[-1].span.stop

    @property
    def array_key(self) -> str:
        """The name of its columns among a row's covariates."""
        return self.prefix + self.key

    def _spreads(self) -> list[Parameter]:
        """The parameters of the intercepts' and the slopes' distributions."""
        found, names = [], [effect.grouping.name for effect in self.intercepts]
        if names:
            own, dims = self.law.parameter, {f"{self.prefix}grouping": names} if len(names) > 1 else {}
            prior = _spread_prior(self.unit) if self.prefix else own.prior
            found.append(replace(own, name=self.prefix + own.name, prior=prior, dims=dims, dependence=True))
        if self.slopes:
            # A step of two standard deviations, or from one of two values to the other, counts as an intercept does.
            units = self.unit / (2 * np.concatenate([bar.spreads for bar in self.bars]))
            labels = [f"{effect.grouping.name}, {effect.name}" for effect in self.slopes]
            prior, dims = (
                by_element(labels, [_spread_prior(unit) for unit in units]),
                {f"{self.prefix}random_slope": labels},
            )
            found.append(
                Parameter(f"{self.prefix}slope_sd", Link.LOG, units / 2, prior, dims=dims, local=True, dependence=True)
            )
        return found

    @property
    def _pair_dims(self) -> Dims:
        labels = [f"{bar.grouping.name}, {bar.effects[j]}, {bar.effects[k]}" for bar in self.bars for j, k in bar.pairs]
        return {f"{self.prefix}pair": labels} if labels else {}

    @property
    def _correlation_name(self) -> str:
        """Among three or more effects not all correlations are possible together, and all partial ones are."""
        partial = any(len(bar.pairs) > 1 for bar in self.bars)
        return f"{self.prefix}partial_correlation" if partial else f"{self.prefix}correlation"

    def _correlations(self) -> list[Parameter]:
        """With the priors that make each bar's correlation matrix LKJ(2)."""
        if not self._pair_dims:
            return []
        priors = [Prior("LKJ", eta=2 + (len(bar.effects) - 2 - j) / 2) for bar in self.bars for j, _ in bar.pairs]
        prior = by_element(self._pair_dims[f"{self.prefix}pair"], priors)
        return [Parameter(self._correlation_name, Link.CORRELATION, 0.0, prior, dims=self._pair_dims, dependence=True)]

    def _scores(self) -> list[Parameter]:
        """The standard normal variables from which the effects are made: the intercepts', and then each slope's."""
        found = []
        if self.intercepts:
            words = {f"log {self.prefix}frailty": f"Normal(mu=0, sigma={self.prefix}frailty_sd)"}
            found.append(_score_parameter(f"{self.prefix}frailty", self.intercepts, words))
        for effect in self.slopes:
            words = {f"{self.prefix}slopes": f"Normal(mu=0, sigma={self.prefix}slope_sd)"}
            found.append(_score_parameter(f"{self.prefix}slope{effect.column}", [effect], words))
        return found

    def parameters(self) -> Sequence[Parameter]:
        return [*self._spreads(), *self._correlations(), *(self._scores() if self.latent else ())]

    def derived(self) -> dict[str, Dims]:
        name = f"{self.prefix}correlation"
        return {} if name == self._correlation_name else {name: self._pair_dims}

    def derive(self, values: Values) -> dict[str, Tensor]:
        each = zip(self.bars, self._correlation_roots(values), strict=True)
        cells = [correlation(root, *pair) for bar, root in each for pair in bar.pairs]
        return {name: pt.stack(cells) for name in self.derived()}

    def within(self, coefficients: Coefficients) -> Frailty:
        return replace(self, unit=coefficients.unit)

    def unpenalized(self) -> Frailty:
        return replace(self, latent=False) if self.latent else self

    def _correlation_roots(self, values: Values) -> list[Root]:
        number = itertools.count()
        return [
            correlation_root(
                len(bar.effects), {pair: values[self._correlation_name][next(number)] for pair in bar.pairs}
            )
            for bar in self.bars
        ]

    def _sd(self, effect: Effect, values: Values) -> Tensor:
        if effect.column is not None:
            return values[f"{self.prefix}slope_sd"][effect.column]
        sds, places = values[f"{self.prefix}frailty_sd"], [each.place for each in self.intercepts]
        return sds if len(places) == 1 else sds[places.index(effect.place)]

    def root(self, values: Values) -> Root:
        """The Cholesky factor of the covariance of a row's clusters' effects."""
        rows: Root = []
        for own in self._correlation_roots(values):
            first = len(rows)
            for cells, effect in zip(own, self.effects[first:], strict=False):
                rows.append({first + k: self._sd(effect, values) * cell for k, cell in cells.items()})
        return rows

    def scores(self, values: Values) -> list[Tensor]:
        """Those of each effect, among tensors or along the last axis of arrays."""
        found, first = [], 0
        for effect in self.effects:
            if effect.column is not None:
                found.append(values[f"{self.prefix}slope{effect.column}_z"])
                continue
            every, count = values[f"{self.prefix}frailty_z"], len(effect.grouping.labels)
            found.append(every if len(self.intercepts) == 1 else every[..., first : first + count])
            first += count
        return found

    def correlated(self, values: Values) -> Iterator[tuple[list[Tensor], Root]]:
        """The scores of each bar that has correlated latent effects, and its part of the `root`."""
        first = 0
        for bar in self.bars:
            own = slice(first, first + len(bar.effects))
            if bar.pairs and self.latent:
                yield (
                    self.scores(values)[own],
                    [{k - first: x for k, x in row.items()} for row in self.root(values)[own]],
                )
            first = own.stop

    def latent_effects(self, values: Values) -> Tensor:
        """Each fitted cluster's effects, as one vector."""
        if not self.latent:
            raise ModelError(
                "With Cox's model, several groupings, or random effects other than one intercept, the effects cannot "
                "be integrated out, so there is no likelihood of the other parameters to evaluate or maximise. For "
                "that, use ProportionalHazards with one (1 | id)."
            )
        scores = self.scores(values)
        each = [pt.add(*(cell * scores[k] for k, cell in cells.items())) for cells in self.root(values)]
        return each[0] if len(each) == 1 else pt.concatenate(each)

    def times_column(self, value: Tensor, effect: Effect, covariates: Covariates) -> Tensor:
        """What an effect of this value adds to each row."""
        return value if effect.column is None else value * covariates[self.array_key][:, effect.column]

    def shift(self, effects: Tensor, covariates: Covariates) -> Tensor:
        """The sum of each row's own ``effects``, to which a new cluster adds nothing."""
        parts = []
        for effect in self.effects:
            fitted = (codes := covariates.cluster[:, effect.place]) >= 0
            parts.append(effects[(codes + effect.span.start) * fitted] * self.times_column(fitted, effect, covariates))
        return pt.add(*parts)

    def loadings(self, values: Values, covariates: Covariates) -> list[Tensor]:
        """For each effect, what one unit of a cluster's score adds to each of its rows."""
        parts: list[list[Tensor]] = [[] for _ in self.effects]
        for effect, cells in zip(self.effects, self.root(values), strict=True):
            for k, cell in cells.items():
                parts[k].append(self.times_column(cell, effect, covariates))
        return [pt.add(*own) for own in parts]

    def strength(self, values: Values) -> Tensor:
        """The parameter of the frailty that its intercepts make together."""
        value = values[self.prefix + self.law.parameter.name]
        return value if len(self.intercepts) == 1 else pt.sqrt((value * value).sum(axis=-1))

    def unseen_sd(self, values: Values, covariates: Covariates, view: View) -> Tensor:
        """That of what normal effects add to each row, apart from the effects that the view knows."""
        squares = [loading * loading for loading in self.loadings(values, covariates)]
        if view.known:
            squares = [
                x * (covariates.cluster[:, each.place] < 0) for x, each in zip(squares, self.effects, strict=True)
            ]
        return pt.sqrt(pt.add(*squares))

    def moved(self, values: Values, shift: Tensor) -> Values:
        """The values, with more added to each row's value of its predictor, if that is not ``η``."""
        earlier = self.shift_among(values)
        return {**values, f"{self.prefix}shift of rows": shift if earlier is None else earlier + shift}

    def shift_among(self, values: Values) -> Tensor | None:
        """What `moved` has added."""
        return values.get(f"{self.prefix}shift of rows")

    def predicted(
        self, values: Values, lifetime: Shifted, covariates: Covariates, view: View, multiplies: bool
    ) -> Lifetime:
        """Each row's lifetime under a view. ``multiplies`` says that an effect multiplies a row's whole hazard."""
        known = self.shift(values["log_frailty"], covariates) if view.known else None
        if not view.unseen:
            return lifetime(known)
        if not multiplies:
            sd = self.unseen_sd(values, covariates, view)
            return Averaged(lambda shift: lifetime(shift if known is None else shift + known), sd)
        if self.law is LogNormalFrailty:
            return Mixed(lifetime(known), self.law(self.unseen_sd(values, covariates, view)), NORMAL_NODES)
        mixing = self.law(self.strength(values))
        return Mixed(lifetime(known), SomeRows(mixing, covariates.cluster[:, 0] < 0) if view.known else mixing)


def _spread_prior(unit: float) -> Prior:
    return Prior("HalfStudentT", nu=3, sigma=1.5 * unit)


def _score_parameter(name: str, effects: Sequence[Effect], words: dict[str, str]) -> Parameter:
    labels = [f"{effect.grouping.name}={label}" for effect in effects for label in effect.grouping.labels]
    return Parameter(
        name=f"{name}_z",
        link=Link.IDENTITY,
        start=0.0,
        prior=STANDARD_NORMAL,
        dims={f"{name}_cluster": labels},
        hidden=True,
        latent=True,
        dependence=True,
        set_by_settings=words,
    )
