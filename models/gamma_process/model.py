"""The gamma process."""

import bayesurv as bsv


def build() -> bsv.ProportionalHazards:
    baseline = bsv.GammaProcess(cuts=[100, 200, 400, 700])
    lung = bsv.datasets.load("lung").assign(female=lambda table: table.sex - 1)
    formula = "Surv(time, status == 2) ~ female"
    return bsv.ProportionalHazards(formula, lung, baseline=baseline, baseline_at={"female": 0})
