"""The coefficients that change with time, and the lifetimes that they make."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.design import Covariates
from bayesurv.data.sample import Sample
from bayesurv.errors import FormulaError, ModelError, listing
from bayesurv.hazards.baseline import Baseline, Values
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Link, Parameter
from bayesurv.hazards.time_forms import TimeForm, time_form, varying_span
from bayesurv.hazards.varying import Multiplied, SmoothEffect, SteppedEffect
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.evaluation import evaluate
from bayesurv.numerics.roots import FOREVER
from bayesurv.numerics.special import double
from bayesurv.priors import Prior

MOST_CELLS = 20_000_000


@dataclass(frozen=True, eq=False)
class TimeEffect:
    """One design column's ``Σ β[first + k]·g_k(t)``, with the position of its rate of decay if it has one."""

    column: int
    form: TimeForm
    first: int
    decay: int | None

    def at(self, values: Values, t: Tensor) -> Tensor:
        """What is added to the column's own coefficient at ``t``."""
        basis = self.form.basis(t, None if self.decay is None else values["decay"][self.decay])
        return pt.add(*(values["coef"][self.first + k] * function for k, function in enumerate(basis)))


@dataclass(frozen=True, eq=False)
class TimeEffects:
    """A model's varying effects. Their coefficients, called ``names``, follow those of the design in ``coef``."""

    effects: tuple[TimeEffect, ...]
    names: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    forms: tuple[TimeForm, ...]
    landmarks: Array
    """The first time at which an effect may change, the deciles of the failure times, and the last time."""

    @classmethod
    def of(cls, sample: Sample) -> TimeEffects:
        """From the formula's ``varying()`` terms."""
        seen, terms = sample.observations, sample.design.formula.varying
        landmarks = (
            np.insert(varying_span(seen), 1, seen.failure_quantiles(np.linspace(0, 1, 11))) if terms else np.zeros(0)
        )
        return cls.with_forms(sample, tuple(time_form(term.options, seen) for term in terms), landmarks)

    @classmethod
    def with_forms(cls, sample: Sample, forms: tuple[TimeForm, ...], landmarks: Array) -> TimeEffects:
        """From a settled form for each of those terms."""
        design, seen = sample.design, sample.observations
        effects: list[TimeEffect] = []
        names: list[str] = []
        decaying: list[str] = []
        for term, form in zip(design.formula.varying, forms, strict=True):
            decay = len(decaying)
            for column in design.columns_of(term.factor):
                if any(effect.column == column for effect in effects):
                    raise FormulaError(f"{term.factor} is in two varying() terms. Keep one.")
                effects.append(TimeEffect(column, form, len(design.names) + len(names), decay if form.decays else None))
                names += [f"{design.names[column]}:{label}" for label in form.labels]
            decaying += [str(term.factor)] * form.decays
        if clash := set(names).intersection(design.names):
            raise FormulaError(
                f"A varying effect and a term of the design are both named {listing(clash)}. Rename the column."
            )
        if not decaying:
            return cls(tuple(effects), tuple(names), (), forms, landmarks)
        rate = 1 / seen.time_scale.failure
        decay_parameter = Parameter(
            "decay", Link.LOG, rate, Prior("LogNormal", mu=math.log(rate), sigma=1), dims={"decaying": decaying}
        )
        return cls(tuple(effects), tuple(names), (decay_parameter,), forms, landmarks)

    @property
    def columns(self) -> list[int]:
        """The design columns whose effects vary."""
        return [effect.column for effect in self.effects]

    def exponent(self, values: Values, z: Tensor, t: Tensor) -> Tensor:
        """``z·f(t)``, where ``z`` has the values of `columns` along its last axis."""
        return pt.add(*(effect.at(values, double(t)) * z[..., k] for k, effect in enumerate(self.effects)))

    def _edges(self, bare: Lifetime, stepped: bool, discrete: bool) -> Array:
        """Panels on which the multiplier is constant, or on which six nodes integrate the hazard to seven digits."""
        knots = np.concatenate([effect.form.knots for effect in self.effects])
        breaks = np.zeros(0) if (column := bare.breaks()) is None else evaluate(column)[0].ravel()
        if stepped:
            return np.unique(np.maximum(np.append(knots, breaks if discrete else []), 1 / FOREVER))
        start, *deciles, end = self.landmarks
        first = max(deciles[0], start)
        spaced = [
            np.geomspace(a, b, 1 + math.ceil(math.log(b / a, ratio)))
            for a, b, ratio in ((start, first, 32), (first, end, 3))
        ]
        edges = np.concatenate([[start, end], *spaced, deciles, knots, breaks, np.linspace(start, end, 6)])
        return np.unique(edges[(edges >= start) & (edges <= end)])

    def wrap(
        self, baseline: Baseline, values: Values, covariates: Covariates, reference: Array, stratified: bool
    ) -> Lifetime:
        """The baseline of each row, times that row's multiplier."""

        def multiplied(z: Tensor, stratum: Tensor) -> Multiplied:
            exponent: Callable[[Tensor], Tensor] = lambda t: self.exponent(values, z, t)  # noqa: E731
            return Multiplied(baseline.lifetime(values, stratum if stratified else None), exponent)

        z, stratum = covariates.matrix[:, self.columns] - reference[self.columns], covariates.stratum
        rows = patterns = multiplied(z, stratum)
        stepped = baseline.discrete or all(effect.form.stepwise for effect in self.effects)
        edges = self._edges(rows.baseline, stepped, baseline.discrete)
        if isinstance(z, np.ndarray):
            _, first, pattern = np.unique(np.column_stack([z, stratum]), axis=0, return_index=True, return_inverse=True)
            refuse_too_many_cells(len(first), len(edges))
            patterns, pattern = multiplied(z[first], stratum[first]), pattern.ravel()
        else:
            pattern = pt.arange(z.shape[0])
        return (SteppedEffect if stepped else SmoothEffect)(rows, patterns, pattern, edges)


def refuse_too_many_cells(patterns: int, times: int) -> None:
    """A varying effect is tabulated for each distinct value of its covariates at each of some times."""
    if patterns * times > MOST_CELLS:
        raise ModelError(
            f"The covariates in varying() take {patterns:,} distinct values, each needed at {times:,} times, and the "
            f"limit is {MOST_CELLS:,} such pairs. Round or group the covariates."
        )
