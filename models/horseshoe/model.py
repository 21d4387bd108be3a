"""The regularised horseshoe."""

import bayesurv as bsv


def build() -> bsv.Cox:
    recurrences = bsv.datasets.load("colon").query("etype == 1")
    formula = "Surv(time, status) ~ sex + age + obstruct + perfor + adhere + extent + surg + node4"
    return bsv.Cox(formula, recurrences, priors={"coef": bsv.Horseshoe(expected=2)})
