"""Finds the effects that no failure bounds."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import optimize

from bayesurv.data import columns
from bayesurv.data.within_strata import WithinStrata
from bayesurv.errors import listing, show
from bayesurv.numerics.arrays import Array
from bayesurv.specification.sample import Sample


@dataclass(frozen=True)
class Unbounded:
    """Parameters that the likelihood pushes to infinity, and the rows that are the cause, in words."""

    cause: str
    parameters: str
    terms: tuple[str, ...] = ()


def _pushed_rows(margins: Array) -> tuple[Array, Array]:
    """Over directions ``d`` with ``margins @ d ≥ 0``: the rows that some ``d`` makes positive, and such a ``d``."""
    distinct, inverse = np.unique(margins.round(9), axis=0, return_inverse=True)
    pushed, direction = np.zeros(len(distinct), dtype=bool), np.zeros(margins.shape[1])
    while not pushed.all():
        gain = distinct[~pushed].sum(axis=0)
        found = optimize.linprog(-gain, A_ub=-distinct, b_ub=np.zeros(len(distinct)), bounds=(-1, 1))
        if not found.success or not (fresh := (distinct @ found.x > 1e-5) & ~pushed).any():
            break
        pushed, direction = pushed | fresh, direction + found.x
    return pushed[inverse.ravel()], direction


def _describe(sample: Sample, rows: Array, sources: set[str]) -> str:
    """Name the rows as groups, such as ``arm = 'c'``, if the levels of one or two columns make them up."""
    table, groups, left = sample.table, [], rows.copy()
    sizes = {name: table[name].nunique() for name in sample.design.formula.covariate_columns if name in sources}
    candidates = sorted((name for name, size in sizes.items() if size <= 50), key=sizes.__getitem__)
    for names in [*combinations(candidates, 1), *combinations(candidates[:20], 2)]:
        cells = table.reset_index(drop=True).groupby(list(names), observed=True).indices
        whole = {key: members for key, members in cells.items() if rows[members].all() and left[members].any()}
        for key, members in whole.items():
            levels = key if isinstance(key, tuple) else (key,)
            groups.append(" and ".join(f"{n} = {show(v)}" for n, v in zip(names, levels, strict=True)))
            left[members] = False
        if not left.any() and len(groups) <= 8:
            return f"the group{'s' if len(groups) > 1 else ''} {'; '.join(groups)}"
    return columns.rows(table.index, rows)


def find_unbounded(sample: Sample) -> list[Unbounded]:
    """Look for a change of coefficients and baseline scale that makes no row less likely and some more so.

    A row that is right-censored gains from a lower risk, one that is left-censored from a higher risk, and any
    other loses either way in the end.
    """
    seen, stratum = sample.observations, sample.covariates.stratum
    if not seen.events:
        return [Unbounded("There are no events at all", "every parameter")]
    informative = seen.exact | (seen.lower > seen.entry) | (seen.upper < seen.observed_by)
    pinned = seen.failed & ~seen.left_censored & informative
    side = np.where(seen.failed, 1.0, -1.0) * (informative & ~pinned)
    centred = WithinStrata(sample.matrix, stratum, 1.0 * pinned)
    free = np.eye(len(sample.design.names))
    if pinned.any() and free.size:
        _, singular, axes = np.linalg.svd(centred.triangle())
        free = axes[int((singular > 1e-9 * np.sqrt(pinned.sum())).sum()) :].T
    # A stratum with no failures at all needs no search, which matters when there are thousands of them.
    barren = ~np.isin(stratum, stratum[seen.failed]) & (side != 0)
    side, loose = side * ~barren, np.setdiff1d(stratum[~barren], stratum[pinned])
    pushed, direction = barren.copy(), np.zeros(free.shape[1])
    if free.size or loose.size:
        movable, margins = np.zeros(len(seen), dtype=bool), []
        for rows, block in centred.blocks():
            own = side[rows, None] * np.hstack([block @ free, stratum[rows, None] == loose])
            movable[rows] = own.round(9).any(axis=1)
            margins.append(own[movable[rows]])
        pushed[movable], direction = _pushed_rows(np.vstack(margins))
    if not pushed.any():
        return []
    design, moving = sample.design, np.flatnonzero(np.abs(free @ direction[: free.shape[1]]) > 1e-6).tolist()
    terms = [design.names[j] for j in moving]
    sources = {name for part in design.formula.strata for name in part.columns}.union(
        *map(design.source_columns, moving)
    )
    parameters = f"the effect of {listing(terms)}" if terms else "the baseline there"
    causes = {
        "There are no events in {}": pushed & ~seen.failed,
        "Every unit had already failed when first inspected in {}": pushed & seen.failed,
    }
    return [
        Unbounded(text.format(_describe(sample, rows, sources)), parameters, tuple(terms))
        for text, rows in causes.items()
        if rows.any()
    ]
