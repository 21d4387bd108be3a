"""An effect that changes smoothly with time."""

import bayesurv as bsv


def build() -> bsv.Cox:
    return bsv.Cox("Surv(time, status) ~ varying(karno, form='smooth')", bsv.datasets.load("veteran"))
