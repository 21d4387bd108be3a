"""A linear hazard."""

import bayesurv as bsv


def build() -> bsv.ProportionalHazards:
    lung = bsv.datasets.load("lung")
    return bsv.ProportionalHazards("Surv(time / 365, status == 2) ~ sex", lung, baseline="linear_hazard")
