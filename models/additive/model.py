"""Additive hazards."""

import bayesurv as bsv


def build() -> bsv.AdditiveHazards:
    lung = bsv.datasets.load("lung")
    pieces = bsv.PiecewiseConstant([0.5, 1], "independent")
    return bsv.AdditiveHazards("Surv(time / 365, status == 2) ~ sex", lung, baseline=pieces, baseline_at={"sex": 1})
