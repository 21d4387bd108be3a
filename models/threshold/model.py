"""A threshold."""

import bayesurv as bsv


def build() -> bsv.ProportionalHazards:
    females = bsv.datasets.load("rats").query("sex == 'f'")
    days = females.assign(lower=females.time - females.status, upper=females.time.where(females.status == 1))
    return bsv.ProportionalHazards("Interval(lower, upper) ~ rx", days, baseline=bsv.Threshold("weibull"))
