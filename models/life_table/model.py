"""Relative survival."""

import bayesurv as bsv


def build() -> bsv.ProportionalHazards:
    population = bsv.LifeTable(bsv.datasets.load("us_life"), age="age", year="dxyr", by="sex", unit="months")
    return bsv.ProportionalHazards(
        "Surv(futime, death) ~ sex", bsv.datasets.load("mgus2"), baseline="weibull", background=population
    )
