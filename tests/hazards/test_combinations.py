import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayesurv as bsv
from tests.support import assert_recovers, first, fit_at, one_sample, target_of

T = np.array([1e-3, 0.2, 1, 3, 11])
WEIBULL = {"shape": 1.7, "scale": 3}
TWO = {"weak": "weibull", "strong": "weibull"}
BOTH = {"weak_shape": 1.5, "weak_scale": 1, "strong_shape": 4, "strong_scale": 8}
WEAK, STRONG = stats.weibull_min(1.5, scale=1), stats.weibull_min(4, scale=8)
GAMMA = stats.gamma(2.5, scale=2)
MIXED = {"exponential_rate": 2, "gamma_shape": 2.5, "gamma_rate": 0.5, "weibull_shape": 4, "weibull_scale": 8}


@pytest.mark.parametrize(
    ("baseline", "parameters", "survival"),
    [
        (bsv.Threshold("weibull"), WEIBULL | {"threshold": 0.5}, stats.weibull_min(1.7, 0.5, 3).sf),
        (bsv.Threshold("exponential"), {"rate": 2, "threshold": 0.5}, stats.expon(0.5, 0.5).sf),
        (bsv.Mixture(TWO), BOTH | {"weak_weight": 0.2}, lambda t: 0.2 * WEAK.sf(t) + 0.8 * STRONG.sf(t)),
        (
            bsv.Mixture(["exponential", "gamma", "weibull"]),
            MIXED | {"exponential_weight": 0.1, "gamma_weight": 0.3},
            lambda t: 0.1 * np.exp(-2 * t) + 0.3 * GAMMA.sf(t) + 0.6 * STRONG.sf(t),
        ),
        (bsv.HazardSum(TWO), BOTH, lambda t: WEAK.sf(t) * STRONG.sf(t)),
        (
            bsv.Successive(TWO, [1.5]),
            BOTH,
            lambda t: np.where(t < 1.5, WEAK.sf(t), WEAK.sf(1.5) * STRONG.sf(t) / STRONG.sf(1.5)),
        ),
        # Weighting by t adds 1 to a gamma's shape, and σ² to a log-normal's mu.
        (bsv.LengthBiased("gamma"), {"shape": 1.5, "rate": 0.5}, GAMMA.sf),
        (bsv.LengthBiased("lognormal"), {"mu": -1, "sigma": 1.2}, stats.lognorm(1.2, scale=np.exp(0.44)).sf),
        (bsv.LengthBiased("weibull"), {"shape": 6, "scale": 3}, stats.gengamma(1 + 1 / 6, 6, scale=3).sf),
        (bsv.RecurrenceTime("exponential"), {"rate": 2}, stats.expon(scale=0.5).sf),
        (bsv.RecurrenceTime("weibull"), {"shape": 0.5, "scale": 3}, stats.gengamma(2, 0.5, scale=3).sf),
        (bsv.RecurrenceTime("lomax"), {"shape": 2.5, "scale": 3}, stats.lomax(1.5, scale=3).sf),
    ],
    ids=lambda x: x.name if hasattr(x, "name") else "",
)
def test_each_has_its_definition(baseline, parameters, survival):
    fit = fit_at(one_sample(baseline), parameters)
    assert_allclose(first(fit.survival(times=T)), survival(T), rtol=1e-6, atol=1e-100)
    slope = (survival(T[1:4] - 1e-5) - survival(T[1:4] + 1e-5)) / 2e-5
    assert_allclose(first(fit.density(times=T[1:4])), slope, rtol=1e-6, atol=1e-10)


def test_a_biased_sample_keeps_its_digits_near_zero_and_knows_its_population():
    fit = fit_at(one_sample(bsv.LengthBiased("gamma")), {"shape": 1.5, "rate": 0.5})
    assert_allclose(first(fit.cumulative_incidence(times=1e-7)), GAMMA.cdf(1e-7), rtol=1e-6)
    assert_allclose([first(fit.mean()), first(fit.underlying().mean())], [5, 3], rtol=1e-6)


