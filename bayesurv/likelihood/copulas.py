"""Copulas that join survival functions, written in the margins' cumulative hazards.

A cluster's term is the log of ``C(exp(−H1), exp(−H2), …)``, differentiated and negated once in the ``H`` of each member
that failed. Adding those members' log hazards gives the cluster's log-likelihood. Members run along the last axis.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayesurv.hazards.frailties.gamma import GammaFrailty
from bayesurv.hazards.frailties.law import Sampler
from bayesurv.hazards.parameters import Link, Parameter
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.bivariate_normal import log_bivariate_cdf, log_normal_cdf, normal_score
from bayesurv.numerics.evaluation import NumpyFunction
from bayesurv.numerics.quadrature import gauss_legendre
from bayesurv.numerics.roots import invert
from bayesurv.numerics.segments import Segments, scatter
from bayesurv.numerics.special import double, integrated_exp, log1p_over, log_add_exp, take
from bayesurv.priors import Prior

_LEAST = 1e-290


@dataclass(frozen=True)
class Copula(ABC):
    """A family of copulas at one value of its parameter."""

    value: Tensor

    parameter: ClassVar[Parameter]
    largest: ClassVar[float] = np.inf

    @abstractmethod
    def log_terms(self, clusters: Segments, cumulative: Tensor, failed: Array) -> Tensor:
        """Each cluster's term."""

    @abstractmethod
    def tau(self) -> Tensor:
        """Kendall's τ between two members."""

    @abstractmethod
    def sampler(self, clusters: Segments, survived: Tensor) -> Sampler:
        """Draws how much more cumulative hazard each member lives through, given that all survived ``survived``."""


class Clayton(Copula):
    """``C = (Σ S^−θ − n + 1)^(−1/θ)``: a gamma frailty of variance ``θ`` on the hazards ``(exp(θH) − 1)/θ``."""

    parameter = replace(GammaFrailty.parameter, name="theta")

    def log_terms(self, clusters: Segments, cumulative: Tensor, failed: Array) -> Tensor:
        theta, events = self.value, clusters.count(failed)
        # Where exp(θH) would overflow, the ones in the sum no longer count, and a common factor comes out of it.
        common = disconnected_grad(pt.maximum(clusters.max(cumulative) - 300 / pt.maximum(theta, double(_LEAST)), 0.0))
        exposure = clusters.sum(integrated_exp(theta, cumulative - take(common, clusters.codes)))
        moment = GammaFrailty(theta).log_moment(events, exposure) - (1 + theta * events) * common
        return moment + theta * clusters.sum(cumulative * failed) if failed.any() else moment

    def tau(self) -> Tensor:
        return GammaFrailty(self.value).tau()

    def sampler(self, clusters: Segments, survived: Tensor) -> Sampler:
        exposure = clusters.sum(integrated_exp(self.value, survived))
        graphs, draw_frailties = GammaFrailty(self.value).sampler(np.zeros(len(clusters.sizes)), exposure)

        def draw(theta: Array, exposure: Array, survived: Array, rng: np.random.Generator) -> Array:
            log_frailty, theta = (
                draw_frailties(theta, exposure, rng)[:, clusters.codes],
                np.maximum(theta[:, None], 1e-30),
            )
            wear = np.log(theta * rng.standard_exponential(survived.shape)) - log_frailty - theta * survived
            return np.asarray(np.logaddexp(0, wear) / theta)

        return [*graphs, survived], draw


def pair_positions(clusters: Segments, failed: Array) -> tuple[Array, Array]:
    """Each cluster's two members, one that failed first. A singleton is both."""
    order, starts = np.lexsort((~failed, clusters.codes)), np.cumsum(clusters.sizes) - clusters.sizes
    return order[starts], order[starts + clusters.sizes - 1]


