"""An effect that changes with time."""

import bayesurv as bsv


def build() -> bsv.Cox:
    return bsv.Cox("Surv(time, status) ~ varying(karno, form='log')", bsv.datasets.load("veteran"))
