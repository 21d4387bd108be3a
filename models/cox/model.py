"""Cox's model."""

import bayesurv as bsv


def build() -> bsv.Cox:
    return bsv.Cox("Surv(time, status) ~ trt + karno + strata(celltype)", bsv.datasets.load("veteran"))
