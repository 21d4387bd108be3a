"""A normal effect under accelerated failure time."""

import bayesurv as bsv


def build() -> bsv.AcceleratedFailureTime:
    formula = "Surv(futime, status) ~ trt + (1 | id)"
    return bsv.AcceleratedFailureTime(formula, bsv.datasets.load("retinopathy"), baseline="lognormal")
