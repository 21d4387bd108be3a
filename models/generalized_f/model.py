"""Generalised F."""

import bayesurv as bsv


def build() -> bsv.AcceleratedFailureTime:
    return bsv.AcceleratedFailureTime(
        "Surv(time, status) ~ karno", bsv.datasets.load("veteran"), baseline="generalized_f"
    )
