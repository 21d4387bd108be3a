"""Excess mortality."""

import numpy as np

import bayesurv as bsv


def build() -> bsv.ProportionalHazards:
    lung = bsv.datasets.load("lung")
    lung["expected"] = np.exp(0.09 * (lung.age + lung.time / 365) - 9.7)
    return bsv.ProportionalHazards(
        "Surv(time / 365, status == 2) ~ sex", lung, baseline="weibull", background="expected"
    )
