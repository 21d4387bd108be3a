"""Maxima at which the likelihood is all but level."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayesurv as bsv


@pytest.mark.parametrize("seed", [2, 6, 10])
def test_a_laguerre_maximum_on_the_edge_where_the_third_gamma_has_no_weight(seed):
    t = np.random.default_rng(seed).gamma(1, size=100)

    def loss(values):
        rate, weight = values
        gammas = stats.gamma.pdf(t[:, None], [1, 2], scale=1 / rate)
        return -np.log(gammas @ [weight, 1 - weight]).sum()

    best = optimize.minimize(loss, [1.4, 0.6], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    fit = bsv.AcceleratedFailureTime("Surv(t) ~ 1", {"t": t}, baseline="laguerre").mle()
    assert_allclose(fit.log_likelihood, -best.fun, rtol=1e-10)
    assert_allclose(fit.table.estimate[["rate", "weight1", "share2"]], [*best.x, 1], rtol=1e-5)
    assert np.isnan(fit.table.se["share2"])


@pytest.mark.parametrize("digits", [2, 5])
@pytest.mark.parametrize(
    "build",
    [
        lambda table: bsv.AcceleratedFailureTime("Surv(t) ~ kg + age + lb", table),
        lambda table: bsv.Cox("Surv(t) ~ kg + age + lb", table),
        lambda table: bsv.AcceleratedFailureTime("Surv(t) ~ age", table, ancillary={"shape": "~ kg + lb"}),
    ],
)
def test_one_weight_in_two_units_is_named(build, digits):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"kg": rng.normal(70, 12, 200), "age": rng.normal(size=200), "t": rng.exponential(size=200)})
    with pytest.raises(bsv.ModelError, match=r"The columns 'kg', 'lb' are collinear.*Remove one"):
        build(table.assign(lb=(2.20462 * table.kg).round(digits))).mle()
