"""The Dirichlet prior."""

import bayesurv as bsv


def build() -> bsv.ProportionalHazards:
    treated = bsv.datasets.load("gehan").query("treat == '6-MP'")
    return bsv.ProportionalHazards("Surv(time, cens) ~ 1", treated, baseline=bsv.DirichletProcess(concentration=1))
