"""A spline hazard."""

import bayesurv as bsv


def build() -> bsv.ProportionalHazards:
    baseline = bsv.MSpline(knots=[300])
    return bsv.ProportionalHazards("Surv(time, status == 2) ~ sex", bsv.datasets.load("lung"), baseline=baseline)
