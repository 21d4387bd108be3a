"""The measures of mixing share their ranks, and must still be ArviZ's."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose

from bayesurv.inference.convergence import failures, mixing, mixing_of


@pytest.mark.parametrize(("chains", "draws"), [(4, 1000), (2, 101), (3, 9)])
@pytest.mark.parametrize("digits", [12, 1])
def test_they_equal_arvizs_with_and_without_ties(chains, draws, digits):
    rng = np.random.default_rng(0)
    noise = rng.standard_t(3, (chains, draws + 1, 30)) + rng.normal(0, 0.3, (chains, 1, 30))
    values = np.round(noise[:, 1:] + 0.6 * noise[:, :-1], digits)
    found, series = mixing(values), np.moveaxis(values, -1, 0)
    assert_allclose(found["ess_bulk"], array_stats.ess(series, method="bulk"), rtol=1e-9)
    assert_allclose(found["ess_tail"], array_stats.ess(series, method="tail", prob=(0.05, 0.95)), rtol=1e-9)
    assert_allclose(found["r_hat"], array_stats.rhat(series, method="rank"), rtol=1e-9)


def test_an_undefined_draw_spoils_its_own_element_alone():
    values = np.random.default_rng(0).normal(size=(4, 100, 2))
    values[1, 5, 0] = np.nan
    for measure in mixing(values).values():
        assert np.isnan(measure).tolist() == [True, False]


@pytest.mark.parametrize("draws", [8, 10, 13, 400])
def test_they_equal_arvizs_for_chains_that_drift_alternate_or_stick(draws):
    noise = np.random.default_rng(0).normal(size=(4, draws, 10))
    drifting, alternating = noise.cumsum(axis=1), noise + 3 * (-1) ** np.arange(draws)[:, None]
    values = np.concatenate([drifting, alternating, np.maximum(noise, 1), np.ones((4, draws, 1))], axis=2)
    found, series = mixing(values), np.moveaxis(values, -1, 0)
    assert_allclose(found["ess_bulk"], array_stats.ess(series, method="bulk"), rtol=1e-9)
    assert_allclose(found["ess_tail"], array_stats.ess(series, method="tail", prob=(0.05, 0.95)), rtol=1e-9)


def test_a_constant_element_passes_for_fixed_only_if_the_sampler_moved():
    moving = np.random.default_rng(0).normal(size=(4, 1000, 2))
    variables = {"free": moving, "constant": np.full((4, 1000), 2.0)}
    assert not failures(mixing_of(variables, list(variables), moving)[0], 4000)
    stuck = np.dstack([moving, variables["constant"]])
    assert failures(mixing_of(variables, list(variables), stuck)[0], 4000) == ["R-hat nan"]
