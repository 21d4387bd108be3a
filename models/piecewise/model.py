"""A piecewise-constant hazard with a covariate that changes."""

import bayesurv as bsv


def build() -> bsv.ProportionalHazards:
    formula, baseline = "Surv(start, stop, event) ~ age + transplant", bsv.PiecewiseConstant(cuts=[20, 60, 200])
    return bsv.ProportionalHazards(formula, bsv.datasets.load("heart"), baseline=baseline, subject="id")
