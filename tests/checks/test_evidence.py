"""Evidence and Bayes factors against closed forms and quadrature, and what they refuse."""

import pickle

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesurv as bsv
from bayesurv import Prior
from bayesurv.inference.bridge import bridge
from bayesurv.inference.transport import Transport
from tests.support import plausible_fit, slow

PH, AFT = bsv.ProportionalHazards, bsv.AcceleratedFailureTime
GEHAN = bsv.datasets.load("gehan")
TIME, FAILED, CONTROL = GEHAN.time.to_numpy(), GEHAN.cens.to_numpy() == 1, GEHAN.treat.to_numpy() == "control"
ONE, TWO = "Surv(time, cens) ~ 1", "Surv(time, cens) ~ treat"
RATE = {"rate": Prior("Gamma", alpha=2, beta=30)}


def grid(*ranges):
    """Axes that broadcast against one another, and against the rows, which come last."""
    return [x[..., None] for x in np.meshgrid(*(np.linspace(*each) for each in ranges), indexing="ij", sparse=True)]


def integral(log_density, *axes):
    return special.logsumexp(log_density) + sum(np.log(np.diff(x.ravel())[0]) for x in axes)


def censored(distribution, time=TIME, failed=FAILED):
    with np.errstate(all="ignore"):
        return np.where(failed, distribution.logpdf(time), distribution.logsf(time)).sum(axis=-1, keepdims=True)


def gamma_evidence(failures, exposure, a=2, b=30):
    return special.gammaln(a + failures) - special.gammaln(a) + a * np.log(b) - (a + failures) * np.log(b + exposure)


def with_effect(sigma):
    """An exponential whose rate under 6-MP has the prior RATE, and whose log hazard ratio is normal."""
    (coef,) = grid((-4, 6, 2001))
    exposure = (TIME * np.exp(coef * CONTROL)).sum(axis=-1, keepdims=True)
    density = gamma_evidence(FAILED.sum(), exposure) + coef * (FAILED & CONTROL).sum()
    return integral(density + stats.norm.logpdf(coef, 0, sigma), coef)


def assert_within_error(found, expected, largest_se=0.03):
    assert abs(found.estimate - expected) < 4 * found.se < 4 * largest_se, (found, expected)


@pytest.fixture(scope="module")
def null():
    return PH(ONE, GEHAN, baseline="exponential", priors=RATE).fit(random_seed=0)


@pytest.fixture(scope="module")
def effect():
    return PH(TWO, GEHAN, baseline="exponential", priors=RATE | {"coef": Prior("Normal", sigma=1)}).fit(random_seed=0)


def test_a_conjugate_posterior_gives_the_closed_form(null):
    assert (null.log_evidence().estimate, null.log_evidence().se) == (pytest.approx(gamma_evidence(30, 541)), 0)


def test_known_relative_risks_leave_no_error():
    table = GEHAN.assign(known=np.log(2) * CONTROL)
    model = PH("Surv(time, cens) ~ offset(known)", table, baseline="exponential", priors=RATE)
    found = model.fit(random_seed=0).log_evidence()
    expected = gamma_evidence(30, 541 + TIME[CONTROL].sum()) + 21 * np.log(2)
    assert (found.estimate, found.se) == (pytest.approx(expected), 0)


def test_a_dirichlet_prior_gives_polyas_urn():
    # The three lifetimes are drawn in turn with the chances c·p/c, (c·p + 1)/(c + 1) and c·p'/(c + 2).
    baseline = bsv.DirichletProcess(lambda t: 0.5**t, 4)
    fit = PH("Surv(time) ~ 1", {"time": [1, 1, 2]}, baseline=baseline).fit(200, random_seed=0)
    assert_allclose(fit.log_evidence().estimate, np.log(2 / 4 * 3 / 5 * 1 / 6))


