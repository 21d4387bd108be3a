"""An accumulated clock."""

import bayesurv as bsv


def build() -> bsv.AcceleratedFailureTime:
    formula = "Surv(start, stop, event) ~ age + transplant"
    return bsv.AcceleratedFailureTime(formula, bsv.datasets.load("heart"), baseline="loglogistic", subject="id")
