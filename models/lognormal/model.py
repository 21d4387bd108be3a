"""Log-normal lives from single inspections."""

import pandas as pd

import bayesurv as bsv


def build() -> bsv.AcceleratedFailureTime:
    turbine = bsv.datasets.load("turbine")
    cracked = turbine.assign(lower=0, upper=turbine.hours, wheels=turbine.failed)
    sound = turbine.assign(lower=turbine.hours, upper=float("inf"), wheels=turbine.inspected - turbine.failed)
    wheels = pd.concat([cracked, sound])
    return bsv.AcceleratedFailureTime("Interval(lower, upper) ~ 1", wheels, baseline="lognormal", weights="wheels")
