"""Gompertz mortality with delayed entry."""

import bayesurv as bsv


def build() -> bsv.ProportionalHazards:
    residents = bsv.datasets.load("channing").query("ageentry < age")
    formula = "Surv(ageentry / 120 - 6, age / 120 - 6, death) ~ gender"
    return bsv.ProportionalHazards(formula, residents, baseline="gompertz")
