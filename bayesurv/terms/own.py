"""``terms=``: a user's own function of some columns, which declares its variables in PyMC."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pymc.logprob.transforms import LogOddsTransform, LogTransform
from pymc.printing import str_for_dist

from bayesurv.data.arguments import Arguments
from bayesurv.data.columns import refuse
from bayesurv.data.expressions import Expression
from bayesurv.data.formula import Call
from bayesurv.errors import BayesurvError, DataError, ModelError
from bayesurv.hazards.baseline import Values
from bayesurv.hazards.parameters import Dims, Link, Parameter
from bayesurv.numerics.agreement import agrees_with_pytensor, same_values
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.evaluation import evaluate
from bayesurv.numerics.random_variables import has_random_parents, unconstrained
from bayesurv.priors.block import Block, BlockPrior
from bayesurv.saved import Supplied
from bayesurv.terms.row_by_row import refuse_if_other_rows_matter
from bayesurv.terms.term import FittedRows, Term
from bayesurv.terms.traced import Traced

_LINKS = {LogTransform: Link.LOG, LogOddsTransform: Link.LOGIT}


@dataclass(frozen=True, eq=False)
class _AsWritten(BlockPrior):
    """The prior that the function gives one of its variables."""

    term: OwnTerm
    name: str
    support: tuple[float, float]

    from_code = True

    def variable(self, block: Block, given: Mapping[str, Tensor]) -> Tensor:
        traced = self.term.traced
        return traced.declare(self.name, given, list(traced.dims(traced.model[self.name])))

    def __str__(self) -> str:
        return f"{str_for_dist(self.term.traced.model[self.name]).partition(' ~ ')[2]} in {self.term.call}"

    __repr__ = __str__


@dataclass(frozen=True, eq=False)
class OwnTerm(Term):
    """One call of the function.

    Attributes
    ----------
    arguments, fitted
        Those of its arguments that read columns, and their values in the fitted rows.
    positions
        For each of those, whether the function takes it as integers with which to index.
    """

    call: Expression
    function: Callable[..., Tensor]
    arguments: Arguments
    fitted: Array
    positions: tuple[bool, ...]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "traced"}

    def _split(self, x: Tensor) -> list[Tensor]:
        columns, first = [], 0
        for factor, position in zip(self.arguments.factors, self.positions, strict=True):
            column = x[:, first] if factor.width == 1 else x[:, first : first + factor.width]
            columns.append(column.astype("int64") if position else column)
            first += factor.width
        return columns

    def _apply(self, columns: list[Tensor]) -> Tensor:
        tensors, (by_position, by_name) = iter(columns), self.call.all_arguments()

        def value(argument: Expression) -> Any:
            return next(tensors) if argument.columns else argument.literal()

        return self.function(*map(value, by_position), **{name: value(each) for name, each in by_name.items()})

    @cached_property
    def traced(self) -> Traced:
        """The function's graph."""
        try:
            return Traced(str(self.call), self._apply, self._split(self.fitted))
        except BayesurvError:
            raise
        except Exception as error:
            raise ModelError(
                f"The function of {self.call} must take its columns as tensors, and be written with PyMC and "
                f"pytensor.tensor. It raised {error!r}."
            ) from error

    @cached_property
    def _point(self) -> dict[str, Array]:
        return self.traced.unremarkable_point()

    def _numbers(self, x: Array, point: Mapping[str, Array]) -> Array:
        return evaluate(self.contribution(x, point))[0]

    def verify(self, labels: pd.Index) -> None:
        """Raise unless it gives each row one number, which does not depend on the other rows."""
        self._checked_numbers(self.fitted, labels)
        order = np.lexsort(self.fitted.T)
        refuse_if_other_rows_matter(
            str(self.call),
            lambda rows: self._numbers(self.fitted[rows], self._point),
            order,
            "Freeze such a constant with .eval(), as in x.mean().eval(), or write it in the formula, as in "
            "f(scale(x)). For an effect of each group, index by the group's column.",
        )
        symbols = {name: pt.tensor(dtype="float64", shape=x.shape) for name, x in self._point.items()}
        stacks = {symbols[rv.name]: np.array([self._point[rv.name], start]) for rv, start in self.traced.starts.items()}
        if stacks and not agrees_with_pytensor(stacks, [self.contribution(self.fitted[order[::-1][:20]], symbols)], {}):
            raise ModelError(
                f"{self.call} uses an operation that bayesurv does not evaluate as PyTensor does. Write it with "
                "arithmetic, special functions, indexing and pt.dot."
            )

    def _checked_numbers(self, x: Array, labels: pd.Index) -> Array:
        try:
            numbers = self._numbers(x, self._point)
        except (ValueError, IndexError) as error:
            raise DataError(f"{self.call} cannot be worked out for these rows: {error}") from None
        if numbers.shape != (len(x),):
            raise ModelError(f"{self.call} must return one number for each row, not the shape {numbers.shape}.")
        refuse(labels, ~np.isfinite(numbers), f"{self.call} is infinite or undefined", "Correct the values.")
        return numbers

    def encode(self, table: pd.DataFrame) -> Array:
        x = self.arguments.encode(table)
        first = 0
        for factor, position in zip(self.arguments.factors, self.positions, strict=True):
            if position:
                given, lowest, highest = x[:, first], self.fitted[:, first].min(), self.fitted[:, first].max()
                refuse(
                    table.index,
                    (given != np.round(given)) | (given < lowest) | (given > highest),
                    f"{str(factor.expression)!r} has a value that the model does not know",
                    f"{self.call} indexes by it, so it must be a whole number from {lowest:.0f} to {highest:.0f}.",
                )
            first += factor.width
        self._checked_numbers(x, table.index)
        return x

    def parameters(self) -> Sequence[Parameter]:
        model, found = self.traced.model, []
        for rv, start in self.traced.starts.items():
            link = _LINKS.get(type(model.rvs_to_transforms[rv]), Link.IDENTITY)
            # A vector beside other variables is most likely a set of effects that one of those scales.
            latent = has_random_parents(model, rv) or (start.size > 1 and len(model.free_RVs) > 1)
            prior = _AsWritten(self, rv.name, link.value)
            found.append(Parameter(rv.name, link, start, prior, dims=self.traced.dims(rv), latent=latent))
        return found

    def derived(self) -> dict[str, Dims]:
        return {variable.name: self.traced.dims(variable) for variable in self.traced.summaries()}

    def derive(self, values: Values) -> dict[str, Tensor]:
        return {variable.name: self.traced.at_fitted_rows(variable, values) for variable in self.traced.summaries()}

    def potentials(self, values: Values) -> dict[str, Tensor]:
        return {each.name: self.traced.at_fitted_rows(each, values) for each in self.traced.model.potentials}

    def contribution(self, x: Tensor, values: Values) -> Tensor:
        return self.traced.result(self._split(x), values)

    def check_maximum(self) -> None:
        model = self.traced.model
        for rv, start in self.traced.starts.items():
            constrained = self.traced.numbers(unconstrained(model, rv), self._point).shape != start.shape
            if constrained or has_random_parents(model, rv):
                raise ModelError(
                    f"In {self.call}, the prior of {rv.name!r} is a part of the model, which maximum likelihood would "
                    "leave out. Use fit()."
                )

    def _fingerprint(self, point: Mapping[str, Array]) -> Array:
        """Its log prior, and its values across the range of the fitted rows."""
        across = np.linspace(self.fitted.min(axis=0), self.fitted.max(axis=0), 7)
        return np.append(self.traced.log_prior(point), self._numbers(across, point))

    def _matches(self, point: Mapping[str, Array], fingerprint: Array) -> bool:
        shapes = [(rv.name, start.shape) for rv, start in self.traced.starts.items()]
        if shapes != [(name, np.shape(x)) for name, x in point.items()]:
            return False
        return same_values(self._fingerprint(point), fingerprint, relative=1e-6, absolute=1e-9)

    def without_rows(self) -> OwnTerm:
        extremes = replace(self, fitted=np.array([self.fitted.min(axis=0), self.fitted.max(axis=0)]))
        if not extremes._matches(self._point, self._fingerprint(self._point)):
            raise ModelError(
                f"{self.call} learns more from the fitted rows than their range, so it cannot be saved without them. "
                "Save it with the data, or give the function such constants as plain numbers."
            )
        return extremes

    def state(self) -> dict[str, Any]:
        """Enough to recognise the function, which a file cannot hold."""
        state = {name: value for name, value in super().state().items() if name != "function"}
        return state | {"point": self._point, "fingerprint": self._fingerprint(self._point)}

    @classmethod
    def from_state(cls, state: Mapping[str, Any], supplied: Supplied) -> OwnTerm:
        name = state["call"].function
        if not isinstance(kind := supplied.terms.get(name), OwnFunction):
            raise ModelError(
                f"This fit uses a term of your own, {name!r}, and a file holds no code. Pass it back in Python: "
                f"load_fit(path, terms={{{name!r}: ...}})."
            )
        term = cls(state["call"], kind.function, state["arguments"], state["fitted"], state["positions"])
        if not term._matches(state["point"], state["fingerprint"]):
            raise ModelError(
                f"The function {name!r} has other variables, priors or values than the one that was fitted."
            )
        return term


