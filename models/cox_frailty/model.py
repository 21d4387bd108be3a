"""Cox's model with a normal effect."""

import bayesurv as bsv


def build() -> bsv.Cox:
    return bsv.Cox("Surv(futime, status) ~ trt + (1 | id)", bsv.datasets.load("retinopathy"))
