"""The chart of skewness against the coefficient of variation, on which each two-parameter family is a curve."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesurv import hazards
from bayesurv.drawing.bands import axes, finish, plain, style
from bayesurv.numerics.arrays import Array
from bayesurv.numerics.evaluation import evaluate

LOG_TIMES = np.sinh(np.linspace(-4, 4, 1201))
"""Around a typical lifetime, at which survival curves are read for their moments."""

_FURTHEST = np.array([2.5, 12])
_CURVES: dict[str, tuple[hazards.Family, dict[str, Any]]] = {
    "Weibull": (hazards.weibull, {"shape": np.geomspace(0.4, 20, 60), "scale": 1}),
    "gamma": (hazards.gamma, {"shape": (shapes := np.geomspace(0.15, 200, 60)), "rate": shapes}),
    "log-normal": (hazards.lognormal, {"mu": 0, "sigma": np.geomspace(0.07, 1.3, 60)}),
    "log-logistic": (hazards.loglogistic, {"shape": np.geomspace(3.4, 25, 60), "scale": 1}),
    "inverse Gaussian": (hazards.inverse_gaussian, {"mean": 1, "shape": shapes}),
}


def shape_of(survival: Array) -> Array:
    """The coefficient of variation and the skewness, from curves at `LOG_TIMES`. Without a third moment, NaN."""
    heights = np.array([k * np.exp(k * LOG_TIMES) * survival for k in (1, 2, 3)]) * np.hypot(1, LOG_TIMES) / 150
    first, second, third = heights.sum(axis=-1)
    variance = second - first**2
    with np.errstate(all="ignore"):
        result = np.array([np.sqrt(variance) / first, (third - 3 * first * variance - first**3) / variance**1.5])
    return np.where(heights[2, ..., -1] < 1e-4 * third, result, np.nan)


def family_curves() -> dict[str, Array]:
    """Each family's `shape_of`, along its shape parameter."""
    times = np.exp(LOG_TIMES)[:, None]
    return {
        name: shape_of(np.exp(-evaluate(family(**values).cumulative_hazard(times))[0].T))
        for name, (family, values) in _CURVES.items()
    }


def draw_moments(points: Mapping[str, Array], ax: Any) -> Any:
    """The families' curves, and for each name the median and the central half of its draws of `shape_of`."""
    ax, reach = axes(ax), np.array([1.4, 4.0])
    for k, (name, curve) in enumerate(family_curves().items()):
        ax.plot(*curve, **style(k), label=name, gid="curve", linewidth=1)
    for marker, (name, draws) in zip("os^Dv<>P", points.items(), strict=False):
        low, middle, high = np.quantile(np.nan_to_num(draws, nan=1e300), [0.25, 0.5, 0.75], axis=1)
        if (shown := (middle < _FURTHEST).all()) and (high < 1e100).all():
            errors = np.array([middle - low, high - middle]).T[..., None]
            ax.errorbar(*middle, errors[1], errors[0], "none", color="black", linewidth=0.7)
            reach = np.maximum(reach, np.minimum(1.15 * high, _FURTHEST))
        label = plain(name if name == "data" else f"{name} fit") + " (off the chart)" * (not shown)
        ax.plot(
            *middle[:, None] if shown else ([], []), marker, color="black", fillstyle="none", label=label, gid="curve"
        )
    ax.set(xlim=(0, reach[0]), ylim=(-1, reach[1]))
    return finish(ax, "coefficient of variation", "skewness")
