"""Effects that share an estimated spread."""

import bayesurv as bsv


def build() -> bsv.Cox:
    recurrences = bsv.datasets.load("colon").query("etype == 1")
    pooled = bsv.Prior("Normal", mu=0, sigma=bsv.Prior("HalfNormal", sigma=0.5))
    return bsv.Cox("Surv(time, status) ~ obstruct + perfor + adhere + surg", recurrences, priors={"coef": pooled})
