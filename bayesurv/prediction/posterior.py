"""A model's draws, with the specification that gives them meaning."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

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
        return tuple(next(iter(self.draws.variables.values())).shape[:2])

    @cached_property
    def centred(self) -> list[Array]:
        """The centred values in the order of ``specification.symbols()``, with the chains end to end."""
        spec = self.specification
        arrays = [self.draws.variables[spec.centred_name(name)] for name in spec.symbols()]
        return [array.reshape(-1, *array.shape[2:]) for array in arrays]

    def elements(self, centred: bool = False) -> Array:
        """An array of chain, draw and element of ``summary()``."""
        spec = self.specification
        arrays = [self.draws.variables[spec.centred_name(name) if centred else name] for name in spec.dims]
        return np.concatenate([array.reshape(*self.shape, -1) for array in arrays], axis=2)

    @cached_property
    def mixing(self) -> pd.DataFrame:
        """ESS and R-hat of each element; of its centred value, where the value at zero covariates overflows."""
        elements = self.elements()
        if (overflowed := (np.isinf(elements) | (elements == 0)).any(axis=(0, 1))).any():
            elements[..., overflowed] = self.elements(centred=True)[..., overflowed]
        return pd.DataFrame(mixing(elements), index=self.specification.element_names)

    def summary(self, ci_prob: float) -> pd.DataFrame:
        """Mean, SD, median, interval, ESS and R-hat of each element."""
        elements = self.elements()
        table = pd.DataFrame(summarize(elements.reshape(-1, elements.shape[2]), ci_prob), index=self.mixing.index)
        return pd.concat([table, self.mixing], axis=1)

    def effects(self, ci_prob: float) -> pd.DataFrame:
        """Each coefficient on the scale of the regression's own measure."""
        spec = self.specification
        coefficients = self.elements()[..., : len(spec.terms)].reshape(np.prod(self.shape), -1)
        summary = summarize(coefficients, ci_prob)
        with np.errstate(over="ignore"):
            ratios = {column: np.exp(summary[column]) for column in ("median", "lower", "upper")}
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
        result, step = np.empty((np.prod(self.shape), rows)), max(1, BATCH_ELEMENTS // rows)
        for low in range(0, len(result), step):
            result[low : low + step] = function(*(values[low : low + step] for values in self.centred))[0]
        return result.reshape(*self.shape, rows)
