"""Tells apart components of one family, which the likelihood cannot, by keeping one of their parameters in order."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesurv.data.observations import Observations
from bayesurv.errors import DataWarning, ModelError, warn
from bayesurv.hazards.baseline import Values
from bayesurv.hazards.combinations.combination import Several
from bayesurv.hazards.family import Family
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Dims, Kind, Link, Parameter
from bayesurv.hazards.regressions import Regression
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.priors import Prior


@dataclass(frozen=True)
class _Step:
    """From one component's parameter to the next one's: a ratio above 1, or a positive gap. Rates step down."""

    earlier: str
    later: str
    kind: Kind

    @property
    def name(self) -> str:
        return f"{self.later}_{'ratio' if self.kind.positive else 'gap'}"

    def parameter(self, replaced: Parameter) -> Parameter:
        if self.kind.positive:
            prior = Prior("Pareto", alpha=0.5 if self.kind.power else 1, m=1)
            return Parameter(self.name, Link.LOG_EXCESS, 3.0, prior)
        return Parameter(self.name, Link.LOG, replaced.unit, Prior("Exponential", scale=2 * replaced.unit))

    def forward(self, earlier: Tensor, step: Tensor) -> Tensor:
        if not self.kind.positive:
            return earlier + step
        return earlier / step if self.kind.power < 0 else earlier * step

    def backward(self, earlier: Array, later: Array) -> Array:
        if not self.kind.positive:
            return np.asarray(later - earlier)
        return np.asarray(earlier / later if self.kind.power < 0 else later / earlier)


@dataclass(frozen=True, eq=False)
class Exchangeable(Several):
    """Components that could swap places. A later one's ordered parameter is derived from the step that leads to it."""

    ordered: bool = True

    @abstractmethod
    def _candidates(self, kinds: Mapping[str, Kind]) -> list[str]:
        """The parameters by which two members of a family can be ordered, the best first."""

    @property
    def multimodal(self) -> bool:
        return True

    @cached_property
    def _steps(self) -> list[_Step]:
        steps, latest = [], dict[str, str]()
        for prefix, part in self.parts.items():
            if self.ordered and (before := latest.get(kind := part.describe())):
                if not isinstance(part, Family) or not (names := self._candidates(part.kinds)):
                    raise ModelError(
                        f"Nothing tells two components {kind} apart in a {self.name.replace('_', ' ')}. Use different "
                        "families, or pass ordered=False and state priors that separate them."
                    )
                steps.append(_Step(before + names[0], prefix + names[0], part.kinds[names[0]]))
            latest[part.describe()] = prefix
        return steps

    def _expanded(self, values: Values) -> dict[str, Tensor]:
        every = dict(values)
        for step in self._steps:
            every[step.later] = step.forward(every[step.earlier], every[step.name])
        return every

    def _lifetimes(self, values: Values, stratum: Tensor | None) -> list[Lifetime]:
        return super()._lifetimes(self._expanded(values), stratum)

    def declare(self, observations: Observations) -> list[Parameter]:
        steps, first = {step.later: step for step in self._steps}, {step.earlier: step for step in self._steps}

        def ordered(p: Parameter) -> Parameter:
            if p.name in steps:
                return steps[p.name].parameter(p)
            back = (
                first[p.name].forward(p.start, 0.6 if p.link is Link.LOG else -p.unit / 2)
                if p.name in first
                else p.start
            )
            return replace(p, start=back)

        return [ordered(p) for p in super().declare(observations)]

    def absorb(self, regression: Regression, values: Values, eta: Tensor) -> dict[str, Tensor] | None:
        if (moved := super().absorb(regression, self._expanded(values), eta)) is None:
            return None
        for step in self._steps:
            if moved.pop(step.later, None) is None:
                continue
            if not regression.stretches_time:
                return None
            if not (step.kind.positive or step.kind.logarithmic):
                moved[step.name] = step.kind.stretched(values[step.name], eta)
        return moved

    def derived(self) -> dict[str, Dims]:
        return {step.later: {} for step in self._steps} | super().derived()

    def derive(self, values: Values) -> dict[str, Tensor]:
        every = self._expanded(values)
        return {step.later: every[step.later] for step in self._steps} | super().derive(every)

    def underive(self, stated: Mapping[str, Array]) -> dict[str, Array]:
        known = [step for step in self._steps if stated.keys() >= {step.earlier, step.later}]
        return {s.name: s.backward(stated[s.earlier], stated[s.later]) for s in known} | super().underive(stated)

    def check_priors(self, stated: frozenset[str]) -> None:
        super().check_priors(stated | {step.later for step in self._steps if step.name in stated})

    def check_maximum(self, observations: Observations) -> None:
        super().check_maximum(observations)
        if observations.exact.any() and any(len(part.declare(observations)) > 1 for part in self.parts.values()):
            warn(
                f"The likelihood of a {self.name.replace('_', ' ')} can be unbounded, since a component may shrink "
                "onto one failure. This is the highest ordinary maximum that searches from several starts found.",
                DataWarning,
            )
