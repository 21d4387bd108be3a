"""A constant hazard."""

import bayesurv as bsv


def build() -> bsv.ProportionalHazards:
    return bsv.ProportionalHazards("Surv(time, cens) ~ treat", bsv.datasets.load("gehan"), baseline="exponential")
