"""A cured share."""

import bayesurv as bsv


def build() -> bsv.AcceleratedFailureTime:
    table = bsv.datasets.load("colon").query("etype == 1").assign(treated=lambda t: t.rx == "Lev+5FU")
    formula = "Surv(time / 365, status) ~ treated"
    return bsv.AcceleratedFailureTime(formula, table, baseline="lognormal", cure="~ treated")
