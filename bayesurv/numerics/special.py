"""Special functions in PyTensor whose values and gradients stay finite in the tails.

A branch that ``switch`` does not choose is still computed, and its gradient is multiplied by zero, so
each branch here is fed an argument at which it is finite.
"""

from __future__ import annotations

import math

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.scalar import Exp, Sigmoid

from bayesurv.numerics.arrays import Tensor

LOG_SQRT_TWO_PI = 0.5 * math.log(2 * math.pi)


def double(x: Tensor) -> Tensor:
    """``x`` as a float64 tensor. PyTensor would keep a Python ``0.5`` or ``2`` in single precision or less."""
    if isinstance(x, pt.TensorVariable):
        return x.astype("float64")
    return pt.constant(np.asarray(x, dtype="float64"))


def take(x: Tensor, positions: Tensor) -> Tensor:
    """``x[..., positions]``. Given a NumPy array, PyTensor would first look at each of its elements in Python."""
    return pt.as_tensor(x)[..., pt.as_tensor(positions)]


def _argument(x: Tensor, function: type) -> Tensor | None:
    """``y``, if ``x`` is that function of ``y``."""
    return x.owner.inputs[0] if x.owner and isinstance(getattr(x.owner.op, "scalar_op", None), function) else None


def log(x: Tensor) -> Tensor:
    """``log x``, where ``log(exp(y))`` is ``y`` itself: neither computed nor able to overflow."""
    exponent = _argument(x := double(x), Exp)
    return pt.log(x) if exponent is None else exponent


def logit(x: Tensor) -> Tensor:
    """``log(x/(1 − x))``, where ``logit(sigmoid(y))`` is ``y`` itself."""
    log_odds = _argument(x := double(x), Sigmoid)
    return pt.log(x) - pt.log1p(-x) if log_odds is None else log_odds


def log_failure(cumulative_hazard: Tensor) -> Tensor:
    """``log(1 − exp(−H))``, the log probability of having failed."""
    return pt.log(-pt.expm1(-cumulative_hazard))


def log1p_over(x: Tensor) -> Tensor:
    """``log(1 + x)/x``, smooth through ``x = 0``."""
    small = pt.abs(x) < 1e-4
    near, far = pt.switch(small, x, 0.0), pt.switch(small, 1.0, x)
    return pt.switch(small, 1 - near * (0.5 - near * (1 - 0.75 * near) / 3), pt.log1p(far) / far)


def log_add_exp(x: Tensor, y: Tensor) -> Tensor:
    """``log(exp(x) + exp(y))``. PyTensor's own relies on a rewrite to stay finite."""
    top = pt.switch(larger := x > y, x, y)
    return top + pt.softplus(pt.switch(pt.isinf(top), -np.inf, pt.switch(larger, y - x, x - y)))


def log_sum_exp(terms: Tensor) -> Tensor:
    """Along the first axis."""
    top = disconnected_grad(pt.maximum(terms.max(axis=0), double(-1e308)))
    return top + pt.log(pt.exp(terms - top).sum(axis=0))


def integrated_exp(slope: Tensor, t: Tensor) -> Tensor:
    """``∫ exp(slope·s) ds`` from 0 to ``t``, smooth through ``slope = 0``."""
    x = slope * t
    small = pt.abs(x) < 1e-4
    near = pt.switch(small, x, 0.0)
    series = t * (1 + near / 2 * (1 + near / 3 * (1 + near / 4)))
    return pt.switch(small, series, pt.expm1(x) / pt.switch(small, 1.0, slope))


def normal_hazards(z: Tensor) -> tuple[Tensor, Tensor]:
    """The log hazard and the cumulative hazard of the standard normal distribution at ``z``."""
    upper = z > 0
    log_scaled_tail = pt.log(pt.erfcx(pt.switch(upper, z, -z) / math.sqrt(2)) / 2)
    half_square = z * z / 2
    log_tail = log_scaled_tail - half_square
    cumulative = pt.switch(upper, -log_tail, -pt.log1p(-pt.exp(log_tail)))
    return pt.switch(upper, -log_scaled_tail, cumulative - half_square) - LOG_SQRT_TWO_PI, cumulative
