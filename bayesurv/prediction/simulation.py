"""Draws lifetimes that depend on one another as a model says."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.observations import Observations
from bayesurv.errors import ModelError
from bayesurv.hazards.baseline import Values
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.sampling import draw_lifetimes
from bayesurv.numerics.arrays import BATCH_ELEMENTS, Array
from bayesurv.numerics.evaluation import batched_function, sampling_function
from bayesurv.numerics.roots import Hazards
from bayesurv.prediction.blocks import tiles
from bayesurv.prediction.curves import Curves
from bayesurv.prediction.rows import Rows
from bayesurv.specification import Specification
from bayesurv.specification.factors.lifetimes import Chances
from bayesurv.terms.covariates import Covariates
from bayesurv.terms.frailty import View


class Simulation:
    """The lifetimes of some rows, each of which must fail ``by`` a time. Rows that name one cluster share its lot.

    Attributes
    ----------
    names
        The values that it needs.
    step
        How many draws to take at a time.
    """

    def __init__(self, spec: Specification, rows: Rows, view: View, by: Array | None = None) -> None:
        symbols, covariates = spec.symbols(view), rows.periods[0].covariates
        spec.sample.predictors.warn_of_integral(covariates)
        self.names, self.step = list(symbols), max(1, BATCH_ELEMENTS // (len(rows) * spec.lifetimes.cost))
        self._by, self._new = np.full(len(rows), np.inf) if by is None else by, covariates.cluster < 0
        self._sample = None
        if view.unseen and spec.sample.groupings:
            if len(rows.periods) > 1 and rows.given.any():
                raise ModelError("A new cluster can be simulated along a path only from time 0.")
            codes = np.column_stack([grouping.among(rows.table)[0] for grouping in spec.sample.groupings])
            windows = Observations.windows(rows.given, self._by, rows.table.index)
            if spec.sample.predictors.selects_members and all(each.is_in(rows.table) for each in spec.sample.groupings):
                windows = Observations.windows(np.zeros(len(rows)), np.full(len(rows), np.inf), rows.table.index)
            simulator = spec.lifetimes.simulator(symbols, covariates, windows, codes)
            self._sample = sampling_function(list(symbols.values()), *simulator)
        # The effects of new clusters are looked up by the row's number, which travels as one more grouping.
        self._rows = rows.with_clusters(np.column_stack([covariates.cluster, np.arange(len(rows))]))
        self._random_effects = spec.hazard.random_effects
        fresh = {f"fresh {each.prefix}effect": pt.dvector(shape=(len(rows),)) for each in self._random_effects}

        def lifetime(covariates: Covariates) -> Lifetime:
            values: Values = symbols
            added = None
            for each, by_row in zip(self._random_effects, fresh.values(), strict=True):
                own = by_row[covariates.cluster[:, -1]]
                if each is spec.hazard.frailty:
                    added = own
                else:
                    values = each.moved(values, own)
            return spec.lifetimes.predicted(values, covariates, View(view.known, unseen=False), added)

        self._curves = Curves(spec, symbols | fresh, lifetime)

    def chances(self, values: list[Array], count: int, rng: np.random.Generator) -> Chances:
        """The lot of each new cluster in each of ``count`` draws."""
        return Chances() if self._sample is None else self._sample(values, count, rng)

    def times(
        self, values: list[Array], count: int, chances: Chances, rng: np.random.Generator, after: Array | None = None
    ) -> Array:
        """An array of draw and row: the next failure, ``after`` these times if not after the rows' own."""
        rows, curves = self._rows if after is None else replace(self._rows, given=after), self._curves
        result = np.empty((count, len(rows)))
        wear = rng.standard_exponential(result.shape) if chances.wear is None else chances.wear
        of_new = np.zeros((count, *self._new.shape)) if chances.effects is None else chances.effects * self._new
        effects = [of_new[..., each.places].sum(axis=-1) for each in self._random_effects]
        stacks, parts = tiles(count, len(rows), 1, curves.per_draw, curves.per_row)
        for draws, part in ((draws, part) for draws in stacks for part in parts):
            block = curves.block([each[draws] for each in (*values, *effects)], draws, rows, part)
            arguments = (wear[draws, None, part], block.start, block.scale, self._by[None, None, part], block.atoms)
            with np.errstate(all="ignore"):
                result[draws, part] = draw_lifetimes(block.hazards, *arguments)[:, 0]
        return result if chances.shock is None else np.minimum(result, chances.shock)

    def draw(self, values: list[Array], count: int, rng: np.random.Generator, after: Array | None = None) -> Array:
        """`times`, with new chances."""
        return self.times(values, count, self.chances(values, count, rng), rng, after)


class Histories:
    """As `Simulation`, for the fitted rows of a model whose clock accumulates over them."""

    def __init__(self, spec: Specification, view: View) -> None:
        symbols, t, self._seen = spec.symbols(view), pt.dvector("t"), spec.sample.observations
        spec.sample.predictors.warn_of_integral(spec.sample.covariates)
        lifetime = spec.lifetimes.predicted(symbols, spec.sample.covariates, view)
        self.names, self.step = list(symbols), max(1, BATCH_ELEMENTS // spec.size)
        self._hazards = batched_function(
            [t, *symbols.values()], [lifetime.log_hazard(t), lifetime.cumulative_hazard(t)]
        )

    def draw(self, values: list[Array], count: int, rng: np.random.Generator, after: Array | None = None) -> Array:
        """An array of draw and row."""
        seen, hazards = self._seen, cast("Hazards", self._hazards.with_last(*values))
        wear, by = rng.standard_exponential((count, len(seen))), seen.observed_by[None]
        start = (seen.entry if after is None else after)[None]
        with np.errstate(all="ignore"):
            return draw_lifetimes(hazards, wear, start, seen.time_scale.typical, by)


class EarliestTimes:
    """Draws the first failure in each fitted cluster anew, as the observed variable of a PyMC model must."""

    def __init__(self, spec: Specification) -> None:
        self._spec = spec

    def __getstate__(self) -> dict[str, object]:
        return {"_spec": self._spec}

    @cached_property
    def _simulation(self) -> Simulation:
        sample, clusters = self._spec.sample, self._spec.lifetimes.clusters
        assert clusters is not None
        covariates, seen = np.column_stack(sample.covariates.as_list()), sample.observations
        if len(np.unique(np.column_stack([clusters.members, covariates]), axis=0)) > clusters.first.sum():
            raise ModelError("Covariates change within a subject, so new lifetimes need fit.simulate(path=True).")
        rows = Rows.read(sample, sample.table, seen.entry).without_clusters().take(np.flatnonzero(clusters.first))
        return Simulation(self._spec, rows, View(unseen=True), seen.observed_by[clusters.first])

    def __call__(self, centred: list[Array], rng: np.random.Generator) -> Array:
        clusters = self._spec.lifetimes.clusters
        assert clusters is not None
        times = np.full(len(clusters.codes), np.inf)
        times[clusters.first] = self._simulation.draw([np.asarray(value)[None] for value in centred], 1, rng)[0]
        return clusters.earliest(times)
