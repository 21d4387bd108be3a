"""Inverse Gaussian lifetimes."""

import bayesurv as bsv


def build() -> bsv.AcceleratedFailureTime:
    return bsv.AcceleratedFailureTime(
        "Interval(lower, upper) ~ treat", bsv.datasets.load("bcdeter"), baseline="inverse_gaussian"
    )
