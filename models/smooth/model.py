"""A smooth effect."""

import bayesurv as bsv


def build() -> bsv.Cox:
    return bsv.Cox("Surv(futime, death) ~ age + sex + s(hgb)", bsv.datasets.load("mgus2").dropna(subset="hgb"))
