"""Weibull accelerated failure time."""

import bayesurv as bsv


def build() -> bsv.AcceleratedFailureTime:
    return bsv.AcceleratedFailureTime("Surv(time, status == 2) ~ age + sex", bsv.datasets.load("lung"))
