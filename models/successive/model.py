"""One law after another."""

import bayesurv as bsv


def build() -> bsv.ProportionalHazards:
    elderly = bsv.datasets.load("mgus2").query("age >= 80")
    laws = bsv.Successive({"early": "exponential", "late": "gompertz"}, cuts=[0.5])
    return bsv.ProportionalHazards("Surv(futime / 12, death) ~ sex", elderly, baseline=laws)
