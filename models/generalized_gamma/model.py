"""The generalised gamma."""

import bayesurv as bsv


def build() -> bsv.AcceleratedFailureTime:
    formula = "Surv(time / 365, status == 2) ~ sex"
    return bsv.AcceleratedFailureTime(formula, bsv.datasets.load("lung"), baseline="generalized_gamma")
