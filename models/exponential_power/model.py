"""Exponential power lifetimes."""

import bayesurv as bsv


def build() -> bsv.AcceleratedFailureTime:
    lung = bsv.datasets.load("lung")
    return bsv.AcceleratedFailureTime("Surv(time / 365, status == 2) ~ sex", lung, baseline="exponential_power")