def test_a_flexible_baseline_can_be_a_component():
    baseline = bsv.HazardSum({"steps": bsv.PiecewiseConstant([1.5]), "wear": "weibull"})
    fit = fit_at(one_sample(baseline), {"steps_rate": [0.1, 0.3], "wear_shape": 2, "wear_scale": 4})
    assert_allclose(first(fit.cumulative_hazard(times=3)), 0.15 + 0.45 + 9 / 16)
    assert "steps_smoothing_sd" in one_sample(baseline).sample_prior(10, random_seed=0).summary().index


@pytest.mark.parametrize(
    ("baseline", "truth"),
    [
        (bsv.Mixture(TWO), BOTH | {"weak_weight": 0.3}),
        (bsv.HazardSum(TWO), BOTH | {"weak_shape": 0.6, "weak_scale": 9}),
        (
            bsv.Successive(["exponential", "weibull"], [1.5]),
            {"exponential_rate": 0.3, "weibull_shape": 2, "weibull_scale": 5},
        ),
        (bsv.LengthBiased("weibull"), WEIBULL),
        (bsv.RecurrenceTime("weibull"), WEIBULL),
    ],
    ids=lambda x: x.name if hasattr(x, "name") else "",
)
def test_simulated_parameters_are_recovered(baseline, truth):
    table = one_sample(baseline).simulate(truth, repeat=200, censor_at=10, random_seed=0)
    assert_recovers(bsv.AcceleratedFailureTime("Surv(time, event) ~ 1", table, baseline=baseline), truth)


@pytest.mark.parametrize(
    ("family", "name", "sign"), [("weibull", "scale", 1), ("exponential", "rate", -1), ("normal", "mu", 1)]
)
def test_like_components_are_in_order_of_life(family, name, sign):
    table = {"time": [1.0, 2, 4, 7], "x": [3, 5, 4, 9]}
    model = bsv.AcceleratedFailureTime("Surv(time) ~ x", table, baseline=bsv.Mixture([family] * 3))
    draws = model.sample_prior(200, random_seed=0).idata.prior
    assert (sign * np.diff([draws[f"{family}{k}_{name}"] for k in (1, 2, 3)], axis=0) > 0).all()
    weights = np.array([draws[f"{family}{k}_weight"].to_numpy().ravel() for k in (1, 2, 3)])
    assert_allclose(weights.sum(axis=0), 1)
    assert stats.kstest(weights[1], stats.beta(1, 2).cdf).pvalue > 1e-3


def test_chains_start_in_every_mode_that_matters():
    """Unordered, the two labellings are modes of equal mass, between which no chain moves."""
    times = np.r_[
        stats.expon(scale=0.01).ppf(shares := np.linspace(0.01, 0.99, 60)), stats.expon(scale=100).ppf(shares)
    ]
    model = bsv.AcceleratedFailureTime(
        "Surv(time) ~ 1", {"time": times}, baseline=bsv.Mixture(["exponential"] * 2, ordered=False)
    )
    with pytest.warns(bsv.ConvergenceWarning, match="chains disagree"):
        fit = model.fit(300, engine="nutpie", tune=300, random_seed=0)
    assert sorted(fit.idata.posterior["exponential1_rate"].mean("draw") > 1) == [False, False, True, True]
    fit = model.fit(random_seed=0)
    assert (fit.engine, fit.diagnostics().reason) == ("hmc", "the posterior can have several modes")
    assert abs((fit.idata.posterior["exponential1_rate"] > 1).mean() - 0.5) < 4 * np.sqrt(0.25 / 1000)
    with pytest.raises(bsv.EngineError, match="one mode"):
        model.fit(engine="laplace_mcmc")
    with pytest.warns(bsv.DataWarning, match="can be unbounded"):
        bsv.AcceleratedFailureTime("Surv(time) ~ 1", {"time": times}, baseline=bsv.Mixture(TWO)).mle()


