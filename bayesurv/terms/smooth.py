"""``s(x)``: a straight line, and bends whose size is estimated."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesurv.data import columns
from bayesurv.data.arguments import Arguments
from bayesurv.data.bends import Bends
from bayesurv.data.design import MOST_COLUMNS
from bayesurv.data.design_matrix import DesignMatrix, Packing
from bayesurv.data.expressions import Expression, Scope
from bayesurv.data.factors import Factor, uncoded
from bayesurv.data.far_values import far_values
from bayesurv.data.formula import Call
from bayesurv.data.within_strata import WithinStrata
from bayesurv.errors import DataError, FormulaError, listing
from bayesurv.hazards.baseline import Values
from bayesurv.numerics import weighted
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.memory import refuse_beyond_memory
from bayesurv.saved import Saved
from bayesurv.terms.coefficients import Coefficients
from bayesurv.terms.penalized import PenalizedTerm, Penalty
from bayesurv.terms.term import FittedRows, LinearTerm, Term

_USUAL_KNOTS, _FEWEST_KNOTS, _MOST_KNOTS = 10, 3, 100
_FEWEST_VALUES = 4
_BYTES_PER_CELL = 40


def _options(call: Expression) -> tuple[Expression, int | None, Expression | None]:
    """``x``, ``k`` and ``by``."""
    by_position, by_name = call.all_arguments()
    if len(by_position) > 1 and by_position[1].columns:
        first, second = by_position[:2]
        raise FormulaError(
            f"{call} asks for a surface, and a smooth has one covariate. Write s({first}) + s({second}), or "
            f"s({first}, by={second})."
        )
    if "bs" in by_name or "df" in by_name:
        raise FormulaError(f"In {call}: the basis is always a natural cubic spline, and k= is its number of knots.")
    options = call.arguments("x", "k", "by")
    k, by = options["k"].constant() if "k" in options else None, options.get("by")
    if k is not None and not (isinstance(k, float) and k.is_integer() and _FEWEST_KNOTS <= k <= _MOST_KNOTS):
        raise FormulaError(
            f"In {call}, k must be a whole number from {_FEWEST_KNOTS} to {_MOST_KNOTS}. It only limits how far the "
            f"curve can bend, and {_USUAL_KNOTS} is usually enough."
        )
    if constant := [part for part in (options["x"], by) if part is not None and not part.columns]:
        raise FormulaError(f"In {call}, {constant[0]} reads no column of the table. A column's name takes no quotes.")
    return options["x"], None if k is None else int(k), by


@dataclass(frozen=True, eq=False)
class Multiplier(Saved):
    """``by=``: an indicator for each level but the ``first`` few, or a number counted from its ``origin``.

    ``spread`` is that number's root mean square.
    """

    argument: Arguments
    first: int = 0
    origin: float = 0.0
    spread: float = 1.0

    @classmethod
    def learn(cls, by: Expression, rows: FittedRows, as_difference: bool) -> Multiplier:
        """A number with two values is a factor. A difference is from the reference level, or from the mean."""
        counts = rows.observations.weights
        argument = Arguments.learn([by], rows.table, counts)
        (factor,), values = argument.factors, argument.encode(rows.table)[:, 0]
        if factor.width > 1:
            raise FormulaError(f"by= takes one column, and {by} has several.")
        if not np.ptp(values):
            raise DataError(f"{str(by)!r} is the same in every row, so curves cannot differ by it. Leave out by=.")
        if factor.levels is None and len(np.unique(values)) == 2:
            levels = columns.distinct(Scope(rows.table, counts).evaluate(by))
            argument = replace(argument, factors=(Factor(by, levels),))
        if argument.factors[0].levels is not None:
            return cls(argument, first=int(as_difference))
        near = ~far_values(values, counts)
        origin = float(weighted.mean(values[near], counts[near])) if as_difference else 0.0
        return cls(argument, 0, origin, float(np.sqrt(weighted.mean((values[near] - origin) ** 2, counts[near]))))

    @property
    def factor(self) -> Factor:
        """What it is made from."""
        return self.argument.factors[0]

    @property
    def names(self) -> list[str]:
        """Those of its columns."""
        if self.factor.levels is None:
            return [str(self.factor.expression)]
        return [self.factor.label(str(code)) for code in range(self.first, len(self.factor.levels))]

    def encode(self, table: pd.DataFrame) -> Array:
        """Its columns."""
        values = self.argument.encode(table)
        if self.factor.levels is None:
            return values - self.origin
        return np.asarray(values == np.arange(self.first, len(self.factor.levels)), dtype=float)


@dataclass(frozen=True, eq=False)
class ByEffect(LinearTerm):
    """The main effect of a ``by=``, where neither the rest of the formula nor the strata have it."""

    by: Multiplier

    def encode(self, table: pd.DataFrame) -> Array:
        return self.by.encode(table)

    def column_names(self) -> Sequence[str]:
        return self.by.names

    def condition(self, coefficient: str) -> str:
        return "with each smooth at its mean" if coefficient in self.by.names else ""

    def extend(self, earlier: Coefficients, x: Array, rows: FittedRows) -> Coefficients:
        if self.by.factor.levels is None:
            return super().extend(earlier, x, rows)
        return earlier.extended(self.by.names, np.full(len(self.by.names), 0.5))


@dataclass(frozen=True, eq=False)
class Smooth(Saved):
    """One call: a curve of ``x``, or one for each column of ``by``. Each has the mean 0 over all the fitted rows.

    Attributes
    ----------
    label
        That of its strength.
    sloped
        For each curve, whether its straight line is its own. Otherwise ``varying(x)`` has put that in the design.
    """

    label: str
    x: Arguments
    bends: Bends
    by: Multiplier | None
    sloped: tuple[bool, ...]

    @classmethod
    def learn(cls, call: Expression, rows: FittedRows, others: Sequence[Expression]) -> Smooth:
        """``others`` are the formula's other smooths of the same ``x``."""
        (x, k, by), counts = _options(call), rows.observations.weights
        scope = Scope(rows.table, counts)
        if uncoded(x) is not x or columns.is_categorical(values := scope.evaluate(x)):
            raise DataError(
                f"{call} needs numbers, and {str(x)!r} holds text or categories. Write {x} by itself for an effect of "
                f"each level, or (1 | {uncoded(x)}) to pool them. If they are numbers, use pandas.to_numeric."
            )
        if np.ndim(values) > 1:
            raise FormulaError(f"{call} needs one column, and {x} has several. A smooth makes its own basis.")
        argument = Arguments((Factor(x),), scope.learned)
        values = argument.encode(rows.table)[:, 0]
        near = ~far_values(values, counts)
        bends = Bends.learn(values[near], counts[near], _knots(call, values[near], k))
        if by is None:
            return cls(str(x), argument, bends, None, (True,))
        multiplier = Multiplier.learn(by, rows, as_difference=any(_options(other)[2] is None for other in others))
        return cls(f"{x}:{by}" if others else str(x), argument, bends, multiplier, (True,) * len(multiplier.names))

    @property
    def expression(self) -> Expression:
        """``x``."""
        return self.x.factors[0].expression

    def _each(self, stem: str) -> list[str]:
        return [stem] if self.by is None else [f"{stem}:{name}" for name in self.by.names]

    @property
    def name(self) -> str:
        """The term, without its ``k``."""
        return f"s({self.expression})" if self.by is None else f"s({self.expression}, by={self.by.factor.expression})"

    @property
    def slope_names(self) -> list[str]:
        """The coefficients of its straight lines."""
        return [name for name, own in zip(self._each(f"s({self.expression})"), self.sloped, strict=True) if own]

    @property
    def slope_spread(self) -> float:
        """The size of a substantial change in the columns of those."""
        return self.bends.sd * (1 if self.by is None else self.by.spread)

    @property
    def penalty(self) -> Penalty:
        """Its curves share one strength."""
        curves, numbers = self._each(str(self.expression)), range(1, len(self.bends.sizes) + 1)
        return Penalty([f"{curve}, {j}" for curve in curves for j in numbers], np.tile(self.bends.sizes, len(curves)))

    def _multipliers(self, table: pd.DataFrame) -> Array:
        return np.ones((len(table), 1)) if self.by is None else self.by.encode(table)

    def lines(self, table: pd.DataFrame) -> Array:
        """The columns of its slopes."""
        return np.asarray((self.x.encode(table) - self.bends.mean) * self._multipliers(table)[:, list(self.sloped)])

    def curves(self, table: pd.DataFrame) -> Array:
        """The columns of its penalised weights."""
        bends = self.bends.at(self.x.encode(table)[:, 0]) / (1 if self.by is None else self.by.spread)
        return np.hstack([bends * multiplier[:, None] for multiplier in self._multipliers(table).T])


