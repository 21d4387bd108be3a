"""A model's draws, with the specification that gives them meaning."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesurv.hazards.parameters import element_names
from bayesurv.inference.convergence import mixing
from bayesurv.inference.draws import Draws
from bayesurv.numerics.arrays import BATCH_ELEMENTS, Array
from bayesurv.numerics.evaluation import batched_function
from bayesurv.numerics.summaries import summarize
from bayesurv.specification import Specification


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws from a specification's posterior, or from its prior."""

    specification: Specification
    draws: Draws

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of chains and of draws in each."""
        return self.draws.size or tuple(next(iter(self.draws.variables.values())).shape[:2])

    @cached_property
    def centred(self) -> list[Array]:
        """The centred values in the order of ``specification.symbols()``, with the chains end to end."""
        spec = self.specification
        arrays = [self.draws.variables[spec.centred_name(name)] for name in spec.symbols()]
        return [array.reshape(-1, *array.shape[2:]) for array in arrays]

    def prediction_values(self, draws: range) -> list[Array]:
        """What the specification's lifetimes need, for some of the draws."""
        centred = [values[draws.start : draws.stop] for values in self.centred]
        return self.specification.prediction_values(centred, self.draws.seed, draws)

    def _joined(self, names: Iterable[str]) -> Array:
        arrays = [self.draws.variables[name].reshape(*self.shape, -1) for name in names]
        return np.concatenate([np.zeros((*self.shape, 0)), *arrays], axis=2)

    def elements(self) -> Array:
        """An array of chain, draw and element of ``summary()``."""
        return self._joined(self.specification.dims)

    def _mixing(self, elements: Array, names: list[str]) -> pd.DataFrame:
        if self.draws.independent:
            count = float(np.prod(self.shape))
            return pd.DataFrame({"ess_bulk": count, "ess_tail": count, "r_hat": 1.0}, index=names)
        return pd.DataFrame(mixing(elements), index=names)

    @cached_property
    def mixing(self) -> pd.DataFrame:
        """ESS and R-hat of each element. Independent draws are all effective, and their chains cannot disagree."""
        return self._mixing(self.elements(), self.specification.element_names)

    @cached_property
    def judged_mixing(self) -> pd.DataFrame:
        """`mixing`, with the sampled values in place of elements that round to 0, 1 or inf and so cannot be ranked."""
        spec, elements = self.specification, self.elements()
        if not (saturated := (np.isinf(elements) | (elements == 0) | (elements == 1)).any(axis=(0, 1))).any():
            return self.mixing
        names = [name for p in spec.parameters for name in element_names(spec.centred_name(p.name), p.dims)]
        sampled = self._joined(spec.centred_name(p.name) for p in spec.parameters)
        usable = (sampled != 0).all(axis=(0, 1)) & ~np.isin(names, self.mixing.index)
        return pd.concat([self.mixing[~saturated], self._mixing(sampled[..., usable], list(np.array(names)[usable]))])

    def summary(self, ci_prob: float) -> pd.DataFrame:
        """Mean, SD, median, interval, ESS and R-hat of each element."""
        elements = self.elements()
        table = pd.DataFrame(
            summarize(elements.reshape(np.prod(self.shape), elements.shape[2]), ci_prob), index=self.mixing.index
        )
        return pd.concat([table, self.mixing], axis=1)

    def effects(self, ci_prob: float) -> pd.DataFrame:
        """Each coefficient on the scale of the regression's own measure."""
        spec = self.specification
        coefficients = self.elements()[..., : len(spec.terms)].reshape(np.prod(self.shape), len(spec.terms))
        summary = summarize(coefficients, ci_prob)
        with np.errstate(over="ignore"):
            ratios = {
                column: np.exp(summary[column]) if spec.priors.ratios else summary[column]
                for column in ("median", "lower", "upper")
            }
        columns = {
            "measure": spec.regression.measure,
            **ratios,
            "prob_positive": (coefficients > 0).mean(axis=0),
        }
        return pd.DataFrame(columns, index=pd.Index(spec.terms, name="term"))

    def pointwise_log_likelihood(self) -> Array:
        """An array of chain, draw and row: the terms that the sampler summed."""
        spec = self.specification
        symbols, rows = spec.symbols(), len(spec.sample.observations)
        function = batched_function(list(symbols.values()), [spec.log_likelihood(symbols)])
        result, step = np.empty((np.prod(self.shape), rows)), max(1, BATCH_ELEMENTS // spec.size)
        for low in range(0, len(result), step):
            result[low : low + step] = function(*(values[low : low + step] for values in self.centred))[0]
        return result.reshape(*self.shape, rows)