@pytest.mark.parametrize("engine", ["laplace_mcmc", slow("hmc"), slow("nutpie"), slow("pymc")])
def test_every_engine_gives_the_integral_under_a_truncated_prior(engine):
    priors = {
        "shape": Prior("TruncatedNormal", mu=0.5, sigma=1, lower=1.2),
        "scale": Prior("Uniform", lower=5, upper=20),
    }
    fit = AFT(ONE, GEHAN, baseline="weibull", priors=priors).fit(engine=engine, random_seed=0)
    shape, scale = grid((1.2025, 2.4975, 260), (5.05, 19.95, 150))
    prior = stats.norm.logpdf(shape, 0.5) - stats.norm.logsf(1.2, 0.5) - np.log(15)
    assert_within_error(
        fit.log_evidence(), integral(censored(stats.weibull_min(shape, scale=scale)) + prior, shape, scale)
    )


def test_a_prior_on_a_b_life_and_a_threshold_that_the_data_cut_off():
    fit = PH(ONE, GEHAN, baseline="exponential", priors={"B10": Prior("LogNormal", mu=0, sigma=1)}).fit(random_seed=0)
    (life,) = grid((-2, 3, 501))
    density = censored(stats.expon(scale=np.exp(life) / -np.log(0.9))) + stats.norm.logpdf(life)
    assert_within_error(fit.log_evidence(), integral(density, life))
    # The first failure is at 1, so the half of the threshold's prior that lies above it counts against the model.
    priors = RATE | {"threshold": Prior("Uniform", lower=0, upper=2)}
    fit = PH(ONE, GEHAN, baseline=bsv.Threshold("exponential"), priors=priors).fit(random_seed=0)
    (start,) = grid((0.001, 0.999, 500))
    assert_within_error(fit.log_evidence(), integral(gamma_evidence(30, 541 - 42 * start) - np.log(2), start))


@pytest.mark.slow
def test_ordered_components():
    priors = {"a_rate": Prior("LogNormal", mu=-2, sigma=0.5), "b_rate_ratio": Prior("Uniform", lower=1, upper=6)}
    fit = AFT(ONE, GEHAN, baseline=bsv.Mixture({"a": "exponential", "b": "exponential"}), priors=priors).fit(
        random_seed=0
    )
    log_rate, ratio, share = grid((-4, 0.5, 60), (1.05, 5.95, 50), (0.01, 0.99, 50))
    early, late = (rate**FAILED * np.exp(-rate * TIME) for rate in (np.exp(log_rate), np.exp(log_rate) / ratio))
    density = np.log(share * early + (1 - share) * late).sum(axis=-1, keepdims=True) - np.log(5)
    assert_within_error(
        fit.log_evidence(), integral(density + stats.norm.logpdf(log_rate, -2, 0.5), log_rate, ratio, share), 0.05
    )


def test_coxs_partial_likelihood_against_no_effect():
    fits = [
        bsv.Cox(formula, GEHAN, ties="breslow", priors=priors).fit(random_seed=0)
        for formula, priors in ((TWO, {"effect": Prior("Gamma", alpha=2, beta=1)}), (ONE, None))
    ]
    (coef,), at_risk = grid((-2, 5, 701)), TIME[:, None] >= TIME[FAILED]
    partial = coef * (FAILED & CONTROL).sum() - np.log(np.exp(coef * CONTROL) @ at_risk).sum(axis=-1, keepdims=True)
    expected = integral(partial + stats.gamma.logpdf(np.exp(coef), 2) + coef, coef) + np.log(at_risk.sum(axis=0)).sum()
    assert_within_error(bsv.bayes_factor(*fits), expected)


def test_a_bayes_factor_is_the_first_against_the_second_and_says_so(effect, null):
    expected = with_effect(1) - gamma_evidence(30, 541)
    assert_within_error(factor := bsv.bayes_factor(effect, null), expected)
    assert bsv.bayes_factor(null, effect).estimate == -factor.estimate
    assert np.log(150) < expected
    assert "under the first model as under the second, which is very strong evidence for the first" in " ".join(
        repr(factor).split()
    )
    assert "for the second" in " ".join(repr(bsv.bayes_factor(null, effect)).split())


