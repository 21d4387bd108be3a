"""The right side of a formula: the design matrix, and the state that builds the same columns for new rows."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import permutations
from typing import Any

import formulaic
import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.data.expressions import Expression, Scope
from bayesurv.data.factors import Factor, uncoded
from bayesurv.data.far_values import far_cells, usual_means
from bayesurv.data.formula import Formula, Term
from bayesurv.errors import DataError, FormulaError, listing
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.memory import refuse_beyond_memory

MOST_COLUMNS = 2000
MOST_CELLS = 500_000_000
_BYTES_PER_FITTED_CELL, _BYTES_PER_NEW_CELL = 40, 20  # measured at the peaks of a fit and of `Design.encode`
_PIECE = re.compile(r"f(\d+)(?:\[(.*)\])?")


@dataclass(frozen=True, eq=False)
class Covariates:
    """What a regression needs to know of some rows: as arrays, or as the tensors that stand for them.

    Attributes
    ----------
    side
        The columns of the one-sided formulas, side by side.
    cluster
        For each grouping, the row's position among the fitted clusters, or −1.
    """

    matrix: Any
    offset: Any
    stratum: Any
    side: Any
    cluster: Any

    def take(self, rows: Array | slice) -> Covariates:
        """The rows chosen by a mask, a slice or positions."""
        return Covariates(*(getattr(self, field.name)[rows] for field in fields(self)))

    def as_list(self) -> list[Any]:
        """The fields, in order."""
        return [getattr(self, field.name) for field in fields(self)]


@dataclass(frozen=True, eq=False)
class Design:
    """Everything that the right side learned from the fitted rows.

    Attributes
    ----------
    names
        The design columns: ``age``, ``sex[female]``, ``age:sex[female]``.
    origins
        For each design column, the positions in ``factors`` of those that it multiplies.
    stratum_shifts
        Where effects differ by stratum: how far each stratum's mean row is from that of all rows. This is taken from
        its rows, so that each baseline describes its own stratum's mean row. Otherwise a column such as
        ``year:site[b]``, which is 0 or about 2000, would put every stratum far from the row that its priors describe.
    """

    formula: Formula
    factors: tuple[Factor, ...]
    learned: dict[str, dict[str, Any]]
    names: tuple[str, ...] = ()
    origins: tuple[frozenset[int], ...] = ()
    stratum_levels: tuple[list[Any], ...] = ()
    stratum_cells: tuple[tuple[int, ...], ...] = ()
    stratum_shifts: tuple[list[float], ...] = ()

    @classmethod
    def learn(cls, formula: Formula, table: pd.DataFrame, weights: Array) -> tuple[Design, Covariates]:
        """The design of the fitted rows, and their covariates."""
        scope = Scope(table, weights)
        expressions = {factor.key: factor for term in formula.terms for factor in term}
        design = cls(formula, tuple(Factor.learn(factor, scope) for factor in expressions.values()), scope.learned)
        design._refuse_too_many_columns(weights)
        matrix, pieces = design._materialize(scope)
        names = tuple(":".join(design.factors[i].label(key) for i, key in column) for column in pieces)
        if repeated := [name for name, count in pd.Series(names, dtype=object).value_counts().items() if count > 1]:
            raise FormulaError(
                f"The formula gives more than one column the name {listing(repeated)}. Keep one of them."
            )
        levels = tuple(columns.distinct(scope.evaluate(part)) for part in formula.strata)
        origins = tuple(frozenset(i for i, _ in column) for column in pieces)
        design = replace(design, names=names, origins=origins, stratum_levels=levels)
        if levels:
            design = replace(design, stratum_cells=tuple(sorted(set(design._cells(scope)))))
        if design._absorbed_terms():
            stratum = design._covariates(scope, matrix).stratum
            design = replace(design, stratum_shifts=design._stratum_shifts(matrix, stratum, table, weights))
        return design, design._covariates(scope, matrix)

    def _stratum_shifts(
        self, matrix: Array, stratum: Array, table: pd.DataFrame, weights: Array
    ) -> tuple[list[float], ...]:
        far = far_cells(self, matrix, table, weights)
        overall, shifts = usual_means(matrix, weights, far), []
        for rows in (stratum == k for k in range(len(self.stratum_cells))):
            own = usual_means(matrix[rows], weights[rows], {j: cells[rows] for j, cells in far.items()})
            shifts.append((own - overall).tolist())
        return tuple(shifts)

    def state(self) -> dict[str, Any]:
        """What it has learned, as plain data."""
        factors = [{name: getattr(f, name) for name in ("levels", "coding", "truth", "width")} for f in self.factors]
        return {
            "factors": factors,
            "learned": self.learned,
            "names": self.names,
            "origins": [*map(sorted, self.origins)],
            "stratum_levels": self.stratum_levels,
            "stratum_cells": self.stratum_cells,
            "stratum_shifts": self.stratum_shifts,
        }

    @classmethod
    def restore(cls, formula: Formula, state: Mapping[str, Any]) -> Design:
        """The inverse of `state`."""
        expressions = {factor.key: factor for term in formula.terms for factor in term}.values()
        factors = tuple(Factor.restore(*pair) for pair in zip(expressions, state["factors"], strict=True))
        return cls(
            formula=formula,
            factors=factors,
            learned=state["learned"],
            names=tuple(state["names"]),
            origins=tuple(map(frozenset, state["origins"])),
            stratum_levels=tuple(state["stratum_levels"]),
            stratum_cells=tuple(state["stratum_cells"]),
            stratum_shifts=tuple(state.get("stratum_shifts", ())),
        )

    @property
    def strata(self) -> tuple[str, ...]:
        """The label of each stratum; empty without ``strata()``."""
        return tuple(self._cell_name(cell) for cell in self.stratum_cells)

    def encode(self, table: pd.DataFrame) -> Covariates:
        """The covariates of new rows."""
        table = columns.select(table, self.formula.covariate_columns)
        for name in table.columns:
            missing = columns.is_missing(table[name])
            columns.refuse(
                table.index,
                missing,
                f"Column {name!r} is missing",
                "Fill in the values or leave these rows out.",
            )
        scope = Scope(table, learned=copy.deepcopy(self.learned))
        if len(table) * len(self.names) > MOST_CELLS:
            raise DataError(
                f"{len(table):,} rows of {len(self.names):,} design columns are too many. Take some at a time."
            )
        needed = len(table) * len(self.names) * _BYTES_PER_NEW_CELL
        what = f"{len(table):,} rows of {len(self.names):,} design columns"
        refuse_beyond_memory(needed, what, "Take some at a time.", DataError)
        covariates = self._covariates(scope, self._materialize(scope)[0])
        if scope.learned != self.learned or covariates.matrix.shape[1] != len(self.names):
            raise DataError("What the formula learned from the fitted rows is incomplete. Is this a damaged saved fit?")
        return covariates

    def source_columns(self, column: int) -> frozenset[str]:
        """The table's columns from which a design column is made."""
        return frozenset(name for i in self.origins[column] for name in self.factors[i].expression.columns)

    def expand(self, term: str) -> list[str]:
        """The design columns of a term such as ``celltype`` or ``age:celltype``; any other name stays as it is."""
        written = [
            {":".join(str(self.factors[i].expression) for i in order) for order in permutations(o)}
            if len(o) < 6
            else ()
            for o in self.origins
        ]
        found = [name for name, forms in zip(self.names, written, strict=True) if term in forms]
        return [term] if term in self.names else found or [term]

    def columns_of(self, factor: Expression) -> list[int]:
        """The design columns of a factor's main effect."""
        position = self._term_factors([(factor,)])[0]
        return [column for column, origin in enumerate(self.origins) if origin == frozenset(position)]

    def _term_factors(self, terms: Sequence[Term] | None = None) -> list[list[int]]:
        keys = list(dict.fromkeys(factor.key for term in self.formula.terms for factor in term))
        return [[keys.index(factor.key) for factor in term] for term in terms or self.formula.terms]

    def _absorbed_terms(self) -> set[frozenset[int]]:
        """The terms that only tell strata apart, as ``s`` does in ``x * s + strata(s)``, and so get no columns.

        They decide how their interactions are coded. One that is in no interaction is a mistake, and is kept so that
        it is refused. An interaction of categories, such as ``g:s``, implies its own.
        """
        keys = {part.key for part in self.formula.strata}
        stratifying = {i for i, factor in enumerate(self.factors) if factor.expression.key in keys}
        if not stratifying:
            return set()
        varying = {uncoded(each.factor).key for each in self.formula.varying}
        constant = {i for i in stratifying if self.factors[i].expression.key not in varying}
        terms = set(map(frozenset, self._term_factors()))
        crossed = [term for term in terms if not term <= stratifying]
        implied = {term & constant for term in crossed if all(self.factors[i].levels for i in term)}
        return {term for term in terms | implied if term and term <= constant and any(term < each for each in crossed)}

    def _refuse_too_many_columns(self, weights: Array) -> None:
        terms, rows = list(map(frozenset, self._term_factors())), len(weights)
        present = {frozenset[int](), *terms}

        def width(i: int, term: frozenset[int]) -> int:
            factor = self.factors[i]
            return len(factor.levels) - (term - {i} in present) if factor.levels else factor.width

        sizes = [math.prod(width(i, term) for i in term) for term in terms]
        if sum(sizes) > (most := min(MOST_COLUMNS, MOST_CELLS // rows)):
            widest = ":".join(map(str, self.formula.terms[sizes.index(max(sizes))]))
            raise DataError(
                f"The formula makes {sum(sizes):,} design columns, {max(sizes):,} of them from {widest!r}, and on "
                f"{rows:,} rows may make {most:,}. Is an identifier being used as a category? For clusters, "
                "write (1 | id)."
            )
        for factor in self.factors:
            if (count := len(factor.levels or ())) > max(30, 0.9 * weights.sum()):
                raise DataError(
                    f"{str(factor.expression)!r} has {count:,} levels in {rows:,} rows, so nearly every row would have "
                    "an effect of its own. If it is an identifier, take it out of the formula."
                )
        refuse_beyond_memory(
            rows * sum(sizes) * _BYTES_PER_FITTED_CELL,
            f"A model of {rows:,} rows and {sum(sizes):,} design columns",
            "Use fewer columns. For a factor with very many levels, write strata(id) under Cox, or frailty(id).",
            DataError,
        )

    def _materialize(self, scope: Scope) -> tuple[Array, list[list[tuple[int, str | None]]]]:
        """The matrix, and for each column its factors with formulaic's key for the level or component."""
        if not self.factors:
            return np.zeros((len(scope.table), 0)), []
        context = {f"f{i}": factor.encode(scope) for i, factor in enumerate(self.factors)}
        absorbed = self._absorbed_terms()
        terms = " + ".join(":".join(f"f{i}" for i in term) for term in [*self._term_factors(), *map(sorted, absorbed)])
        frame = pd.DataFrame(index=pd.RangeIndex(len(scope.table)))
        result = formulaic.model_matrix(terms, frame, context=context, output="numpy", na_action="ignore")
        found = [map(_PIECE.fullmatch, name.split(":")) for name in result.model_spec.column_names[1:]]
        pieces = [[(int(piece[1]), piece[2]) for piece in column if piece] for column in found]
        matrix = np.asarray(result)[:, 1:]
        if absorbed:
            kept = [j for j, column in enumerate(pieces) if not any({i for i, _ in column} <= t for t in absorbed)]
            matrix, pieces = matrix[:, kept], [pieces[j] for j in kept]
        return np.ascontiguousarray(matrix, dtype=float), pieces

    def _cells(self, scope: Scope) -> list[tuple[int, ...]]:
        codes = [
            columns.level_codes(scope.evaluate(part), levels, f"strata({part})", scope.table.index).tolist()
            for part, levels in zip(self.formula.strata, self.stratum_levels, strict=True)
        ]
        return list(zip(*codes, strict=True))

    def _cell_name(self, cell: tuple[int, ...]) -> str:
        return ", ".join(columns.level_name(levels[i]) for levels, i in zip(self.stratum_levels, cell, strict=True))

    def _covariates(self, scope: Scope, matrix: Array) -> Covariates:
        offset, stratum = np.zeros(len(scope.table)), np.zeros(len(scope.table), dtype=np.int64)
        for part in self.formula.offsets:
            offset = offset + scope.numbers(part, "The offset")
            scope.require_finite(offset, f"offset({part})")
        if self.formula.strata:
            cells, position = self._cells(scope), {cell: i for i, cell in enumerate(self.stratum_cells)}
            stratum = np.array([position.get(cell, -1) for cell in cells], dtype=np.int64)
            unseen = self._cell_name(cells[int(stratum.argmin())])
            columns.refuse(
                scope.table.index,
                stratum < 0,
                f"The unknown stratum {unseen!r} of {listing(map(str, self.formula.strata))} occurs",
                f"Its strata are {listing(self.strata, most=20)}.",
            )
        if self.stratum_shifts:
            matrix = matrix - np.array(self.stratum_shifts)[stratum]
        return Covariates(matrix, offset, stratum, matrix[:, :0], np.zeros((len(matrix), 0), dtype=np.int64))
