"""The right side of a formula: the design matrix, and the state that builds the same columns for new rows."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from scipy import sparse

from bayesurv.data import columns
from bayesurv.data.design_matrix import DesignMatrix, Packing
from bayesurv.data.expressions import Expression, Scope
from bayesurv.data.factors import Factor, uncoded
from bayesurv.data.far_values import far_values, usual_means
from bayesurv.data.formula import Formula, Product
from bayesurv.errors import DataError, FormulaError, listing
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.memory import refuse_beyond_memory
from bayesurv.saved import Saved

MOST_COLUMNS = 2000
MOST_CELLS = 500_000_000
_BYTES_PER_FITTED_CELL, _BYTES_PER_NEW_CELL = 40, 20  # measured at the peaks of a fit and of `Design.encode`
_MOST_PLAIN_LEVELS = 16  # up to which a product with the columns is as quick as a look-up
_PIECE = re.compile(r"f(\d+)(?:\[(.*)\])?")


@dataclass(frozen=True, eq=False)
class Design(Saved):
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
    def learn(cls, formula: Formula, table: pd.DataFrame, weights: Array) -> tuple[Design, Array]:
        """The design of the fitted rows, and their packed matrix."""
        scope = Scope(table, weights)
        expressions = {factor.key: factor for term in formula.products for factor in term}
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
        matrix = design.packing.pack(matrix)
        if design._absorbed_terms():
            stratum = design.stratum_of(table)
            design = replace(
                design, stratum_shifts=design._stratum_shifts(design.matrix(matrix), stratum, table, weights)
            )
        return design, design._less_stratum_shifts(matrix, table)

    def _stratum_shifts(
        self, matrix: DesignMatrix, stratum: Array, table: pd.DataFrame, weights: Array
    ) -> tuple[list[float], ...]:
        far = self.far_cells(matrix, table, weights)
        overall, shifts = usual_means(matrix, weights, far), []
        for rows in (stratum == k for k in range(len(self.stratum_cells))):
            own = usual_means(matrix.take(rows), weights[rows], {j: cells[rows] for j, cells in far.items()})
            shifts.append((own - overall).tolist())
        return tuple(shifts)

    def _less_stratum_shifts(self, matrix: Array, table: pd.DataFrame) -> Array:
        return matrix - np.array(self.stratum_shifts)[self.stratum_of(table)] if self.stratum_shifts else matrix

    def _has_many_levels(self, term: Collection[int]) -> bool:
        return math.prod(len(self.factors[i].levels or [0]) for i in term) > _MOST_PLAIN_LEVELS

    def _slots(self, term: Collection[int]) -> int:
        """How many of a term's columns a row can use, if they are kept by index, and otherwise 0.

        Indicators of many levels are. But stratum shifts would fill them, and a call such as ``varying(x)`` needs its
        columns in full.
        """
        if not self._has_many_levels(term):
            return 0
        factors = [self.factors[i] for i in term]
        called = {frozenset(self._term_factors([(x,)])[0]) for call in self.formula.calls for x in call.main_effects}
        if (
            any(factor.coding != "treatment" for factor in factors)
            or frozenset(term) in called
            or self._absorbed_terms()
        ):
            return 0
        return math.prod(factor.width for factor in factors)

    @cached_property
    def packing(self) -> Packing:
        """How its rows are held."""
        terms: dict[frozenset[int], list[int]] = {}
        for column, origin in enumerate(self.origins):
            terms.setdefault(origin, []).append(column)
        return Packing(len(self.names), [(own, slots) for term, own in terms.items() if (slots := self._slots(term))])

    def matrix(self, packed: Tensor) -> DesignMatrix:
        """The matrix of rows that it has encoded."""
        return DesignMatrix(self.packing, packed)

    def is_indicator(self, column: int) -> bool:
        """Whether a column only marks a level, or a combination of levels."""
        return all(self.factors[i].levels and self.factors[i].coding == "treatment" for i in self.origins[column])

    def far_cells(self, matrix: DesignMatrix, table: pd.DataFrame, counts: Array) -> dict[int, Array]:
        """The rows in which a column has a value far from all its others, for each column that has some.

        Squares, products and spline bases have long tails by nature. So there a row is far only if it is also far in
        one of the table's columns from which they are made.
        """
        found = {}
        for j in range(len(self.names)):
            if self.is_indicator(j) or not (far := far_values(matrix.column(j), counts)).any():
                continue
            sources = self.source_columns(j)
            shared = any(self.source_columns(i) <= sources for i in range(len(self.names)) if i != j)
            if shared or len(self.origins[j]) > 1:
                numbers = table[sorted(sources)].select_dtypes("number").to_numpy(dtype=float)
                far &= np.any([far_values(column, counts) for column in numbers.T], axis=0)
            if far.any():
                found[j] = far
        return found

    @property
    def strata(self) -> tuple[str, ...]:
        """The label of each stratum; empty without ``strata()``."""
        return tuple(self._cell_name(cell) for cell in self.stratum_cells)

    def encode(self, table: pd.DataFrame) -> Array:
        """The packed matrix of new rows, which have no missing values."""
        scope = Scope(table, learned=copy.deepcopy(self.learned))
        if len(table) * self.packing.size > MOST_CELLS:
            raise DataError(
                f"{len(table):,} rows of {len(self.names):,} design columns are too many. Take some at a time."
            )
        needed = len(table) * self.packing.size * _BYTES_PER_NEW_CELL
        what = f"{len(table):,} rows of {len(self.names):,} design columns"
        refuse_beyond_memory(needed, what, "Take some at a time.", DataError)
        matrix = self._materialize(scope)[0]
        if scope.learned != self.learned or matrix.shape[1] != len(self.names):
            raise DataError("What the formula learned from the fitted rows is incomplete. Is this a damaged saved fit?")
        return self._less_stratum_shifts(self.packing.pack(matrix), table)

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

    def _term_factors(self, terms: Sequence[Product] | None = None) -> list[list[int]]:
        keys = list(dict.fromkeys(factor.key for term in self.formula.products for factor in term))
        return [[keys.index(factor.key) for factor in term] for term in terms or self.formula.products]

    def _absorbed_terms(self) -> set[frozenset[int]]:
        """The terms that only tell strata apart, as ``s`` does in ``x * s + strata(s)``, and so get no columns.

        They decide how their interactions are coded. One that is in no interaction is a mistake, and is kept so that
        it is refused. An interaction of categories, such as ``g:s``, implies its own.
        """
        keys = {part.key for part in self.formula.strata}
        stratifying = {i for i, factor in enumerate(self.factors) if factor.expression.key in keys}
        if not stratifying:
            return set()
        needed = {uncoded(factor).key for call in self.formula.calls for factor in call.main_effects}
        constant = {i for i in stratifying if self.factors[i].expression.key not in needed}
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
        held = sum(2 * self._slots(term) or size for term, size in zip(terms, sizes, strict=True))
        if sum(sizes) > (most := min(MOST_COLUMNS, MOST_CELLS // rows + sum(sizes) - held)):
            widest = ":".join(map(str, self.formula.products[sizes.index(max(sizes))]))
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
            rows * held * _BYTES_PER_FITTED_CELL,
            f"A model of {rows:,} rows and {sum(sizes):,} design columns",
            "Use fewer columns. For a factor with very many levels, write strata(id) under Cox, or frailty(id).",
            DataError,
        )

    def _materialize(self, scope: Scope) -> tuple[Array | sparse.csc_array, list[list[tuple[int, str | None]]]]:
        """The matrix, and for each column its factors with formulaic's key for the level or component."""
        if not self.factors:
            return np.zeros((len(scope.table), 0)), []
        context = {f"f{i}": factor.encode(scope) for i, factor in enumerate(self.factors)}
        absorbed = self._absorbed_terms()
        terms = " + ".join(":".join(f"f{i}" for i in term) for term in [*self._term_factors(), *map(sorted, absorbed)])
        frame = pd.DataFrame(index=pd.RangeIndex(len(scope.table)))
        indicators = ([i for i in term if self.factors[i].coding == "treatment"] for term in self._term_factors())
        output = "sparse" if any(map(self._has_many_levels, indicators)) else "numpy"
        result = formulaic.model_matrix(terms, frame, context=context, output=output, na_action="ignore")
        found = [map(_PIECE.fullmatch, name.split(":")) for name in result.model_spec.column_names[1:]]
        pieces = [[(int(piece[1]), piece[2]) for piece in column if piece] for column in found]
        matrix = (sparse.csc_array(result.__wrapped__) if output == "sparse" else np.asarray(result))[:, 1:]
        if absorbed:
            kept = [j for j, column in enumerate(pieces) if not any({i for i, _ in column} <= t for t in absorbed)]
            matrix, pieces = matrix[:, kept], [pieces[j] for j in kept]
        return matrix, pieces

    def _cells(self, scope: Scope) -> list[tuple[int, ...]]:
        codes = [
            columns.level_codes(scope.evaluate(part), levels, f"strata({part})", scope.table.index).tolist()
            for part, levels in zip(self.formula.strata, self.stratum_levels, strict=True)
        ]
        return list(zip(*codes, strict=True))

    def _cell_name(self, cell: tuple[int, ...]) -> str:
        return ", ".join(columns.level_name(levels[i]) for levels, i in zip(self.stratum_levels, cell, strict=True))

    def stratum_of(self, table: pd.DataFrame) -> Array:
        """Each row's position among the strata."""
        if not self.formula.strata:
            return np.zeros(len(table), dtype=np.int64)
        cells = self._cells(Scope(table, learned=copy.deepcopy(self.learned)))
        position = {cell: i for i, cell in enumerate(self.stratum_cells)}
        stratum = np.array([position.get(cell, -1) for cell in cells], dtype=np.int64)
        unseen = self._cell_name(cells[int(stratum.argmin())])
        columns.refuse(
            table.index,
            stratum < 0,
            f"The unknown stratum {unseen!r} of {listing(map(str, self.formula.strata))} occurs",
            f"Its strata are {listing(self.strata, most=20)}.",
        )
        return stratum
