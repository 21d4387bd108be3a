"""Recurrence-time sampling."""

import numpy as np

import bayesurv as bsv


def build() -> bsv.AcceleratedFailureTime:
    shares, machine = (np.arange(100) + 0.5) / 100, np.arange(100) % 2
    table = {"time": np.exp(0.4 * machine) * (-np.log1p(-shares)) ** 0.8, "machine": machine}
    return bsv.AcceleratedFailureTime("Surv(time) ~ machine", table, baseline=bsv.RecurrenceTime("weibull"))
