"""A transferred origin."""

import bayesurv as bsv


def build() -> bsv.TransferredOrigin:
    patients = bsv.datasets.load("mgus2")
    return bsv.TransferredOrigin("Surv(age / 10, age / 10 + futime / 120, death) ~ sex", patients)
