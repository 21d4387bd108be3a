"""A mixture of two populations."""

import numpy as np

import bayesurv as bsv


def build() -> bsv.AcceleratedFailureTime:
    wear = [-np.log1p(-(np.arange(count) + 0.5) / count) for count in (25, 75)]
    life = np.append(wear[0] ** 0.5, 10 * wear[1] ** 0.2)
    kinds = bsv.Mixture({"frail": "weibull", "sound": "weibull"})
    return bsv.AcceleratedFailureTime("Surv(minimum(life, 12), life < 12) ~ 1", {"life": life}, baseline=kinds)