class PairCopula(Copula):
    """A copula that is given by its three terms for a pair, symmetric in the members."""

    largest = 2

    @abstractmethod
    def _terms(self, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The terms when neither member failed, the first did, and both did."""

    def _floored_terms(self, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return self._terms(pt.maximum(a, double(_LEAST)), pt.maximum(b, double(_LEAST)))

    def log_terms(self, clusters: Segments, cumulative: Tensor, failed: Array) -> Tensor:
        first, second = pair_positions(clusters, failed)
        kinds = np.where(clusters.sizes == 1, -1, clusters.count(failed)).astype(int)
        chosen = {kind: np.flatnonzero(kinds == kind) for kind in np.unique(kinds).tolist()}
        parts = [
            self._floored_terms(take(cumulative, first[rows]), take(cumulative, second[rows]))[kind]
            if kind >= 0
            else -cumulative[..., first[rows]]
            for kind, rows in chosen.items()
        ]
        return scatter(parts, list(chosen.values()))

    def sampler(self, clusters: Segments, survived: Tensor) -> Sampler:
        """One member given that the other survived, then the other given that failure."""
        first, second = (rows[clusters.sizes == 2] for rows in pair_positions(clusters, clusters.codes < 0))
        inputs = [pt.dmatrix() for _ in range(3)]
        terms = type(self)(inputs[0])._floored_terms(*inputs[1:])
        leading, following = (NumpyFunction(inputs, terms[k : k + 2]) for k in (0, 1))

        def draw(value: Array, survived: Array, rng: np.random.Generator) -> Array:
            result, value = (
                rng.standard_exponential(survived.shape),
                np.broadcast_to(value[:, None], (len(survived), len(first))),
            )

            def solve(function: NumpyFunction, rows: Array, other: Array, order: int) -> None:
                origin = function(value, *(0 * other, other)[::order])[0]

                def hazards(x: Array) -> tuple[Array, Array]:
                    level, slope = function(value, *(np.minimum(x, 1e6), other)[::order])
                    return slope - level, origin - level

                result[:, rows] = invert(hazards, result[:, rows], survived[:, rows], 1.0) - survived[:, rows]

            if first.size:
                solve(leading, first, survived[:, second], 1)
                solve(following, second, survived[:, first] + result[:, first], -1)
            return result

        return [self.value, survived], draw


class Gumbel(PairCopula):
    """``C = exp(−(H1^θ + H2^θ)^(1/θ))``, for ``θ ≥ 1``."""

    parameter = Parameter("theta", Link.LOG_EXCESS, 1.3, Prior("Pareto", alpha=2, m=1), local=True)

    def _terms(self, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        theta, log_a, log_b = self.value, pt.log(a), pt.log(b)
        log_norm = log_add_exp(theta * log_a, theta * log_b) / theta
        norm = pt.exp(log_norm)
        one = (theta - 1) * (log_a - log_norm) - norm
        return -norm, one, one + (theta - 1) * (log_b - log_norm) + pt.log1p((theta - 1) / norm)

    def tau(self) -> Tensor:
        return 1 - 1 / self.value


class Frank(PairCopula):
    """``C = −log(1 + (exp(−θu) − 1)(exp(−θv) − 1)/(exp(−θ) − 1))/θ``. A negative ``θ`` is negative dependence."""

    parameter = Parameter("theta", Link.IDENTITY, 1.0, Prior("StudentT", nu=3, mu=0, sigma=6), unit=3.0)

    def _terms(self, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        theta, u, v = self.value, pt.exp(-a), pt.exp(-b)
        # With g(u) = ∫ exp(−θx) dx up to u, the logarithm's argument 1 + x is also a sum of positive terms.
        log_gu, log_gv = (pt.log(integrated_exp(-theta * s, double(1))) - h for s, h in ((u, a), (v, b)))
        log_g1 = pt.log(integrated_exp(-theta, double(1)))
        log_product = log_gu + log_gv - log_g1
        parts = pt.exp(log_gv - theta * u) + pt.exp(-theta * v) * integrated_exp(-theta, -pt.expm1(-b))
        x, log_argument = -theta * pt.exp(log_product), pt.log(parts) - log_g1
        near = x > -0.5
        ratio = pt.switch(near, log1p_over(pt.switch(near, x, 0.0)), log_argument / pt.switch(near, -1.0, x))
        one = -theta * u - a - log_g1 - log_argument
        return log_product + pt.log(ratio), one + log_gv, one - theta * v - b - log_argument

    def tau(self) -> Tensor:
        nodes, weights = gauss_legendre(64)
        small = pt.abs(self.value) < 1e-2
        theta = pt.switch(small, 1.0, self.value)
        debye = (weights * (theta * nodes / 2 / pt.tanh(theta * nodes / 2) - 1)).sum()
        return pt.switch(small, self.value / 9 - self.value**3 / 900, 4 * debye / theta)


class Gaussian(PairCopula):
    """The members' normal scores have correlation ``rho``."""

    parameter = Parameter("rho", Link.CORRELATION, 0.1, Prior("Uniform", lower=-1, upper=1))

    def _terms(self, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        rho, x, y = self.value, normal_score(-a), normal_score(-b)
        spread = pt.sqrt(1 - rho * rho)
        residual = (y - rho * x) / spread
        both = (y * y - residual * residual) / 2 - pt.log(spread) - a - b
        return log_bivariate_cdf(x, y, rho), log_normal_cdf(residual) - a, both

    def tau(self) -> Tensor:
        return pt.arcsin(self.value) * np.float64(2 / np.pi)


COPULAS: dict[str, type[Copula]] = {"clayton": Clayton, "gumbel": Gumbel, "frank": Frank, "gaussian": Gaussian}