def _knots(call: Expression, values: Array, k: int | None) -> Array:
    """Evenly spaced quantiles of the distinct values, as in mgcv. Values that differ only by rounding are one."""
    distinct = np.unique(values)
    distinct = distinct[np.diff(distinct, prepend=-np.inf) > 1e-9 * np.ptp(distinct)]
    if len(distinct) < _FEWEST_VALUES:
        x = _options(call)[0]
        raise DataError(
            f"{call} needs at least {_FEWEST_VALUES} distinct values, and {str(x)!r} has only "
            f"{listing(distinct.tolist())}. Write {x} by itself, or C({x}) for an effect of each value."
        )
    if k is not None and k > len(distinct):
        raise DataError(f"{call} has more knots than the {len(distinct)} distinct values. Lower k, or leave it out.")
    return np.quantile(distinct, np.linspace(0, 1, k or min(_USUAL_KNOTS, len(distinct))))


class _Span:
    """The columns that a predictor has so far, of which a new one must not be a combination."""

    def __init__(self, rows: FittedRows, sources: set[str]) -> None:
        design, plain = rows.design, set(rows.matrix.packing.plain.tolist())
        chosen = [j for j in range(len(design.names)) if j in plain or design.source_columns(j) & sources]
        self._columns, self._stratum = rows.matrix.columns(chosen), design.stratum_of(rows.table)

    def add(self, new: Array) -> Array:
        """Add those of some columns that it lacks, and say which they are."""
        both, known = np.hstack([self._columns, new]), self._columns.shape[1]
        triangle = WithinStrata(
            DesignMatrix(Packing(both.shape[1]), both), self._stratum, np.ones(len(both))
        ).triangle()
        left = np.pad(np.abs(np.diag(triangle)), (0, both.shape[1]))[known : both.shape[1]]
        lacking = left > 1e-9 * np.sqrt(len(both))
        self._columns = np.hstack([self._columns, new[:, lacking]])
        return np.asarray(lacking)


