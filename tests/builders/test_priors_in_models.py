import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesurv as bsv
from bayesurv import Prior
from tests.support import target_of

FORMULA = "Surv(time, status == 2) ~ age * sex"


def follows(draws, distribution):
    return stats.kstest(np.ravel(draws), distribution.cdf).pvalue > 1e-3


def test_a_stated_prior_applies_to_the_parameter_as_reported(lung):
    priors = {
        "coef": {"age": Prior("Normal", mu=0.01, sigma=0.005)},
        "effect": {"sex": Prior("Gamma", alpha=8, beta=8)},
        "shape": Prior("Gamma", alpha=40, beta=20),
        "scale": Prior("LogNormal", mu=5, sigma=0.3),
    }
    prior = bsv.ProportionalHazards(FORMULA, lung, baseline="weibull", priors=priors).sample_prior(4000, 0).idata.prior
    assert follows(prior["coef"].sel(term="age"), stats.norm(0.01, 0.005))
    assert follows(np.exp(prior["coef"].sel(term="sex")), stats.gamma(8, scale=1 / 8))
    assert follows(prior["shape"], stats.gamma(40, scale=1 / 20))
    assert follows(prior["scale"], stats.lognorm(0.3, scale=np.exp(5)))


def test_a_conjugate_prior_at_zero_covariates_gives_the_closed_form(gehan):
    # With the ratio held at 2, the rate at x = 0 is Gamma(3 + 30 events, 50 + 359 + 2·182 weeks).
    priors = {"rate": Prior("Gamma", alpha=3, beta=50), "effect": Prior("LogNormal", mu=np.log(2), sigma=1e-6)}
    fit = bsv.ProportionalHazards("Surv(time, cens) ~ treat", gehan, baseline="exponential", priors=priors).fit(
        random_seed=0
    )
    rate, exact = fit.summary().loc["rate"], stats.gamma(33, scale=1 / 773)
    assert abs(rate["mean"] - exact.mean()) < 4 * exact.std() / np.sqrt(rate["ess_bulk"])
    assert_allclose(rate["sd"], exact.std(), rtol=0.06)


def test_defaults_do_not_depend_on_an_origin_even_in_an_interaction(lung):
    formula = FORMULA + " + I(age ** 2)"
    other = lung.assign(age=1900 + 12 * lung.age, sex=lung.sex - 1, time=lung.time / 365.25)
    days, years = (bsv.ProportionalHazards(formula, t, baseline="weibull").fit(random_seed=4) for t in (lung, other))
    assert_allclose(years.survival(other.head(3), 1).draws, days.survival(lung.head(3), 365.25).draws, rtol=1e-4)


def test_the_priors_in_force_can_be_passed_back(lung):
    model = bsv.AcceleratedFailureTime(
        FORMULA, lung, priors={"effect": {"sex": Prior.from_interval("LogNormal", 0.5, 2)}}
    )
    again = bsv.AcceleratedFailureTime(FORMULA, lung, priors=model.priors)
    assert again.priors == model.priors
    targets = [target_of(m) for m in (model, again)]
    assert_allclose(*(t.objective(t.start + 0.01)[0] for t in targets))


def test_with_priors_makes_a_new_model_and_keeps_the_rest(lung):
    wide, narrow = Prior("Normal", sigma=9), Prior("Normal", sigma=0.1)
    model = bsv.AcceleratedFailureTime(FORMULA, lung, priors={"coef[age]": narrow, "coef": wide})
    changed = model.with_priors({"coef": {"sex": narrow}})
    assert model.priors["coef"] == {"age": narrow, "sex": wide, "age:sex": wide}
    assert changed.priors["coef"] == {"age": narrow, "sex": narrow, "age:sex": wide}
    assert changed.priors["shape"] == model.priors["shape"]
    assert "coef[sex]     ~ Normal(sigma=0.1)\n" in repr(changed)
    with pytest.raises(AttributeError, match="cannot be changed"):
        model.priors = {}


def test_a_very_vague_prior_can_be_sampled(gehan):
    # Gehan's controls: 21 relapses in 182 weeks. The prior 1/rate gives the exact χ² interval (0.071, 0.170).
    priors = {"rate": Prior("Gamma", alpha=1e-6, beta=1e-6)}
    model = bsv.ProportionalHazards(
        "Surv(time) ~ 1", gehan[gehan.treat == "control"], baseline="exponential", priors=priors
    )
    rate = model.fit(draws=25_000, engine="laplace_mcmc", random_seed=0).summary().loc["rate"]
    assert_allclose(rate[["mean", "lower", "upper"]], [0.115, 0.071, 0.170], atol=1.2e-3)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"sigma": Prior("HalfNormal")}, "Unknown key in priors 'sigma'.*'coef', 'effect', 'shape', 'scale'"),
        ({"coef": {"agee": Prior("Normal")}}, "Did you mean 'age'"),
        ({"shape": Prior("Normal", mu=1)}, "allows negative values"),
        ({"effect": Prior("Normal", mu=1)}, "allows negative values"),
        ({"coef": {"age": Prior("Normal")}, "effect": {"age": Prior("LogNormal")}}, "two priors"),
        ({"shape": "2"}, "must be a bayesurv.Prior"),
        (Prior("Normal"), "must be a dict"),
    ],
)
def test_bad_priors_are_refused_when_the_model_is_made(lung, priors, message):
    with pytest.raises(bsv.ModelError, match=message):
        bsv.AcceleratedFailureTime(FORMULA, lung, priors=priors)


def test_defaults_let_a_few_failures_in_a_large_fleet_show_wear_out():
    ages = 1000 * ((np.arange(8) + 0.5) / 8) ** 0.25
    table = {"age": [*ages, 1000], "failed": [1] * 8 + [0], "units": [1] * 8 + [999_992]}
    fit = bsv.AcceleratedFailureTime("Surv(age, failed) ~ 1", table, weights="units").fit(random_seed=0)
    # With the scale free, the shape is the reciprocal of the mean of log(1000/age): about 4.2.
    lower, upper = fit.summary().loc["shape", ["lower", "upper"]]
    assert 1 < lower < 1 / np.log(1000 / ages).mean() < upper


def test_a_default_prior_that_holds_an_effect_back_is_reported():
    rng = np.random.default_rng(0)
    stress = np.repeat([-1.5, -0.5, 0.5, 1.5], 20)
    table = {"time": np.exp(-stress + rng.logistic(size=80) / 9), "stress": stress}
    model = bsv.ProportionalOdds("Surv(time) ~ stress", table)
    with pytest.warns(bsv.DataWarning, match=r"push 'coef\[stress\]' far out in the default prior"):
        assert model.fit(random_seed=0).diagnostics().ok
    assert not model.with_priors({"coef": Prior("Normal", sigma=50)}).fit(random_seed=0).diagnostics().findings