@dataclass(frozen=True)
class OwnFunction:
    """A function as a kind of term."""

    function: Callable[..., Tensor]

    def read(self, call: Expression) -> Call:
        """Any arguments may be given."""
        return Call(call)

    def learn(self, calls: Sequence[Call], rows: FittedRows) -> Sequence[Term]:
        """A term for each call."""
        return [self._term(call.expression, rows) for call in calls]

    def _term(self, call: Expression, rows: FittedRows) -> OwnTerm:
        """Numbers go in as floats, so that a new row may have any. Whole ones that the function indexes by cannot."""
        by_position, by_name = call.all_arguments()
        reading = [each for each in (*by_position, *by_name.values()) if each.columns]
        arguments = Arguments.learn(reading, rows.table, rows.observations.weights)
        levels = tuple(factor.levels is not None for factor in arguments.factors)
        term = OwnTerm(call, self.function, arguments, arguments.encode(rows.table), levels)
        if not _can_be_traced(term):
            whole = [x.ndim == 1 and bool((x == np.round(x)).all()) for x in term._split(term.fitted)]
            term = replace(term, positions=tuple(whole))
            for k in np.flatnonzero(np.logical_xor(whole, levels)):
                relaxed = replace(term, positions=(*term.positions[:k], False, *term.positions[k + 1 :]))
                term = relaxed if _can_be_traced(relaxed) and _can_be_traced(term) else term
        term.verify(rows.table.index)
        return term


def _can_be_traced(term: OwnTerm) -> bool:
    try:
        return term.traced is not None
    except ModelError:
        return False
