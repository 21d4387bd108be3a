"""Gamma lives under right truncation."""

import bayesurv as bsv


def build() -> bsv.AcceleratedFailureTime:
    children = bsv.datasets.load("aids").query("adult == 0")
    return bsv.AcceleratedFailureTime("Surv(induct, observed_by=8 - infect) ~ 1", children, baseline="gamma")
