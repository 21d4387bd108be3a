"""Marshall–Olkin shocks."""

import bayesurv as bsv


def build() -> bsv.MarshallOlkin:
    own = bsv.ProportionalHazards("Surv(futime, status) ~ 1", bsv.datasets.load("retinopathy"), baseline="exponential")
    return bsv.MarshallOlkin(own, group="id", margin="trt")
