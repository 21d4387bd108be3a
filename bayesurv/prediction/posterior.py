"""A model's draws, with the specification that gives them meaning."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.errors import ModelError
from bayesurv.hazards.parameters import element_names
from bayesurv.inference.convergence import mixing, mixing_with_fixed
from bayesurv.inference.draws import Draws
from bayesurv.numerics.arrays import BATCH_ELEMENTS, Array
from bayesurv.numerics.evaluation import batched_function
from bayesurv.numerics.summaries import summarize
from bayesurv.prediction.later import LaterDraws
from bayesurv.priors.fixed import FixedValue
from bayesurv.specification import Specification
from bayesurv.specification.factors.factor import LikelihoodFactor


def evenly_spaced(count: int, chosen: int) -> Array:
    """The positions of so many among ``count`` draws, from the first to the last."""
    return np.linspace(0, count - 1, chosen).astype(int)


def effect_columns(coefficients: Array, measure: str, ci_prob: float) -> dict[str, Any]:
    """The columns of ``effects()``, from an array of draw and coefficient."""
    summary, ratios = summarize(coefficients, ci_prob), measure.endswith("_ratio")
    with np.errstate(over="ignore"):
        shown = {name: np.exp(summary[name]) if ratios else summary[name] for name in ("median", "lower", "upper")}
    return {"measure": measure, **shown, "prob_positive": (coefficients > 0).mean(axis=0)}


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws from a specification's posterior, or from its prior."""

    specification: Specification
    draws: Draws

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of chains and of draws in each."""
        return self.draws.size or tuple(next(iter(self.draws.variables.values())).shape[:2])

    @property
    def count(self) -> int:
        """The number of draws in all."""
        return math.prod(self.shape)

    @property
    def fitted(self) -> bool:
        """Whether the data had a say, so that something is known of the fitted clusters and of Cox's baseline."""
        return self.draws.seed is not None

    @classmethod
    def at(cls, spec: Specification, centred: Mapping[str, Array]) -> Posterior:
        """One draw, at these centred values."""
        return cls(
            spec, Draws({spec.layout.centred_name(k): value[None, None] for k, value in centred.items()}, size=(1, 1))
        )

    def take(self, chosen: Array) -> Posterior:
        """Some draws, by their positions with the chains end to end, as one chain."""
        variables = {k: v.reshape(self.count, *v.shape[2:])[None, chosen] for k, v in self.draws.variables.items()}
        later = {name: values[chosen] for name, values in self.draws.later.items()}
        return Posterior(
            self.specification,
            replace(self.draws, variables=variables, statistics={}, mixing=None, size=(1, len(chosen)), later=later),
        )

    def subset(self, chosen: Array) -> Posterior:
        """`take`, for rising positions. What comes after the parameters is this posterior's, and is not drawn anew."""
        return self if len(chosen) == self.count else _Subset(self.specification, self.take(chosen).draws, self, chosen)

    def thinned(self, most: int) -> Posterior:
        """No more than so many draws, evenly spaced."""
        return self if self.count <= most else self.take(evenly_spaced(self.count, most))

    def seeded(self, seed: int) -> Posterior:
        """The same draws, from which whatever comes after the parameters can be drawn."""
        return Posterior(self.specification, replace(self.draws, seed=seed))

    def __getstate__(self) -> dict[str, object]:
        return {"specification": self.specification, "draws": self.draws}

    @cached_property
    def centred(self) -> list[Array]:
        """The centred values in the order of ``specification.symbols()``, with the chains end to end."""
        spec = self.specification
        arrays = [self.draws.variables[spec.layout.centred_name(name)] for name in spec.symbols()]
        return [array.reshape(-1, *array.shape[2:]) for array in arrays]

    @cached_property
    def _sources(self) -> dict[str, Array | LaterDraws]:
        return {**dict(zip(self.specification.symbols(), self.centred, strict=True)), **self.draws.later}

    def values(self, names: Iterable[str], draws: slice) -> list[Array]:
        """Some draws of centred values, and of what is drawn after those."""
        for name in set(names) - set(self._sources):
            if self.draws.seed is None:
                raise ModelError(
                    "Cox's baseline has no prior and no parameters, so it gives lifetimes only after fit(). Use "
                    "ProportionalHazards to predict or simulate from a prior or from stated values."
                )
            self._sources[name] = LaterDraws(self.specification, name, self.centred, self.count, self.draws.seed)
        return [self._sources[name][draws] for name in names]

    def _joined(self, names: Iterable[str]) -> Array:
        arrays = [self.draws.variables[name].reshape(*self.shape, -1) for name in names]
        return np.concatenate([np.zeros((*self.shape, 0)), *arrays], axis=2)

    def elements(self) -> Array:
        """An array of chain, draw and element of ``summary()``."""
        return self._joined(self.specification.layout.dims)

    def _mixing(self, elements: Array, names: list[str]) -> pd.DataFrame:
        if self.draws.independent:
            count = float(np.prod(self.shape))
            return pd.DataFrame({"ess_bulk": count, "ess_tail": count, "r_hat": 1.0}, index=names)
        fixes = any(isinstance(prior, FixedValue) for *_, prior in self.specification.priors.elements())
        measure = mixing_with_fixed if fixes else mixing
        return pd.DataFrame(measure(self.draws.as_run(elements)), index=names)

    @cached_property
    def mixing(self) -> pd.DataFrame:
        """ESS and R-hat of each element. Independent draws are all effective, and their chains cannot disagree."""
        if self.draws.mixing is not None:
            return pd.DataFrame(self.draws.mixing, index=self.specification.element_names)
        return self._mixing(self.elements(), self.specification.element_names)

    @cached_property
    def judged_mixing(self) -> pd.DataFrame:
        """`mixing`, with the sampled values in place of elements that round to 0, 1 or inf and so cannot be ranked."""
        spec, elements = self.specification, self.elements()
        if not (saturated := (np.isinf(elements) | (elements == 0) | (elements == 1)).any(axis=(0, 1))).any():
            return self.mixing
        names = [name for p in spec.parameters for name in element_names(spec.layout.centred_name(p.name), p.dims)]
        sampled = self._joined(spec.layout.centred_name(p.name) for p in spec.parameters)
        usable = (sampled != 0).all(axis=(0, 1)) & ~np.isin(names, self.mixing.index)
        return pd.concat([self.mixing[~saturated], self._mixing(sampled[..., usable], list(np.array(names)[usable]))])

    def summary(self, ci_prob: float) -> pd.DataFrame:
        """Mean, SD, median, interval, ESS and R-hat of each element."""
        elements = self.elements()
        table = pd.DataFrame(
            summarize(elements.reshape(np.prod(self.shape), elements.shape[2]), ci_prob), index=self.mixing.index
        )
        return pd.concat([table, self.mixing], axis=1)

    def _effect_rows(self, name: str, labels: list[str], measure: str, ci_prob: float) -> pd.DataFrame:
        vector = self._joined([name] if labels else [])
        coefficients = vector[..., -len(labels) :].reshape(self.count, len(labels))  # without any intercept
        return pd.DataFrame(effect_columns(coefficients, measure, ci_prob), index=pd.Index(labels, name="term"))

    def effects(self, ci_prob: float) -> pd.DataFrame:
        """Each coefficient on the scale of the regression's own measure, then the odds ratios of being cured."""
        spec = self.specification
        main = self._effect_rows("coef", list(spec.terms), spec.regression.measure, ci_prob)
        if not (labels := [f"cure[{term}]" for term in spec.hazard.predictors.cure_effects]):
            return main
        cure = self._effect_rows("cure", labels, "odds_ratio", ci_prob)
        return pd.concat([main, cure]) if len(main) else cure

    def _log_likelihood_chunks(self, factor: LikelihoodFactor) -> Iterator[Array]:
        """The terms that the sampler summed, as arrays of draw and unit, a few draws at a time."""
        spec = self.specification
        symbols, step = spec.symbols(), max(1, BATCH_ELEMENTS // spec.size)
        function = batched_function(list(symbols.values()), [factor.log_likelihood(symbols)])
        for low in range(0, self.count, step):
            (terms,) = function(*(values[low : low + step] for values in self.centred))
            yield np.broadcast_to(terms, (min(step, self.count - low), terms.shape[1]))

    def pointwise_log_likelihood(self, factor: LikelihoodFactor | None = None) -> Array:
        """A factor's terms, by default those of the lifetimes, as an array of chain, draw and unit."""
        factor = factor or self.specification.lifetimes
        result, done = np.empty((self.count, len(factor.units.labels))), 0
        for chunk in self._log_likelihood_chunks(factor):
            result[done : (done := done + len(chunk))] = chunk
        return result.reshape(*self.shape, -1)

    def total_log_likelihood(self) -> Array:
        """The sum over all factors, for each draw."""
        each = map(self._log_likelihood_chunks, self.specification.factors)
        return np.sum([np.concatenate([chunk.sum(axis=1) for chunk in chunks]) for chunks in each], axis=0)


@dataclass(frozen=True, eq=False)
class _Subset(Posterior):
    whole: Posterior
    chosen: Array

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"whole": self.whole, "chosen": self.chosen}

    def values(self, names: Iterable[str], draws: slice) -> list[Array]:
        def later(name: str) -> Array:
            return np.concatenate([self.whole.values([name], slice(k, k + 1))[0] for k in self.chosen[draws]])

        return [self._sources[name][draws] if name in self._sources else later(name) for name in names]
