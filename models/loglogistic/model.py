"""Proportional odds for interval-censored times."""

import bayesurv as bsv


def build() -> bsv.ProportionalOdds:
    return bsv.ProportionalOdds("Interval(lower, upper) ~ treat", bsv.datasets.load("bcdeter"))