def test_causes_multiply_in_any_order():
    table = GEHAN.assign(cause=GEHAN.cens * (1 + GEHAN.pair % 2))
    parts = {f"c{k}": PH(f"Surv(time, cause == {k}) ~ 1", table, baseline="exponential", priors=RATE) for k in (1, 2)}
    fit, swapped = (bsv.CompetingRisks(each).fit(200, random_seed=0) for each in (parts, dict(reversed(parts.items()))))
    assert_allclose(fit.log_evidence().estimate, sum(gamma_evidence((table.cause == k).sum(), 541) for k in (1, 2)))
    assert_allclose(bsv.bayes_factor(fit, swapped).estimate, 0, atol=1e-9)


def test_saved_pickled_and_foreign_draws(effect, null, tmp_path):
    effect.save(tmp_path / "fit.nc")
    for copy in (bsv.load_fit(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(effect))):
        assert_allclose(copy.log_evidence().estimate, effect.log_evidence().estimate, rtol=1e-12)
    assert_within_error(effect.model.from_idata(effect.idata).log_evidence(), with_effect(1))
    effect.save(tmp_path / "bare.nc", data=False)
    for ask in (lambda fit: fit.log_evidence(), lambda fit: bsv.bayes_factor(fit, null)):
        with pytest.raises(bsv.ModelError, match="without its data"):
            ask(bsv.load_fit(tmp_path / "bare.nc"))


def test_draws_from_another_posterior_are_noticed(effect):
    other = effect.model.with_priors({"coef": Prior("Normal", sigma=0.5)}).fit(random_seed=0)
    with pytest.warns(bsv.ConvergenceWarning, match="do not follow the model's own density"):
        assert "CANNOT BE TRUSTED" in repr(effect.model.from_idata(other.idata).log_evidence())


@pytest.mark.slow
def test_latent_effects_against_quadrature_over_each():
    def pairs(pair):
        return pm.HalfNormal("sd", 1) * pm.Normal("score", shape=21)[pair.astype(int) - 1]

    priors = {"rate": Prior("LogNormal", mu=-3, sigma=1, centred=False)}
    model = PH("Surv(time, cens) ~ pairs(pair)", GEHAN, baseline="exponential", priors=priors, terms={"pairs": pairs})
    log_rate, sd = grid((-4.5, -1.5, 61), (0.0125, 2.4875, 100))
    scores, weights = special.roots_hermitenorm(40)
    log_hazard, density = log_rate + sd * scores, stats.norm.logpdf(log_rate, -3) + stats.halfnorm.logpdf(sd)
    for _, own in GEHAN.groupby("pair"):
        terms = own.cens.sum() * log_hazard - own.time.sum() * np.exp(log_hazard)
        density = density + special.logsumexp(terms, axis=-1, b=weights / weights.sum(), keepdims=True)
    assert_within_error(model.fit(random_seed=0).log_evidence(), integral(density, log_rate, sd), 0.05)


@np.errstate(over="ignore")
def test_the_proposal_draws_from_its_own_density_and_follows_a_funnel():
    def log_funnel(x):
        scaled = np.exp(-x[:, :1]) * x[:, 1:]
        return stats.norm.logpdf(x[:, 0]) - 20 * x[:, 0] + (scaled - np.exp(scaled)).sum(axis=1)

    rng = np.random.default_rng(0)
    scale = rng.normal(size=(4000, 1))
    early, late = np.split(np.hstack([scale, np.exp(scale) * np.log(rng.exponential(size=(4000, 20)))]), 2)
    transport = Transport.fitted(early, [0])
    at_draws, at_proposals = (log_funnel(x) - transport.log_density(x) for x in (late, transport.sample(4000, rng)))
    assert_within_error(bridge(at_draws.reshape(4, -1), at_proposals), 0)


@pytest.mark.parametrize("spread", [0.3, 3])
def test_the_stated_error_is_the_spread_over_seeds(spread):
    # If the log of the ratio is N(s²/2, s²) under the posterior, it is N(−s²/2, s²) under the proposal, and the
    # integral is 1. Each of the posterior's draws is repeated, as in a chain that often rejects.
    rng = np.random.default_rng(0)
    found = [
        bridge(
            rng.normal(spread**2 / 2, spread, (2, 125)).repeat(4, axis=1), rng.normal(-(spread**2) / 2, spread, 1000)
        )
        for _ in range(100)
    ]
    assert not any(each.doubts for each in found)
    assert 0.75 < np.sqrt(np.mean([(each.estimate / each.se) ** 2 for each in found])) < 1.25


