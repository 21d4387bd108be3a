"""A treatment effect that differs between centres."""

import bayesurv as bsv


def build() -> bsv.ProportionalHazards:
    formula = "Surv(y, uncens) ~ trt + (1 + trt || center)"
    return bsv.ProportionalHazards(formula, bsv.datasets.load("eortc"), baseline="weibull")
