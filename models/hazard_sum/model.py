"""A bathtub from two hazards."""

import numpy as np

import bayesurv as bsv


def build() -> bsv.AcceleratedFailureTime:
    unit = np.arange(150) + 0.5
    life = np.minimum(20 * np.log1p(-unit / 150) ** 2, 10 * (-np.log1p(-(unit * 0.618 % 1))) ** 0.2)
    bathtub = bsv.HazardSum({"early": "weibull", "late": "weibull"})
    return bsv.AcceleratedFailureTime("Surv(life) ~ 1", {"life": life}, baseline=bathtub)
