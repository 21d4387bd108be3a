"""Between additive and proportional hazards."""

import bayesurv as bsv


def build() -> bsv.AdditiveHazards:
    recurrences = bsv.datasets.load("colon").query("etype == 1")
    options = {"baseline": bsv.PiecewiseConstant([0.2, 2, 4], "independent"), "baseline_at": {"node4": 0}}
    return bsv.AdditiveHazards("Surv(time / 365, status) ~ node4", recurrences, power=0.5, **options)
