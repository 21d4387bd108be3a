"""``varying(x)``: a coefficient that changes with time, as ``β + Σ β_k·g_k(t)``."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.design import Design
from bayesurv.data.expressions import Expression
from bayesurv.data.formula import Call
from bayesurv.errors import FormulaError
from bayesurv.hazards.baseline import Values
from bayesurv.hazards.parameters import Link, Parameter
from bayesurv.hazards.time_forms import TimeForm, time_form
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import double
from bayesurv.priors import Prior
from bayesurv.terms.coefficients import Coefficients
from bayesurv.terms.fixed import FixedEffects
from bayesurv.terms.penalized import PenalizedTerm, Penalty
from bayesurv.terms.term import FittedRows, Term

_ARGUMENTS = ("x", "form", "at", "df")
_SMOOTH_SHARE = 0.5  # an effect changes over time by less than its own size


@dataclass(frozen=True, eq=False)
class Varying(Term):
    """What is added over time to the effects of some design columns. The constant ``β`` is a fixed effect.

    Attributes
    ----------
    columns, names
        The positions and the names of those columns.
    forms, factors
        For each column, its functions of time, and the factor that it belongs to, which has one rate of decay.
    usual_decay
        The median of that rate's default prior.
    """

    columns: list[int]
    names: list[str]
    forms: list[TimeForm]
    factors: list[str]
    usual_decay: float

    key = FixedEffects.key
    in_any_predictor = False
    varies = True

    @classmethod
    def read(cls, call: Expression) -> Call:
        return Call(call, main_effects=(call.arguments(*_ARGUMENTS)["x"],))

    @classmethod
    def learn(cls, calls: Sequence[Call], rows: FittedRows) -> Sequence[Term]:
        options = [call.expression.arguments(*_ARGUMENTS) for call in calls]
        stated = [{name: value.constant() for name, value in each.items() if name != "x"} for each in options]
        typical = rows.observations.time_scale.failure
        every = cls.with_forms(calls, [time_form(each, rows.observations) for each in stated], rows.design, typical)
        free, smooth = (every._only([(form.sizes is None) == kind for form in every.forms]) for kind in (True, False))
        terms = [free, SmoothVarying(smooth.columns, smooth.names, smooth.forms, smooth.factors)]
        return [term for term in terms if term.column_names()]

    def _only(self, chosen: Sequence[bool]) -> Varying:
        columns, names, forms, factors = (
            list[Any](compress(each, chosen)) for each in (self.columns, self.names, self.forms, self.factors)
        )
        return Varying(columns, names, forms, factors, self.usual_decay)

    @classmethod
    def with_forms(cls, calls: Sequence[Call], forms: Sequence[TimeForm], design: Design, typical: float) -> Varying:
        """From a settled form for each call, and a ``typical`` failure time."""
        term = cls([], [], [], [], 1 / typical)
        for call, form in zip(calls, forms, strict=True):
            (factor,) = call.main_effects
            for column in design.columns_of(factor):
                if column in term.columns:
                    raise FormulaError(f"{factor} is in two varying() terms. Keep one.")
                term.columns.append(column)
                term.names.append(design.names[column])
                term.forms.append(form)
                term.factors.append(str(factor))
        return term

    @property
    def stepwise(self) -> bool:  # type: ignore[override]
        return all(form.stepwise for form in self.forms)

    @property
    def _decaying(self) -> list[str]:
        return list(dict.fromkeys(factor for factor, form in zip(self.factors, self.forms, strict=True) if form.decays))

    def select(self, shared: Tensor) -> Tensor:
        return shared.columns(self.columns)

    def column_names(self) -> Sequence[str]:
        return self.names

    def condition(self, coefficient: str) -> str:
        return self.forms[self.names.index(coefficient)].vanishes if coefficient in self.names else ""

    def coefficient_names(self) -> Sequence[str]:
        return [f"{name}:{label}" for name, form in zip(self.names, self.forms, strict=True) for label in form.labels]

    def extend(self, earlier: Coefficients, x: Array, rows: FittedRows) -> Coefficients:
        each = list(zip(self.columns, self.forms, strict=True))
        spreads = np.concatenate([earlier.spreads[column] * form.spreads for column, form in each])
        at_typical_time = np.hstack([np.outer(earlier.centring[:, column], form.means) for column, form in each])
        return earlier.extended(self.coefficient_names(), spreads, earlier=at_typical_time)

    def parameters(self) -> Sequence[Parameter]:
        if not self._decaying:
            return ()
        prior = Prior("LogNormal", mu=math.log(self.usual_decay), sigma=1)
        return [Parameter("decay", Link.LOG, self.usual_decay, prior, dims={"decaying": self._decaying})]

    def contribution_at(self, x: Tensor, values: Values, t: Tensor) -> Tensor:
        parts, first = [], 0
        for k, (factor, form) in enumerate(zip(self.factors, self.forms, strict=True)):
            basis = form.basis(double(t), values["decay"][self._decaying.index(factor)] if form.decays else None)
            effect = pt.add(*(values["coef"][first + j] * function for j, function in enumerate(basis)))
            parts.append(effect * x[..., k])
            first += len(basis)
        return pt.add(*parts)

    def knots(self) -> Array:
        return np.concatenate([form.knots for form in self.forms])


@dataclass(frozen=True, eq=False)
class SmoothVarying(PenalizedTerm):
    """`Varying` for the forms with a penalty. A factor's columns share one strength.

    Attributes
    ----------
    spreads
        The size of a substantial change in each column. A weight is the effect of such a change.
    """

    columns: list[int]
    names: list[str]
    forms: list[TimeForm]
    factors: list[str]
    spreads: tuple[float, ...] = ()

    key = FixedEffects.key
    in_any_predictor = False
    varies = True
    stem = "varying"

    def within(self, coefficients: Coefficients) -> SmoothVarying:
        spreads = tuple(coefficients.spreads[self.columns].tolist())
        return replace(self, spreads=spreads, unit=_SMOOTH_SHARE * coefficients.unit)

    @property
    def penalties(self) -> dict[str, Penalty]:
        found: dict[str, Penalty] = {}
        for name, form, factor in zip(self.names, self.forms, self.factors, strict=True):
            labels, sizes = found.get(factor, ([], np.zeros(0)))
            found[factor] = Penalty([*labels, *(f"{name}, {j}" for j in form.labels)], np.r_[sizes, form.sizes])
        return found

    def select(self, shared: Tensor) -> Tensor:
        return shared.columns(self.columns)

    def column_names(self) -> Sequence[str]:
        return self.names

    def condition(self, coefficient: str) -> str:
        return self.forms[self.names.index(coefficient)].vanishes if coefficient in self.names else ""

    def contribution_at(self, x: Tensor, values: Values, t: Tensor) -> Tensor:
        parts, first, weights = [], 0, self.weights(values)
        for k, (form, spread) in enumerate(zip(self.forms, self.spreads, strict=True)):
            basis = form.basis(double(t), None)
            effect = pt.add(*(weights[first + j] * function for j, function in enumerate(basis)))
            parts.append(effect * (x[..., k] / spread))
            first += len(basis)
        return pt.add(*parts)

    def knots(self) -> Array:
        return np.concatenate([form.knots for form in self.forms])
