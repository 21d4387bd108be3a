"""Simulates a whole table at one set of parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesurv.data.observations import whole_counts
from bayesurv.errors import DataError, ModelError
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.memory import refuse_beyond_memory
from bayesurv.prediction.posterior import Posterior
from bayesurv.prediction.rows import Rows, read_times
from bayesurv.prediction.simulation import Simulation
from bayesurv.specification import Specification
from bayesurv.terms.frailty import View

_MOST_RECURRENCES = 1000
MOST_UNITS = 50_000_000
_BYTES_PER_UNIT, _BYTES_PER_CELL = 112, 12  # measured at the peak of a simulation


@dataclass(frozen=True)
class Study:
    """The arguments of `SurvivalModel.simulate` that say who is followed, and for how long."""

    data: object
    given: object
    censor_at: object
    repeat: int
    recurrent: bool


def _copies(spec: Specification, rows: Rows, repeat: int) -> tuple[Array, Rows]:
    """Each row as often as it counts. The copies of a cluster are numbered afresh, as clusters of their own."""
    sample = spec.sample
    if (total := repeat * int(rows.counts(sample).sum())) > MOST_UNITS:
        raise ModelError(f"That would simulate {total:,} units, and the limit is {MOST_UNITS:,}. Take some at a time.")
    per_unit = _BYTES_PER_UNIT + _BYTES_PER_CELL * (rows.table.shape[1] + len(sample.design.names))
    refuse_beyond_memory(total * per_unit, f"Simulating {total:,} units", "Take some at a time.")
    counts = repeat * whole_counts(rows.counts(sample), "Simulating a table")
    if not (chosen := np.repeat(np.arange(len(rows)), counts)).size:
        raise DataError(f"Every weight in {sample.weights!r} is 0, so there is nothing to simulate.")
    units, copy = rows.take(chosen), np.arange(len(chosen)) - (np.cumsum(counts) - counts)[chosen]
    identifiers = [name for grouping in sample.groupings if grouping.is_in(units.table) for name in grouping.columns]
    if shared := [name for name in identifiers if name in sample.covariate_columns and copy.any()]:
        raise ModelError(f"{shared[0]!r} is both a covariate and a cluster, so clusters cannot be repeated.")
    table = units.table[list(dict.fromkeys([*identifiers, *sample.covariate_columns]))]
    if copy.any():
        numbers = {name: pd.factorize(pd.factorize(table[name])[0] * counts.max() + copy)[0] for name in identifiers}
        table = table.assign(**numbers)
    return chosen, replace(units.without_clusters(), table=table)


def _histories(
    simulation: Simulation, values: list[Array], entry: Array, limit: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The unit, the start and the next failure of each period, for units that carry on after a failure."""
    chances, start = simulation.chances(values, 1, rng), entry
    periods: list[tuple[Array, Array, Array]] = []
    while (alive := np.flatnonzero(start < limit)).size:
        if len(periods) > _MOST_RECURRENCES:
            raise ModelError(f"A unit fails more than {_MOST_RECURRENCES:,} times before censor_at. Censor it earlier.")
        following = simulation.times(values, 1, chances, rng, after=start)[0]
        periods.append((alive, start[alive], following[alive]))
        start = np.minimum(following, limit)
    unit, starts, stops = map(np.concatenate, zip(*periods, strict=True))
    order = np.argsort(unit, kind="stable")
    return unit[order], starts[order], stops[order]


def simulate_table(point: Posterior, study: Study, rng: np.random.Generator) -> pd.DataFrame:
    """A table of clusters, covariates, ``time`` and ``event`` at the one draw of ``point``."""
    spec = point.specification
    sample, clusters = spec.sample, spec.lifetimes.clusters
    if study.data is None and (sample.consecutive_rows()[0].size or (clusters and not clusters.first.all())):
        raise ModelError(
            "The fitted rows are periods of longer histories, and each would become a lifetime of its own. Give data "
            "with one row for each subject, or use fit.simulate(path=True)."
        )
    rows = Rows.read(sample, sample.table if study.data is None else study.data, study.given)
    entry, observed_by = rows.given, np.full(len(rows), np.inf)
    if study.data is None and study.given is None:
        entry, observed_by = sample.observations.entry, sample.observations.observed_by
    limit = read_times("censor_at", np.inf if study.censor_at is None else study.censor_at, rows.table, infinite=True)
    if (limit <= entry).any():
        raise ModelError("censor_at must be later than the time that a row is known to have survived.")
    chosen, units = _copies(spec, replace(rows, given=entry), study.repeat)
    entry, observed_by, limit = entry[chosen], observed_by[chosen], limit[chosen]
    simulation = Simulation(spec, units, View(unseen=True), observed_by)
    values, outcome = point.values(simulation.names, slice(0, 1)), {}
    if study.recurrent:
        single = spec.hazard.predictors.cure is not None or (clusters is not None and not spec.hazard.random_effects)
        if single or np.isinf(limit).any() or np.isfinite(observed_by).any():
            raise ModelError("recurrent=True needs a finite censor_at, and no cure, copula, shock or right truncation.")
        unit, entry, lifetimes = _histories(simulation, values, entry, limit, rng)
        outcome["unit"] = unit
    else:
        unit, lifetimes = np.arange(len(units)), simulation.draw(values, 1, rng)[0]
    outcome |= {
        **({"entry": entry} if entry.any() or study.recurrent else {}),
        "time": np.minimum(lifetimes, limit[unit]),
        "event": np.isfinite(lifetimes) & (lifetimes <= limit[unit]),
        **({"observed_by": observed_by} if np.isfinite(observed_by).any() else {}),
    }
    if clash := [name for name in units.table.columns if name in outcome]:
        raise DataError(f"The covariate {clash[0]!r} has the name of a simulated column. Rename it.")
    return units.table.iloc[unit].assign(**outcome)
