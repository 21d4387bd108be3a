"""A Royston–Parmar spline."""

import bayesurv as bsv


def build() -> bsv.ProportionalHazards:
    recurrence = bsv.datasets.load("colon").query("etype == 1")
    return bsv.ProportionalHazards(
        "Surv(time / 365, status) ~ rx + node4", recurrence, baseline=bsv.RoystonParmar(df=3)
    )