def _with_own_slopes(smooth: Smooth, span: _Span, rows: FittedRows) -> Smooth:
    """Refuse a straight line that the predictor has already, unless another call brought it in."""
    x, lacking = smooth.expression, span.add(smooth.lines(rows.table))
    brought = {factor.key for call in rows.design.formula.calls for factor in call.main_effects}
    if lacking.all() or x.key in brought:
        return replace(smooth, sloped=tuple(lacking.tolist()))
    if smooth.by is not None and smooth.by.factor.levels is not None:
        values = smooth.x.encode(rows.table)[:, 0]
        for name, own in zip(smooth.by.names, smooth.by.encode(rows.table).T, strict=True):
            if not np.ptp(values[own > 0]):
                raise DataError(f"{smooth.name} has no curve for {name}, where {x} has one value. Merge some levels.")
    raise FormulaError(
        f"{smooth.name} holds the straight line in {x}, which other terms or the strata have too, so the data cannot "
        f"tell them apart. Remove the other term in {x}. For curves that differ by a group g, write s({x}, by=g), with "
        f"or without s({x})."
    )


def _refuse_too_many(smooths: Sequence[Smooth], rows: FittedRows) -> None:
    sizes, count = [len(smooth.sloped) * (len(smooth.bends.sizes) + 1) for smooth in smooths], len(rows.table)
    mend = "Lower k, or give by= fewer levels."
    if sum(sizes) > MOST_COLUMNS:
        widest = smooths[int(np.argmax(sizes))].name
        raise DataError(
            f"The smooths make {sum(sizes):,} columns, {max(sizes):,} of them from {widest}, and may make "
            f"{MOST_COLUMNS:,}. {mend}"
        )
    what = f"A model of {count:,} rows and {sum(sizes):,} columns of smooths"
    refuse_beyond_memory(count * sum(sizes) * _BYTES_PER_CELL, what, mend, DataError)


