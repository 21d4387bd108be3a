"""``terms=``: functions that declare their own variables in PyMC."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesurv as bsv
from tests.support import assert_matches_quadrature, first, fit_at, plausible_fit, target_of

PH, AFT = bsv.ProportionalHazards, bsv.AcceleratedFailureTime


def simulated():
    rng = np.random.default_rng(0)
    dose, site = rng.choice([0, 1, 2, 4, 8, 16], 300), rng.integers(4, size=300)
    life = rng.exponential(np.exp(1.5 * dose / (2 + dose)))
    columns = {"t": np.minimum(life, 4), "d": life < 4, "dose": dose, "site": site, "x": rng.normal(size=300)}
    return pd.DataFrame(columns).assign(name=np.array(list("dcba"))[site])


TABLE = simulated()
NEW = pd.DataFrame({"dose": [0.5, 30.0], "site": [3, 0], "name": ["a", "d"], "x": [-1.0, 0.3]})


def saturating(dose):
    return pm.Normal("top", 0, 2) * dose / (pm.LogNormal("half", 1, 1) + dose)


def by_site(site):
    return pm.Normal("u", 0, pm.HalfNormal("tau"), shape=4)[site]


def smooth(x, m=8):
    covariance = pm.HalfNormal("height") ** 2 * pm.gp.cov.ExpQuad(1, ls=pm.LogNormal("length", 0, 0.5))
    return pm.gp.HSGP(m=[m], c=1.5, cov_func=covariance).prior("f", X=x[:, None])


TERMS = {"saturating": saturating, "by_site": by_site, "smooth": smooth}


def model(right, function=None, builder=PH, **options):
    options = options if builder is bsv.Cox else {"baseline": "exponential"} | options
    return builder(f"Surv(t, d) ~ {right}", TABLE, terms=TERMS | ({"f": function} if function else {}), **options)


@pytest.fixture(scope="module")
def fit():
    return model("x + saturating(dose)").fit(random_seed=1)


@pytest.mark.both_stacks
def test_its_variables_are_rows_of_the_summary_and_new_rows_follow_its_formula(fit):
    assert list(fit.summary().index) == ["coef[x]", "top", "half", "rate"]
    draws = {name: x.to_numpy().reshape(-1, 1) for name, x in fit.idata.posterior.items()}
    eta = draws["coef"] * NEW.x.to_numpy() + draws["top"] * NEW.dose.to_numpy() / (draws["half"] + NEW.dose.to_numpy())
    assert_allclose(fit.survival(NEW, 2).draws.to_numpy().reshape(-1, 2), np.exp(-2 * draws["rate"] * np.exp(eta)))
    assert "half" in repr(fit)
    assert "LogNormal(1, 1) in saturating(dose)" in repr(fit.model)


def test_checks_and_reports_work(fit, tmp_path):
    assert fit.predictive_check(replicates=50, random_seed=1).ok
    assert fit.compare_frequentist().loc["top", "agrees"]
    assert abs(fit.loo().elpd - bsv.kfold(fit, 3, random_seed=1).elpd) < 5
    assert fit.concordance()["concordance"] > 0.55
    assert abs(fit.residuals().sum()) < 3
    fit.report(path := tmp_path / "fit.html")
    assert "Not available" not in path.read_text(encoding="utf-8")
    assert_allclose(pickle.loads(pickle.dumps(fit)).median(NEW).draws, fit.median(NEW).draws)
    with pytest.raises(bsv.EngineError, match="term of your own"):
        fit.compare_frequentist("r")


def test_the_posterior_equals_quadrature():
    """The gamma prior on the rate integrates out, which leaves a density of ``top`` and ``half``."""
    fit = model("saturating(dose)", priors={"rate": bsv.Prior("Gamma", alpha=1, beta=1)}).fit(random_seed=1)
    top, log_half = np.linspace(-4, 0, 400)[:, None, None], np.linspace(-4, 5, 450)[:, None]
    totals = TABLE.groupby("dose")[["d", "t"]].sum()
    eta = top * totals.index.to_numpy() / (np.exp(log_half) + totals.index.to_numpy())
    log_density = eta @ totals.d.to_numpy() - (1 + totals.d.sum()) * np.log(1 + np.exp(eta) @ totals.t.to_numpy())
    log_density += stats.norm.logpdf(top[..., 0], 0, 2) + stats.norm.logpdf(log_half[:, 0], 1, 1)
    density = np.exp(log_density - log_density.max())
    assert_matches_quadrature(fit, "top", top.ravel(), density.sum(axis=1))
    assert_matches_quadrature(fit, "half", np.exp(log_half.ravel()), density.sum(axis=0))


def line(x):
    return pm.Normal("b") * x


@pytest.mark.parametrize("builder", [PH, AFT, bsv.ProportionalOdds, bsv.AdditiveHazards, bsv.Cox])
def test_a_straight_line_is_a_coefficient_under_every_regression(builder):
    own, plain = model("f(x)", line, builder), model("x", None, builder, baseline_at={"x": 0})
    rest = {} if builder is bsv.Cox else {"rate": 0.5}
    assert_allclose(own.log_likelihood({"b": 0.1} | rest), plain.log_likelihood({"coef": 0.1} | rest), atol=1e-12)


def test_in_cure_and_ancillary_formulas_and_under_a_copula():
    own, plain = model("1", line, cure="~ f(x)"), model("1", cure="~ x")
    assert_allclose(
        *(m.log_likelihood(v | {"rate": 1}) for m, v in ((own, {"cure": -1, "b": 2}), (plain, {"cure": [-1, 2]})))
    )
    own, plain = (model("1", line, baseline="weibull", ancillary={"shape": side}) for side in ("~ f(x)", "~ x"))
    rest = {"shape": 1.2, "scale": 2}
    assert_allclose(own.log_likelihood({"b": 0.2} | rest), plain.log_likelihood({"shape_coef": 0.2} | rest))
    own, plain = (bsv.Copula(model(right, line), "site") for right in ("f(x)", "x"))
    rest = {"rate": 0.5, "theta": 0.3}
    assert_allclose(own.log_likelihood({"b": 0.2} | rest), plain.log_likelihood({"coef": 0.2} | rest))


def test_each_cause_has_its_own_variables():
    causes = {k: PH(f"Surv(t, d & ({k})) ~ saturating(dose)", TABLE, terms=TERMS) for k in ("x > 0", "x <= 0")}
    assert {"x > 0::top", "x <= 0::half"} <= set(bsv.CompetingRisks(causes).to_pymc().named_vars)


@pytest.mark.parametrize(("column", "positions"), [("site", [3, 0]), ("name", [0, 3]), ("C(site)", [3, 0])])
def test_a_hierarchical_effect_is_indexed_by_whole_numbers_or_by_levels(column, positions):
    effects = np.array([0.1, 0.2, 0.3, 0.4])
    fit = fit_at(model(f"by_site({column})"), {"u": effects, "tau": 1, "rate": 1})
    assert_allclose(first(fit.hazard(NEW, 1)), np.exp(effects[positions]))
    for site, name in ((4, "e"), (-1, "e"), (0.5, "e")):
        with pytest.raises(bsv.DataError, match="does not know"):
            fit.hazard({"site": site, "name": name}, 1)


def test_only_the_column_that_indexes_must_stay_whole():
    slopes = model("f(dose, site)", lambda dose, site: pm.Normal("b", shape=4)[site] * dose)
    fit = fit_at(slopes, {"b": [0.01, 0, 0, 2], "rate": 1})
    assert_allclose(first(fit.hazard(NEW, 1)), np.exp([2 * 0.5, 0.01 * 30]))


@pytest.mark.both_stacks
def test_the_draws_and_the_density_of_a_hierarchical_prior():
    hierarchy = model("by_site(site)")
    drawn = hierarchy.sample_prior(1000, random_seed=1).idata.prior
    assert stats.kstest((drawn["u"] / drawn["tau"]).to_numpy().ravel(), "norm").pvalue > 1e-3
    assert drawn.equals(hierarchy.sample_prior(1000, random_seed=1).idata.prior)
    idata = plausible_fit(hierarchy).to_idata()
    expected = stats.norm.logpdf(idata.posterior["u"], 0, idata.posterior["tau"].to_numpy()[..., None])
    assert_allclose(idata.log_prior["u"], expected)
    assert target_of(hierarchy).latent
    with pytest.raises(bsv.ModelError, match="prior of 'u' is a part of the model"):
        hierarchy.mle()


@pytest.mark.both_stacks
def test_a_gaussian_process_keeps_the_basis_of_the_fitted_rows(tmp_path):
    fit = plausible_fit(model("smooth(x, m=6)"))
    draw = fit.idata.posterior.isel(chain=0, draw=0)
    # Solin and Särkkä's basis on a box of 1.5 times the range, with the spectral density of the squared exponential.
    middle, reach = (TABLE.x.max() + TABLE.x.min()) / 2, 1.5 * np.ptp(TABLE.x) / 2
    frequencies, length = np.pi * np.arange(1, 7) / (2 * reach), draw["length"].item()
    power = draw["height"].item() ** 2 * np.sqrt(2 * np.pi) * length * np.exp(-((length * frequencies) ** 2) / 2)
    basis = np.sin(frequencies * (NEW.x.to_numpy()[:, None] - middle + reach)) / np.sqrt(reach)
    expected = draw["rate"].item() * np.exp(basis @ (np.sqrt(power) * draw["f_hsgp_coeffs"].to_numpy()))
    fit.save(path := tmp_path / "fit.nc", data=False)
    for each in (fit, bsv.load_fit(path, terms=TERMS)):
        assert_allclose(first(each.hazard(NEW, 1)), expected)
    assert "f" not in fit.idata.posterior


def test_a_deterministic_that_is_not_of_the_rows_is_reported():
    def effects(site):
        return pm.Deterministic("u", pm.HalfNormal("sd") * pm.ZeroSumNormal("z", shape=4))[site]

    drawn = model("f(site)", effects).sample_prior(5, random_seed=1)
    assert list(drawn.summary().index[-2:]) == ["u[2]", "u[3]"]
    assert_allclose(drawn.idata.prior["u"].to_numpy(), drawn.idata.prior["z"] * drawn.idata.prior["sd"])


@pytest.mark.parametrize(
    "rows_matter",
    [
        lambda x: x - x.mean(),
        lambda x: x / x.max(),
        lambda x: x / x.shape[0],
        pt.cumsum,
        lambda x: pt.sort(x),
        lambda x: pt.as_tensor(TABLE.x.to_numpy()),
        lambda x: pm.Normal("each", shape=x.shape),
    ],
)
def test_a_term_that_depends_on_the_other_rows_is_refused(rows_matter):
    with pytest.raises(bsv.ModelError, match="depends on the other rows"):
        model("f(x)", lambda x: pm.Normal("b") * rows_matter(x))


@pytest.mark.parametrize(("right", "centred"), [("f(x)", lambda x: x - x.mean().eval()), ("f(center(x))", lambda x: x)])
def test_or_frozen(right, centred, tmp_path):
    terms = {"f": lambda x: pm.Normal("b") * centred(x)}
    fit = fit_at(model(right, terms["f"]), {"b": 1, "rate": 1})
    fit.save(path := tmp_path / "fit.nc")
    for each in (fit, bsv.load_fit(path, terms=terms)):
        assert_allclose(first(each.hazard(NEW, 1)), np.exp(NEW.x - TABLE.x.mean()))
    if right == "f(x)":
        with pytest.raises(bsv.ModelError, match="cannot be saved without them"):
            fit.save(path, data=False)


def test_a_saved_fit_needs_the_same_function(fit, tmp_path):
    fit.save(path := tmp_path / "fit.nc")
    assert_allclose(bsv.load_fit(path, terms=TERMS).rmst(NEW, 3).draws, fit.rmst(NEW, 3).draws, rtol=0)
    with pytest.raises(bsv.ModelError, match=r"term of your own, 'saturating'.*terms="):
        bsv.load_fit(path)
    for other in (
        line,
        lambda dose: pm.Normal("top", 0, 2) * dose / (pm.LogNormal("half", 1, 1) + 2 * dose),
        lambda dose: pm.Normal("top", 0, 3) * dose / (pm.LogNormal("half", 1, 1) + dose),
    ):
        with pytest.raises(bsv.ModelError, match="other variables, priors or values"):
            bsv.load_fit(path, terms={"saturating": other})


def test_priors_replaces_the_prior_in_the_function(fit):
    sceptical = fit.model.with_priors({"top": bsv.Prior("Normal", mu=5, sigma=1e-3)})
    assert_allclose(sceptical.sample_prior(20, random_seed=1).summary().loc["top", "mean"], 5, atol=1e-2)


def test_a_potential_counts():
    def pinned(x):
        pm.Potential("pull", -0.5 * (((b := pm.Normal("b")) - 1) / 0.01) ** 2)
        return b * x

    assert abs(model("f(x)", pinned).fit(random_seed=1).summary().loc["b", "mean"] - 1) < 0.06
    with pytest.raises(bsv.ModelError, match="potential 'pull'"):
        model("f(x)", pinned).sample_prior()


OUTSIDE = pm.Normal.dist()


@pytest.mark.parametrize(
    ("right", "function", "message"),
    [
        ("f(x)", lambda: 1, "must take its columns as tensors.*TypeError"),
        ("f(x)", lambda x: pm.Normal("b") * np.array(x.tolist()), "must take its columns as tensors"),
        ("f(x)", lambda x: pm.Normal("b"), "one number for each row"),
        ("f(x)", lambda x: pm.Normal("rate") * x, "'rate' already"),
        ("f(x) + f(dose)", line, "'b' already"),
        ("f(x)", lambda x: pm.Bernoulli("on", 0.5) * x, "discrete"),
        ("f(x)", lambda x: OUTSIDE * x, "does not declare"),
        ("f(x)", lambda x: pm.Normal("y", x, observed=TABLE.x), "from_idata"),
        ("f(dose)", lambda x: pm.Normal("b") * pt.log(x), "infinite or undefined in rows"),
        ("f(x):site", line, "term of its own"),
        ("g(x)", line, "Unknown function 'g'.*'saturating'"),
        ("f(x)", 3, "must be a function"),
    ],
)
def test_mistakes_are_named(right, function, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        model(right, function)


def test_names():
    assert "b" in PH("Surv(t, d) ~ s(x)", TABLE, terms={"s": line}).priors
    for name in ("log", "strata", "offset", "a b"):
        with pytest.raises(bsv.ModelError, match="cannot be called"):
            PH("Surv(t, d) ~ x", TABLE, terms={name: line})


@pytest.mark.parametrize("right", ["f(name)", "smooth(dose)"])
def test_hamiltonian_chains_sample_what_has_latent_effects(right):
    def scaled_scores(site):
        return pm.HalfNormal("tau") * pm.Normal("z", shape=4)[site]

    fit = model(right, scaled_scores).fit(random_seed=1)
    totals = TABLE.groupby(column := right.partition("(")[2][:-1], as_index=False)[["d", "t"]].sum()
    rates = fit.hazard(totals[[column]], 1).summary()["median"]
    assert fit.engine == "hmc"
    assert (np.abs(np.log(rates / (totals.d / totals.t))) < 2 / np.sqrt(totals.d)).all()
