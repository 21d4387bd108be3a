"""Accelerated onset."""

import numpy as np

import bayesurv as bsv


def build() -> bsv.AcceleratedOnset:
    wear = -np.log1p(-(np.arange(40) + 0.5) / 40)
    table = {"years": np.outer([1, 100, 1 / 3, 100], wear).ravel(), "exposed": np.arange(160) // 80}
    return bsv.AcceleratedOnset("Surv(years) ~ exposed", table, baseline="exponential", baseline_at={"exposed": 0})
