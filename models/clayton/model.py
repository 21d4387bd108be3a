"""Clayton's copula."""

import bayesurv as bsv


def build() -> bsv.Copula:
    margins = bsv.ProportionalHazards(
        "Surv(futime, status) ~ trt", bsv.datasets.load("retinopathy"), baseline="weibull"
    )
    return bsv.Copula(margins, group="id", family="clayton")
