"""Inverse Gaussian frailty."""

import bayesurv as bsv


def build() -> bsv.ProportionalHazards:
    formula = "Surv(futime, status) ~ trt + frailty(id, distribution='inverse_gaussian')"
    return bsv.ProportionalHazards(formula, bsv.datasets.load("retinopathy"), baseline="weibull")
