"""With many rows a conjugate baseline is drawn from one posterior, shifted for each point."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv.inference.spaces import Collapsed
from tests.support import target_of


@pytest.mark.parametrize("baseline", [bsv.GammaProcess(cuts=10), bsv.BetaProcess(cuts=10)])
def test_the_shifted_baseline_gives_the_same_marginal_density(baseline):
    rng = np.random.default_rng(0)
    x = rng.normal(size=6000)
    table = pd.DataFrame({"x": x, "time": rng.exponential(np.exp(-0.5 * x))})
    space = Collapsed(target_of(bsv.ProportionalHazards("Surv(time) ~ x", table, baseline=baseline)))
    centre, covariance = space.approximation()
    points = np.repeat(centre + np.sqrt(covariance[0]) * np.array([[-2], [0], [2]]), 400, axis=0)

    def log_marginals():
        """Each weight is an unbiased estimate of the marginal density, up to a constant."""
        logs = space.evaluate(points, rng, lambda *_: None)[0].reshape(3, -1)
        weights = np.exp(logs - logs.max())
        errors = weights.std(axis=1) / weights.mean(axis=1) / np.sqrt(400)
        return np.log(weights.mean(axis=1) / weights[1].mean()), np.linalg.norm(errors)

    assert space._drift is not None
    shifted, error = log_marginals()
    space._drift = None
    own, own_error = log_marginals()
    assert_allclose(shifted, own, atol=4 * np.hypot(error, own_error))
    assert error < 0.05
