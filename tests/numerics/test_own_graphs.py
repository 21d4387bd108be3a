"""Whatever PyTensor can evaluate in a user's family has the same value here, with few rows or many."""

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor import ifelse

import bayesurv as bsv
from bayesurv.inference import target as targets
from bayesurv.numerics import operations
from bayesurv.numerics.evaluation import NumpyFunction, batched_function
from bayesurv.numerics.sufficient import with_sufficient_statistics
from tests.support import target_of

pytestmark = pytest.mark.both_stacks

T = np.random.default_rng(0).exponential(10, 600)
with np.errstate(invalid="ignore"):
    LATE_LOG = np.log(T - 5)
POINTS = np.array([[0.5, 3.0, 9.0], [8.0, 0.4, 2.0], [1.5, 12.0, 0.1]])
ROWS = {
    "a number as the condition": lambda x: pt.switch(T, x[0] * T, 0),
    "a whole number as the condition": lambda x: pt.exp(pt.switch(T.astype(int), x[0] * T / 500, 0)),
    "one number as the condition": lambda x: pt.switch(3.0, x[0] * T, 0),
    "NaN data in the other branch": lambda x: pt.switch(T > 5, x[0] * LATE_LOG, 0),
    "NaN data in an exponent": lambda x: pt.switch(T > 5, pt.exp(x[0] * LATE_LOG / 9) * LATE_LOG, 0),
    "NaN data in a matrix": lambda x: pt.switch(T > 5, pt.dot(np.outer(LATE_LOG, [1, 2, 3]), x), 0),
    "a NaN parameter in the other branch": lambda x: pt.exp(pt.switch(T < 0, pt.log(x[0] - 1) * T, 0) - x[1] * T),
    "a NaN parameter in rows left out": lambda x: pt.switch(
        T > 5, pt.switch(T < 5, pt.log(x[0] - 1) * T ** x[1], 0), 0
    ),
    "a sum of booleans": lambda x: x[2] * ((x[0] < T) + (x[1] < T)),
    "a count of booleans": lambda x: x[2] * (x[0] < T).sum() * T,
    "a negative index": lambda x: x[-(x[0] < T).astype("int64")],
    "a constant negative index": lambda x: x[-(T > 5).astype(int)] * T,
    "crossed bounds": lambda x: pt.clip(T, x[0], x[1]),
    "ifelse": lambda x: ifelse(x[0] > 1, x[1] * T, x[2] + T),
    "ifelse of two": lambda x: pt.mul(*ifelse(x[0] > 1, (x[1], x[1] * T), (x[2], x[2] + T))),
}


@pytest.mark.parametrize("name", ROWS)
def test_a_sum_over_rows_is_pytensors(name):
    x = pt.dvector("x", shape=(3,))
    total = ROWS[name](x).sum()
    reference = pytensor.function([x], total, mode="FAST_COMPILE")
    with np.errstate(invalid="ignore"):
        expected = [reference(point) for point in POINTS]
    assert np.isfinite(expected).all()
    for graph in (total, with_sufficient_statistics(total, [x])):
        assert_allclose([NumpyFunction([x], [graph])(point)[0] for point in POINTS], expected, rtol=1e-12)
        assert_allclose(np.broadcast_to(batched_function([x], [graph])(POINTS)[0], 3), expected, rtol=1e-12)


def exponential(cumulative_hazard):
    family = bsv.Family("own", {"rate": "rate"}, lambda t, rate: pt.log(rate) + 0 * t, cumulative_hazard)
    priors = {"rate": bsv.Prior("Gamma", alpha=1, beta=1)}
    return bsv.ProportionalHazards("Surv(t) ~ 1", pd.DataFrame({"t": T}), baseline=family, priors=priors)


def assert_is_the_gamma_posterior(model):
    """With a Gamma(1, 1) prior, the rate is Gamma(1 + failures, 1 + exposure)."""
    row = model.fit(engine="laplace_mcmc", random_seed=1).summary().loc["rate"]
    assert abs(row["mean"] - (1 + len(T)) / (1 + T.sum())) < 4 * row.sd / np.sqrt(row.ess_bulk)


@pytest.mark.parametrize(
    "cumulative_hazard",
    [
        lambda t, rate: pt.switch(t, rate * t, 0),
        lambda t, rate: pt.switch(t > 5, rate * pt.sqrt(t - 5) ** 2, 0) + rate * pt.minimum(t, 5),
        lambda t, rate: pt.switch(rate * t > 1, pt.exp(pt.log(rate * t - 1)) + 1, rate * t),
        lambda t, rate: pt.switch(rate * t > 1, pt.sqrt(rate * t - 1) * pt.sqrt(rate * t - 1) + 1, rate * t),
        lambda t, rate: ifelse(rate.sum() > 0.1, rate * t, t / (1 / rate) + 0 * t),
    ],
)
def test_an_exponential_in_disguise(cumulative_hazard):
    model = exponential(cumulative_hazard)
    assert_is_the_gamma_posterior(model)
    assert_allclose(model.mle().table.estimate["rate"], len(T) / T.sum(), rtol=1e-6)
    target = target_of(model)
    rate = np.exp(target.start)
    assert_allclose(target.exact_objective(target.start)[1], 1 + len(T) - rate * (1 + T.sum()), rtol=1e-9)


def test_a_rewriting_that_changes_the_density_is_not_used(monkeypatch):
    monkeypatch.setattr(targets, "with_sufficient_statistics", lambda graph, inputs: graph + 50 * inputs[0])
    assert_is_the_gamma_posterior(exponential(lambda t, rate: rate * t))


def test_a_family_that_numpy_would_get_wrong_is_refused(monkeypatch):
    monkeypatch.setitem(operations._BY_NAME, "Clip", np.clip)
    with pytest.raises(bsv.ModelError, match="does not evaluate as PyTensor does"):
        exponential(lambda t, rate: rate * pt.clip(t, 2 * t, t))