def test_samples_that_hardly_overlap_are_not_trusted():
    rng = np.random.default_rng(0)
    found = bridge(rng.normal(72, 12, (4, 500)), rng.normal(-72, 12, 4000))
    assert "too many dimensions" in found.doubts[0]
    assert abs(found.estimate) < found.se


def test_default_priors_that_are_not_shared_are_named(effect, null):
    def fit(formula, baseline="weibull", **priors):
        return PH(formula, GEHAN, baseline=baseline, priors=priors).fit(300, random_seed=0)

    plain = fit(ONE)
    bsv.bayes_factor(fit(TWO, coef=Prior("Normal")), plain)
    with pytest.warns(bsv.DataWarning, match=r"default prior of 'coef\[treat\[control\]\]', which"):
        assert "default prior" in repr(bsv.bayes_factor(plain, fit(TWO)))
    with pytest.warns(bsv.DataWarning, match="default prior of 'shape', 'scale', which"):
        bsv.bayes_factor(plain, null)
    with pytest.warns(bsv.DataWarning, match="default prior of 'rate'.*atoms at the failure times"):
        bsv.bayes_factor(fit(ONE, "gamma_process"), null)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: PH(ONE, GEHAN.head(40), baseline="exponential"), "different data"),
        (lambda: PH("Surv(time * 7, cens) ~ 1", GEHAN, baseline="exponential"), "different data"),
        (lambda: PH("Surv(time, cens, resolution=1) ~ 1", GEHAN, baseline="exponential"), "different data"),
        (lambda: bsv.Cox(TWO, GEHAN), "not on one scale.*partial"),
        (lambda: PH(ONE, GEHAN, baseline="dirichlet_process"), "not on one scale.*discrete"),
    ],
)
def test_unlike_data_and_scales_are_refused(null, other, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        bsv.bayes_factor(null, plausible_fit(other()))


def with_potential(pair):
    pm.Potential("pull", -((slope := pm.Normal("slope")) ** 2))
    return slope * pair / 20


def in_order(pair):
    return pm.Normal("step", shape=2, transform=pm.distributions.transforms.ordered, initval=[0, 1])[(pair > 9) * 1]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (with_potential, "potential 'pull'"),
        (lambda pair: pm.Flat("slope") * pair / 20, "improper"),
        (in_order, "transform"),
    ],
)
def test_priors_that_do_not_integrate_to_one_are_refused(term, message):
    model = PH("Surv(time, cens) ~ own(pair)", GEHAN, baseline="exponential", terms={"own": term})
    with pytest.raises(bsv.ModelError, match=message):
        plausible_fit(model).log_evidence()


def test_other_refusals(effect, null):
    for ask, message in (
        (lambda: null.model.sample_prior(300, 0).log_evidence(), "from the prior"),
        (lambda: bsv.bayes_factor(effect, null.model), "two fits"),
        (lambda: plausible_fit(effect.model).log_evidence(), "at least 200 draws"),
        (lambda: plausible_fit(bsv.Cox(TWO, GEHAN, relative_risk="linear")).log_evidence(), "negative for some row"),
        (lambda: effect.power_scale("log_evidence"), "prior_sensitivity"),
    ):
        with pytest.raises(bsv.ModelError, match=message):
            ask()


def test_evidence_is_a_quantity_of_a_sensitivity_study(effect, null):
    quantities = ["log_evidence", lambda fit: bsv.bayes_factor(fit, null)]
    study = bsv.prior_sensitivity(
        effect.model, lambda sigma: {"coef": Prior("Normal", sigma=sigma)}, quantities, grid=[0.5, 50], random_seed=0
    )
    expected = [with_effect(sigma) - less for sigma in (0.5, 50) for less in (0, gamma_evidence(30, 541))]
    assert list(study.table.quantity) == ["log_evidence", "log_bayes_factor"] * 2
    assert (abs(study.table["mean"] - expected) < 4 * study.table.sd).all()
    assert_allclose(study.table.sd[0], study.fits[0.5].log_evidence().se)
