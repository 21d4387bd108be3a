"""A term of your own."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayesurv as bsv


def saturating(nodes: pt.TensorVariable) -> pt.TensorVariable:
    # Given small whole numbers alone, PyMC 5 would work out the starting value in single precision.
    return pm.Normal("top", 0, 10) * nodes / (pm.LogNormal("half", np.float64(2), 2) + nodes)


def build() -> bsv.ProportionalHazards:
    table = bsv.datasets.load("colon").query("etype == 2").dropna(subset="nodes")
    formula = "Surv(time / 365, status) ~ treated + saturating(nodes)"
    table = table.assign(treated=table.rx == "Lev+5FU")
    return bsv.ProportionalHazards(formula, table, baseline="weibull", terms={"saturating": saturating})