@dataclass(frozen=True, eq=False)
class Smooths(PenalizedTerm):
    """All of a predictor's smooths. The columns of their slopes come first, and then those of their bends.

    Attributes
    ----------
    prefix
        What its parameters' names start with outside the main predictor, such as ``cure_``.
    """

    smooths: tuple[Smooth, ...]
    prefix: str = ""

    key = "smooth"

    @classmethod
    def read(cls, call: Expression) -> Call:
        _options(call)
        return Call(call)

    @classmethod
    def learn(cls, calls: Sequence[Call], rows: FittedRows) -> Sequence[Term]:
        written, smooths = [call.expression for call in calls], []
        for call in written:
            others = [
                other for other in written if other is not call and _options(other)[0].key == _options(call)[0].key
            ]
            smooths.append(Smooth.learn(call, rows, others))
        if twice := [name for name, count in Counter(smooth.name for smooth in smooths).items() if count > 1]:
            raise FormulaError(f"The formula has {twice[0]} twice. Keep one.")
        _refuse_too_many(smooths, rows)
        span, main_effects = _Span(rows, {name for call in written for name in call.columns}), []
        for by in (replace(smooth.by, first=1, origin=0.0) for smooth in smooths if smooth.by is not None):
            if (lacking := span.add(by.encode(rows.table))).all():
                main_effects.append(ByEffect(by))
            elif lacking.any():
                raise FormulaError(
                    f"Curves by {by.factor.expression} need an effect of each of its levels, and other terms or the "
                    f"strata have only some of those. Remove the other term in {by.factor.expression}."
                )
        return [*main_effects, cls(tuple(_with_own_slopes(smooth, span, rows) for smooth in smooths))]

    def within(self, coefficients: Coefficients) -> Smooths:
        prefix = "" if coefficients.name == "coef" else f"{coefficients.name.removesuffix('_coef')}_"
        return replace(self, prefix=prefix, unit=coefficients.unit)

    @property
    def stem(self) -> str:
        return f"{self.prefix}smooth"

    @property
    def penalties(self) -> dict[str, Penalty]:
        return {smooth.label: smooth.penalty for smooth in self.smooths}

    def encode(self, table: pd.DataFrame) -> Array:
        return np.hstack(
            [*(each.lines(table) for each in self.smooths), *(each.curves(table) for each in self.smooths)]
        )

    def coefficient_names(self) -> Sequence[str]:
        return [name for smooth in self.smooths for name in smooth.slope_names]

    def column_names(self) -> Sequence[str]:
        return [*self.coefficient_names(), *(f"s[{label}]" for each in self.smooths for label in each.penalty.labels)]

    def means(self, x: Array, rows: FittedRows) -> Array:
        """Each curve at its own mean, in which far values have no say."""
        return np.zeros(x.shape[1])

    def extend(self, earlier: Coefficients, x: Array, rows: FittedRows) -> Coefficients:
        spreads = [smooth.slope_spread for smooth in self.smooths for _ in smooth.slope_names]
        return earlier.extended(self.coefficient_names(), np.array(spreads))

    def contribution(self, x: Tensor, values: Values) -> Tensor:
        if not (slopes := len(self.coefficient_names())):
            return pt.dot(x, self.weights(values))
        return pt.dot(x[..., :slopes], values["coef"]) + pt.dot(x[..., slopes:], self.weights(values))

    def curve_coefficients(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for smooth in self.smooths:
            for column in smooth.expression.columns:
                found.setdefault(column, []).extend(smooth.slope_names)
        return found

    def tested_columns(self, x: Array, values: Values) -> Iterator[tuple[str, str, Tensor]]:
        """Each slope's column, and each smooth's bends together, as they were fitted."""
        slopes = iter(x.T)
        first, weights, bends = 0, self.weights(values), x[:, len(self.coefficient_names()) :]
        for smooth in self.smooths:
            yield from ((smooth.name, name, pt.as_tensor(next(slopes))) for name in smooth.slope_names)
            own = slice(first, first := first + len(smooth.penalty.labels))
            yield smooth.name, f"bends of {smooth.name}", pt.dot(bends[:, own], weights[own])
