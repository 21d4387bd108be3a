"""A trial with a registry's counts."""

import pandas as pd

import bayesurv as bsv


def build() -> bsv.ProportionalHazards:
    registry = pd.DataFrame(
        {"start": [1000, 2000, 3500], "stop": [2000, 3500, 5500], "n": [150, 90, 40], "r": [105, 62, 26], "trt": "A"}
    )
    return bsv.ProportionalHazards(
        "Surv(futime, death) ~ trt", bsv.datasets.load("myeloid"), baseline="weibull", external=registry
    )