def test_a_threshold_has_a_posterior_but_no_maximum():
    """With exponential lifetimes and a Gamma(2, 1) rate, the threshold's density is ∝ (1 + Σ(t − τ))^−(n + 2)."""
    table = pd.DataFrame({"time": [3, 3.5, 4.5, 7, 8, 9, 12], "site": list("aaaabbb")})
    priors = {"rate": bsv.Prior("Gamma", alpha=2, beta=1), "threshold": bsv.Prior("Uniform", lower=0, upper=20)}
    model = bsv.AcceleratedFailureTime(
        "Surv(time) ~ strata(site)", table, baseline=bsv.Threshold("exponential"), priors=priors
    )
    summary = model.fit(random_seed=0).summary()
    for site, times in table.groupby("site").time:
        grid = np.linspace(0, times.min(), 20_001)
        density = (1 + times.sum() - len(times) * grid) ** -(len(times) + 2)
        line, mean = (
            summary.loc[f"threshold[{site}]"],
            integrate.trapezoid(grid * density) / integrate.trapezoid(density),
        )
        assert abs(line["mean"] - mean) < 4 * line["sd"] / np.sqrt(line["ess_bulk"])
    assert np.isfinite(target_of(model).model.compile_logp(mode="FAST_COMPILE")(target_of(model).model.initial_point()))
    with pytest.raises(bsv.ModelError, match=r"does not exist.*unbounded"):
        model.mle()
    with pytest.raises(bsv.ModelError, match=r"below 3.*rules out"):
        model.with_priors({"threshold": bsv.Prior("Uniform", lower=5, upper=20)}).fit()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bsv.Mixture("weibull"), "from 2 to 10 baselines"),
        (lambda: bsv.Mixture({"a b": "weibull", "c": "gamma"}), "cannot be 'a b'"),
        (lambda: bsv.Threshold("beta_process"), "discrete"),
        (lambda: bsv.Threshold(bsv.LengthBiased()), "outermost"),
        (lambda: bsv.Successive(TWO, [1, 2]), "need 1 in cuts"),
        (lambda: one_sample(bsv.Successive(TWO, [9])), "outside the data"),
        (lambda: one_sample(bsv.HazardSum(["exponential"] * 2)), "Nothing tells two components"),
        (lambda: one_sample(bsv.Threshold(bsv.Threshold())), "Two parameters"),
        (lambda: fit_at(one_sample(bsv.Mixture(TWO)), BOTH | {"weak_weight": 0.2, "weak_scale": 9}), "out of order"),
        (
            lambda: bsv.ProportionalHazards("Surv(t) ~ x", {"t": [1, 2], "x": [0, 1]}, baseline=bsv.LengthBiased()),
            "act on the biased sample",
        ),
    ],
)
def test_what_has_no_meaning_is_refused(build, message):
    with pytest.raises(bsv.ModelError, match=message):
        build()


PAIRS = pd.DataFrame({"t": [0.5, 0.5, 6, 7, 8, 9], "x": [0, 1, 0, 1, 1, 0], "id": [1, 1, 2, 2, 3, 3]})


def test_a_threshold_may_pass_a_failure_that_something_else_explains():
    late, priors = bsv.Threshold("weibull"), {"threshold": bsv.Prior("Uniform", lower=0, upper=5)}
    shocked = bsv.MarshallOlkin(bsv.ProportionalHazards("Surv(t) ~ 1", PAIRS, baseline=late, priors=priors), "id")
    added = bsv.AdditiveHazards("Surv(t) ~ x", PAIRS, baseline=late, priors=priors)
    for model in (shocked, added):
        built = model.to_pymc()
        (variable,) = (each for each in built.free_RVs if "threshold" in each.name)
        assert built.rvs_to_transforms[variable].backward(30.0, *variable.owner.inputs).eval() > 4.9


def test_what_a_moving_clock_cannot_carry():
    with pytest.raises(bsv.ModelError, match="or a threshold"):
        bsv.AcceleratedFailureTime("Surv(t) ~ x + (1 | id)", PAIRS, baseline=bsv.Threshold("weibull"))
    shocked = bsv.MarshallOlkin(bsv.AcceleratedFailureTime("Surv(t) ~ x", PAIRS), "id")
    with pytest.raises(bsv.ModelError, match="keeps its own time"):
        fit_at(shocked, WEIBULL | {"coef": -1, "shock_rate": 0.05}).survival({"s": [0, 2], "x": [0, 1]}, 6, path="s")
