"""Gompertz–Makeham mortality."""

import bayesurv as bsv


def build() -> bsv.ProportionalHazards:
    formula = "Surv(age / 10, age / 10 + futime / 120, death) ~ sex"
    return bsv.ProportionalHazards(formula, bsv.datasets.load("mgus2"), baseline="gompertz_makeham")
