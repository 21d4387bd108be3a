"""The beta process with a covariate."""

import bayesurv as bsv


def build() -> bsv.ProportionalHazards:
    return bsv.ProportionalHazards("Surv(time, cens) ~ treat", bsv.datasets.load("gehan"), baseline="beta_process")
