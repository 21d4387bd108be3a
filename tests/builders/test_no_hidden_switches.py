"""A result follows from what an object holds: not from which object it is, from a special value, or from a cast."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesurv as bsv
from bayesurv.inference.spaces import Whitened
from bayesurv.likelihood.partial import PartialLikelihood
from bayesurv.likelihood.risk_sets import RiskSets
from bayesurv.numerics.evaluation import evaluate
from bayesurv.specification.stated_values import centred_values
from tests.support import target_of

LUNG = bsv.datasets.load("lung")


def test_a_copy_of_the_covariates_keeps_the_accelerated_clock():
    """Subject 1 ages for 2 at pace 1 and for 3 at pace 1/2, so its hazard has built up to ``3.5²``."""
    table = pd.DataFrame({"id": [1, 1, 2], "a": [0, 2, 0], "b": [2, 5, 4], "d": [0, 1, 1], "x": [0, 1, 0]})
    spec = bsv.AcceleratedFailureTime("Surv(a, b, d) ~ x", table, subject="id").specification
    values = centred_values(spec, {"coef": np.log(2), "shape": 2, "scale": 1})
    for covariates in (spec.sample.covariates, copy.deepcopy(spec.sample.covariates)):
        worn = spec.hazard.lifetime(values, covariates).cumulative_hazard(np.array([2.0, 5, 4]))
        assert_allclose(evaluate(worn)[0], [4, 3.5**2, 16])


def test_every_smoothing_parameter_is_whitened_with_the_right_jacobian():
    baseline = bsv.HazardSum({"early": bsv.PiecewiseConstant([100, 200]), "late": bsv.PiecewiseConstant([400, 600])})
    target = target_of(bsv.ProportionalHazards("Surv(time, status == 2) ~ sex", LUNG, baseline=baseline))
    assert target.smoothing == ("early_smoothing_sd", "late_smoothing_sd")
    space, rng = Whitened(target), np.random.default_rng(0)
    points = rng.normal(0, 0.5, target.start.size) + np.vstack(
        [np.zeros(target.start.size), 1e-6 * np.eye(target.start.size)]
    )
    full, correction = space.lift(points, rng)
    assert_allclose(np.linalg.slogdet((full[1:] - full[0]) / 1e-6)[1], correction[0], atol=1e-3)


def test_no_seed_has_a_meaning_of_its_own():
    fit = bsv.Cox("Surv(time, status == 2) ~ 1", LUNG).fit(random_seed=1)
    usual, special = (
        bsv.Fit(fit.model, replace(fit._posterior.draws, seed=seed)).survival(times=300).draws.to_numpy().ravel()
        for seed in (1, 2**62)
    )
    assert stats.ks_2samp(usual, special).pvalue > 1e-3


def test_a_fraction_of_a_unit_is_counted_or_refused_but_never_cut_off():
    seen = bsv.read_observations("Surv(t, d)", {"t": [1, 1, 2], "d": [1, 1, 0]})
    seen = replace(seen, weights=np.array([0.5, 1.25, 2]))
    sets = RiskSets(seen, stratum=np.zeros(3, dtype=int), pattern=np.zeros(3, dtype=int))
    breslow = PartialLikelihood(sets, "breslow").pointwise(pt.zeros(3), None)
    assert_allclose(evaluate(breslow.sum())[0], -1.75 * np.log(3.75))
    with pytest.raises(bsv.ModelError, match="whole numbers"):
        PartialLikelihood(sets, "efron").pointwise(pt.zeros(3), None)
