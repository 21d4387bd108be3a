"""The inverse Gaussian family: the first passage of a Brownian motion with drift.

With ``a, b = √(shape/t)·(t/mean ∓ 1)`` and Mills's ratio ``M``, ``S = φ(a)·(M(a) − M(b))`` and
``1 − S = φ(a)·(M(−a) + M(b))``. In that form nothing overflows.
"""

from __future__ import annotations

import math

import pytensor.tensor as pt

from bayesurv.data.observations import TimeScale
from bayesurv.hazards.family import BuiltinFamily
from bayesurv.numerics.arrays import Tensor
from bayesurv.numerics.special import LOG_SQRT_TWO_PI, double, log
from bayesurv.priors import Prior

_FAR = 60.0


def _mills(x: Tensor) -> Tensor:
    return pt.erfcx(x / double(math.sqrt(2))) * double(math.sqrt(math.pi / 2))


def _log_gap_far(a: Tensor, b: Tensor, log_distance: Tensor) -> Tensor:
    """``log(M(a) − M(b))`` from the series ``1/x − 1/x³ + 3/x⁵ − 15/x⁷``, with ``b − a`` taken out of each term."""
    u, v = 1 / a, 1 / b
    second = u * u + v * (u + v)
    fourth = u * u * second + v**3 * (u + v)
    sixth = u * u * fourth + v**5 * (u + v)
    return log_distance - pt.log(a) - pt.log(b) + pt.log1p(3 * fourth - second - 15 * sixth)


def _hazards(t: Tensor, mean: Tensor, shape: Tensor) -> tuple[Tensor, Tensor]:
    root = pt.exp(log_root := (log(shape) - log(t)) / 2)
    a, b = root * (t / mean - 1), root * (t / mean + 1)
    late, far, log_phi = a > 0, a > _FAR, -a * a / 2 - LOG_SQRT_TWO_PI
    near, beyond = _mills(pt.switch(late, a, -a)), _mills(b)
    series = _log_gap_far(pt.switch(far, a, _FAR), pt.switch(far, b, _FAR), log_root + double(math.log(2)))
    log_gap = pt.switch(far, series, pt.log(pt.switch(late & ~far, near - beyond, 1.0)))
    early = -pt.log1p(-pt.switch(late, 0.0, pt.exp(log_phi) * (near + beyond)))
    return log_root - log(t) + pt.switch(late, -log_gap, log_phi + early), pt.switch(late, -log_phi - log_gap, early)


def _default_priors(scale: TimeScale) -> dict[str, Prior]:
    # The squared coefficient of variation is mean/shape, so the shape ranges twice as widely as a time does.
    return {"shape": Prior("LogNormal", mu=math.log(scale.failure), sigma=scale.doubt(4))}


inverse_gaussian = BuiltinFamily(
    "inverse_gaussian",
    {"mean": "time", "shape": "time"},
    log_hazard=lambda t, mean, shape: _hazards(t, mean, shape)[0],
    cumulative_hazard=lambda t, mean, shape: _hazards(t, mean, shape)[1],
    default_priors=_default_priors,
)
