"""Simulates lifetimes, and whole tables at stated parameters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesurv.errors import DataError, ModelError
from bayesurv.hazards.sampling import draw_lifetimes
from bayesurv.numerics.arrays import Array
from bayesurv.prediction.blocks import Block, Curves
from bayesurv.prediction.rows import Rows, read_times
from bayesurv.specification import Specification


def draw_block(block: Block, rng: np.random.Generator, by: Array | None = None) -> Array:
    """One lifetime for each of the block's draws and rows."""
    uniforms, limit = rng.random((block.draws, 1, len(block.given))), None if by is None else by[None, None]
    return draw_lifetimes(block.hazards, uniforms, block.start, block.curves.scale, limit, block.atoms)[:, 0]


def simulate_table(
    spec: Specification,
    centred: list[Array],
    data: object,
    given: object,
    censor_at: object,
    repeat: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """A table of covariates, ``time`` and ``event`` at one set of centred values, each with a leading axis."""
    sample = spec.sample
    if data is None and sample.consecutive_rows()[0].size:
        raise ModelError(
            "The fitted rows are periods of longer histories, and each would become a lifetime of its own. Give data "
            "with one row for each subject, or use fit.simulate(path=True)."
        )
    rows = Rows.read(sample, sample.table if data is None else data, given)
    entry, observed_by = rows.given, np.full(len(rows.given), np.inf)
    if data is None and given is None:
        entry, observed_by = sample.observations.entry, sample.observations.observed_by
    limit = read_times("censor_at", np.inf if censor_at is None else censor_at, rows.table, infinite=True)
    if (limit <= entry).any():
        raise ModelError("censor_at must be later than the time that a row is known to have survived.")
    chosen = np.repeat(np.arange(len(entry)), repeat * rows.counts(sample).astype(int))
    if not chosen.size:
        raise DataError(f"Every weight in {sample.weights!r} is 0, so there is nothing to simulate.")
    units = replace(rows, given=entry).take(chosen)
    blocks = Curves(spec).blocks(lambda draws: spec.prediction_values(centred, None, draws), 1, units, 1)
    lifetimes = np.concatenate([draw_block(block, rng, observed_by[chosen[part]])[0] for _, part, block in blocks])
    outcome = {
        **({"entry": entry[chosen]} if entry.any() else {}),
        "time": np.minimum(lifetimes, limit[chosen]),
        "event": np.isfinite(lifetimes) & (lifetimes <= limit[chosen]),
        **({"observed_by": observed_by[chosen]} if np.isfinite(observed_by).any() else {}),
    }
    names = sample.design.formula.covariate_columns
    if clash := [name for name in names if name in outcome]:
        raise DataError(f"The covariate {clash[0]!r} has the name of a simulated column. Rename it.")
    return rows.table[names].iloc[chosen].assign(**outcome)
