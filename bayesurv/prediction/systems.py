"""The lifetime of a system that works while enough of its independent components do."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesurv.data.columns import as_table
from bayesurv.errors import ModelError
from bayesurv.hazards.lifetime import Between
from bayesurv.hazards.sampling import draw_lifetimes
from bayesurv.hazards.series import in_series
from bayesurv.numerics.arrays import Array, generator, number_vector
from bayesurv.prediction.blocks import LOST, Block, Source, tiles
from bayesurv.prediction.predictor import Predictor
from bayesurv.prediction.query import Query
from bayesurv.prediction.result import Prediction
from bayesurv.prediction.rows import read_times
from bayesurv.specification import Specification


@dataclass(frozen=True, eq=False)
class Component:
    """A new unit of a fitted model, with one row of covariates."""

    predictor: Any
    data: object


@dataclass(frozen=True, eq=False)
class Structure:
    """It works while ``needed`` of its ``members`` do."""

    members: Sequence[Component | Structure]
    needed: int

    def components(self) -> list[Component]:
        """At every depth."""
        return [
            leaf for each in self.members for leaf in (each.components() if isinstance(each, Structure) else [each])
        ]


class _SystemBlock(Block):
    def __init__(self, parts: list[Block], needed: int, given: Array, between: Between) -> None:
        super().__init__(parts[0].draws, given, min(part.scale for part in parts), between)
        self._parts, self._spares = parts, len(parts) - needed

    def break_tables(self) -> list[Array]:
        return [table for part in self._parts for table in part.break_tables()]

    def _combined(self, each: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        """Adds one member at a time to the log chance that ``j`` have failed, and that one more is failing then."""
        if not self._spares:
            return in_series(each)
        chance = np.full((self._spares + 2, *each[0][1].shape), -np.inf)
        chance[0], flow = 0, chance[:-1].copy()
        for log_hazard, cumulative in each:
            dead, failing = (
                np.log(-np.expm1(-cumulative)),
                np.where(np.isinf(cumulative), -np.inf, log_hazard - cumulative),
            )
            flow, before = np.logaddexp(flow - cumulative, chance[:-1] + failing), flow
            flow[1:] = np.logaddexp(flow[1:], before[:-1] + dead)
            stayed = np.concatenate([chance[:-1] - cumulative, chance[-1:]])
            chance = np.concatenate([stayed[:1], np.logaddexp(stayed[1:], chance[:-1] + dead)])
        failed = np.exp(chance[-1])
        total = np.where(failed < 0.5, -np.log1p(-failed), -np.logaddexp.reduce(chance[:-1]))
        return flow[-1] + total, np.where(total > LOST, np.inf, total)

    def cumulative(self, t: Array) -> Array:
        return self._combined([(np.zeros((1, 1, 1)), part.cumulative(t)) for part in self._parts])[1]

    def hazards(self, t: Array) -> tuple[Array, Array]:
        return self._combined([part.hazards(t) for part in self._parts])


class _SystemSource(Source):
    def __init__(self, structure: Structure, sources: dict[Component, Any], given: Array, draws: int) -> None:
        self._structure, self._sources, self._draws, self.given = structure, sources, draws, given
        self.labels = pd.Index(["system"]) if len(given) == 1 else pd.RangeIndex(len(given))
        self.between = (
            Between.FLAT if all(each.between is Between.FLAT for each in sources.values()) else Between.CURVED
        )

    def counts(self) -> Array:
        return np.ones(len(self.given))

    def _block(self, member: Component | Structure, draws: slice, given: Array) -> Block:
        if isinstance(member, Component):
            return self._sources[member].block(draws, np.zeros(len(given), dtype=int))
        return _SystemBlock(
            [self._block(each, draws, given) for each in member.members], member.needed, given, self.between
        )

    def blocks(self, chosen: Array, depth: int) -> Iterator[tuple[slice, slice, Block]]:
        sizes = np.sum([source.sizes for source in self._sources.values()], axis=0).tolist()
        stacks, parts = tiles(self._draws, len(chosen), depth, *sizes)
        for draws, part in ((draws, part) for draws in stacks for part in parts):
            yield draws, part, self._block(self._structure, draws, self.given[chosen[part]])


class SystemPredictor(Predictor):
    """Components of one fit share each draw. Different fits are shuffled apart: equal seeds would correlate them."""

    def __init__(self, structure: Structure) -> None:
        self._structure, leaves = structure, structure.components()
        sizes = {leaf.predictor: int(np.prod(leaf.predictor.shape)) for leaf in leaves}
        count, rng = min(sizes.values()), np.random.default_rng(0)
        self._shuffled = {each: each.taking(rng.permutation(size)[:count]) for each, size in sizes.items()}
        self._sources = self._sources_of(self._shuffled)
        if crowded := [len(source.given) for source in self._sources.values() if len(source.given) > 1]:
            raise ModelError(f"A component is one unit, not {crowded[0]:,} rows. Give (fit, {{'column': value}}).")
        discrete = any(spec.baseline.discrete for each in sizes for spec in each.specifications)
        super().__init__(
            object(), (1, count), max((each.seen for each in sizes), key=lambda seen: seen.follow_up), discrete
        )

    def _sources_of(self, predictors: dict[Any, Any]) -> dict[Component, Any]:
        return {leaf: predictors[leaf.predictor].source(Query(leaf.data)) for leaf in self._structure.components()}

    def _subset(self, chosen: Array) -> Self:
        some = copy.copy(self)
        some._shuffled = {fit: each._subset(chosen) for fit, each in self._shuffled.items()}
        some._sources, some.shape = self._sources_of(some._shuffled), (1, len(chosen))
        return some

    @property
    def specifications(self) -> list[Specification]:
        return []

    def source(self, query: Query) -> Source:
        if query.net or query.waning:
            raise ModelError("A system takes neither net= nor waning=.")
        of_ages = query.data is not None and isinstance(query.given, str)
        if (query.data is not None and not of_ages) or query.joint or query.along_path or query.frailty is not None:
            raise ModelError(
                "A system takes given=, its age, and a table only to read that column. Covariates go with each "
                "component, as (fit, row)."
            )
        if of_ages:
            given = read_times("given", query.given, as_table(query.data))
        else:
            ages = number_vector("given", 0 if query.given is None else query.given)
            given = read_times("given", ages, pd.DataFrame(index=range(len(ages))))
        return _SystemSource(self._structure, self._sources, given, self.shape[1])

    def lifetimes(self, query: Query, random_seed: object) -> Prediction:
        source, rng = self.source(query), generator(random_seed)
        values = self._allocate(len(source.given), 1)[..., 0, 0]
        for draws, part, block in source.blocks(np.arange(len(source.given)), 1):
            wear = rng.standard_exponential((block.draws, 1, len(block.given)))
            values[draws, part] = draw_lifetimes(block.hazards, wear, block.start, block.scale, None, block.atoms)[:, 0]
        return self._plain("lifetime", source.labels, values)
