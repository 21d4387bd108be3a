"""Normal lifetimes."""

import bayesurv as bsv


def build() -> bsv.AcceleratedFailureTime:
    residents = bsv.datasets.load("channing").query("ageentry < age")
    return bsv.AcceleratedFailureTime("Surv(ageentry / 12, age / 12, death) ~ 1", residents, baseline="normal")
