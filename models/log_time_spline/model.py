"""A spline hazard in log time, which may jump once."""

import bayesurv as bsv


def build() -> bsv.ProportionalHazards:
    baseline = bsv.MSpline(knots=[60, 500], cuts=[200.5], log_time=True)
    return bsv.ProportionalHazards("Surv(time, status == 2) ~ sex", bsv.datasets.load("lung"), baseline=baseline)
