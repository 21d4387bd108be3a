"""Lomax lifetimes."""

import bayesurv as bsv


def build() -> bsv.AcceleratedFailureTime:
    recurrences = bsv.datasets.load("colon").query("etype == 1")
    return bsv.AcceleratedFailureTime("Surv(time / 365, status) ~ node4", recurrences, baseline="lomax")
