"""Small cases derived on paper. Rows are (entry, time, event) unless they are intervals."""

import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv import hazards
from bayesurv.likelihood.censored import log_likelihood
from bayesurv.numerics.evaluation import NumpyFunction
from tests.support import rows

INTERVAL = "Interval(lower, upper, entry=entry, observed_by=limit)"


def exponential(formula, table, **options):
    return bsv.ProportionalHazards(formula, table, baseline="exponential", **options)


def with_gradient(family, values, lower, upper, entry=0.0, limit=np.inf):
    seen = bsv.read_observations(INTERVAL, {"lower": lower, "upper": upper, "entry": entry, "limit": limit})
    symbols = {name: pt.dscalar() for name in values}
    total = log_likelihood(family(**symbols), seen).sum()
    inputs = list(symbols.values())
    value, *gradient = NumpyFunction(inputs, [total, *pt.grad(total, inputs)])(*map(np.float64, values.values()))
    assert np.isfinite(gradient).all()
    return value


def test_left_censoring_with_delayed_entry():
    # Entered at 2 and failed by 3: log(1 − exp(−0.5)).
    assert_allclose(with_gradient(hazards.exponential, {"rate": 0.5}, np.nan, 3, entry=2), -0.932752, atol=1e-6)


def test_weights_multiply_the_entry_term_too():
    table = rows("entry time event n", (1, 3, 1, 3), (2, 6, 0, 2), (0, 5, 1, 1))
    model = exponential("Surv(entry, time, event) ~ 1", table, weights="n")
    terms = model.log_likelihood({"rate": 0.2})
    assert_allclose(terms / table.n, [-2.009438, -0.8, -2.609438], atol=1e-6)
    assert_allclose(terms.sum(), -10.237752, atol=1e-6)
    assert_allclose(model.mle().table.loc["rate", "estimate"], 4 / 19)


@pytest.mark.parametrize(("zero", "infinity"), [(0, np.inf), (np.nan, np.nan)])
def test_no_exact_time_at_all(zero, infinity):
    table = rows("lower upper", (zero, 2), (zero, 2), (2, infinity), (2, infinity))
    model = exponential("Interval(lower, upper) ~ 1", table)
    assert_allclose(model.mle().table.loc["rate", "estimate"], 0.346574, atol=1e-6)
    assert_allclose(model.mle().log_likelihood, -2.772589, atol=1e-6)
    assert model.fit(random_seed=0).diagnostics().ok


def test_right_truncation():
    # Rate 1/2, window (1, 4]: the divisor is e^−0.5 − e^−2. A row alive at 3 must have failed in (3, 4].
    window = np.exp(-0.5) - np.exp(-2)
    for bounds, chance in {(2, 2): 0.5 * np.exp(-1), (3, np.inf): np.exp(-1.5) - np.exp(-2), (0, 9): window}.items():
        value = with_gradient(hazards.exponential, {"rate": 0.5}, *bounds, entry=1, limit=4)
        assert_allclose(value, np.log(chance / window), atol=1e-14)


def test_the_far_tail():
    assert_allclose(
        with_gradient(hazards.lognormal, {"mu": 0, "sigma": 0.1}, np.exp(5), np.inf), -1254.83136, atol=1e-5
    )
    assert_allclose(with_gradient(hazards.exponential, {"rate": 1}, 800, 801), -800.458675, atol=1e-6)
    # Gamma of shape 2: S = (1 + t)·exp(−t).
    assert_allclose(with_gradient(hazards.gamma, {"shape": 2, "rate": 1}, 5000, np.inf), np.log(5001) - 5000)


def test_a_very_narrow_interval():
    assert_allclose(with_gradient(hazards.exponential, {"rate": 1e-12}, 1, 2), np.log(1e-12), atol=1e-9)
    assert_allclose(
        with_gradient(hazards.weibull, {"shape": 1, "scale": 1}, 1, 1 + 1e-12), np.log(1e-12) - 1, atol=1e-3
    )


def test_a_bound_at_which_the_hazard_overflows_does_not_reach_the_gradient():
    value = with_gradient(hazards.gompertz, {"shape": 1, "rate": 1}, [1, 0], [99999, 5000], limit=1e6)
    assert_allclose(value, -np.expm1(1))


def test_a_window_whose_chance_underflows_is_impossible_and_not_infinitely_likely():
    table = {"time": [1.0], "limit": [2.0]}
    model = bsv.AcceleratedFailureTime("Surv(time, observed_by=limit) ~ 1", table, baseline="lognormal")
    assert model.log_likelihood({"mu": 50, "sigma": 1}).item() == -np.inf


@pytest.mark.parametrize("baseline", ["weibull", "gamma", "lognormal", "loglogistic", "generalized_gamma"])
def test_times_of_zero(baseline):
    table = rows("time event", (3, 1), (0, 1), (5, 0), (4, 1), (9, 1)).set_axis(list("abcde"))
    with pytest.raises(bsv.DataError, match=r"row 'b'.*Interval\(0, resolution\)"):
        bsv.AcceleratedFailureTime("Surv(time, event) ~ 1", table, baseline=baseline)
    censored = table.assign(event=[1, 0, 0, 1, 1])
    models = [
        bsv.ProportionalOdds("Surv(time, event) ~ 1", t, baseline=baseline) for t in (censored, censored.drop("b"))
    ]
    assert models[0].priors == models[1].priors
    assert_allclose(*(model.fit(random_seed=0).summary()["median"] for model in models), rtol=1e-6)


@pytest.mark.parametrize("builder", [bsv.AcceleratedFailureTime, bsv.ProportionalHazards])
def test_an_exponential_takes_a_failure_at_zero(builder):
    table = rows("time event group", (0, 1, "A"), (3, 1, "A"), (5, 0, "A"), (2, 1, "B"), (4, 1, "B"), (7, 1, "B"))
    estimate = builder("Surv(time, event) ~ group", table, baseline="exponential").mle().table.estimate
    assert_allclose([estimate["rate"], abs(estimate["coef[group[B]]"])], [2 / 8, np.log((2 / 8) / (3 / 13))])


def test_rounding_in_the_entry_term_cannot_make_a_row_likely():
    # The hazard accrued from 800 to 900 is 2.37e7, but H(800) is 1.7e28, so the difference rounds to 0.
    assert with_gradient(hazards.gompertz, {"shape": -0.06, "rate": 1e27}, 900, 900, entry=800) < -2.37e7
