"""Random slopes, and random effects in cure= and ancillary=."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesurv as bsv
from bayesurv import Prior
from tests.linear import draws_of, linear_model
from tests.support import assert_matches_quadrature, first, fit_at, plausible_fit, target_of

PH, AFT = bsv.ProportionalHazards, bsv.AcceleratedFailureTime
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
WEIGHTS /= WEIGHTS.sum()


def sites(count=6, each=8, seed=0):
    rng, site = np.random.default_rng(seed), np.repeat(np.arange(count), each)
    table = pd.DataFrame({"site": site, "ward": rng.integers(2, size=site.size), "x": rng.normal(size=site.size)})
    table = table.assign(arm=np.resize(["a", "b", "c"], site.size), y=rng.normal(size=site.size))
    effects = rng.normal(size=(2, count))[:, site]
    times = np.exp(0.6 * effects[0] + 0.5 * effects[1] * table.x + rng.normal(size=site.size))
    return table.assign(t=times, d=rng.random(site.size) < 0.8)


TABLE = sites()


def model_of(right, builder=PH, table=TABLE, **options):
    baseline = {} if builder is bsv.Cox else {"baseline": "weibull"}
    return builder(f"Surv(t, d) ~ {right}", table, **baseline | options)


@pytest.mark.parametrize(
    ("right", "rows"),
    [
        ("(x | site)", "frailty_sd; slope_sd[site, x]; correlation[site, 1, x]"),
        ("(1 + x || site)", "frailty_sd; slope_sd[site, x]"),
        ("(1|site) + (x - 1|factor(site))", "frailty_sd; slope_sd[site, x]"),
        ("(0 + I((x > 0) | (y > 0)) | site)", "slope_sd[site, I((x > 0) | (y > 0))]"),
        ("(0 + arm || site)", "slope_sd[site, arm[a]]; slope_sd[site, arm[b]]; slope_sd[site, arm[c]]"),
        ("(1 | ward) + (0 + exp(x) | site)", "frailty_sd; slope_sd[site, exp(x)]"),
        ("(1 + x || site/ward)", "frailty_sd[site]; frailty_sd[site:ward]; slope_sd[site, x]; slope_sd[site:ward, x]"),
    ],
)
def test_the_rows_of_the_summary(right, rows):
    assert model_of(f"y + {right}", bsv.Cox).specification.element_names == ["coef[y]", *rows.split("; ")]


def test_a_bar_in_a_name_or_in_text_is_no_random_effect():
    table = TABLE.rename(columns={"x": "(1 | x)"}).assign(arm=TABLE.arm.replace("a", "(1 | site)"))
    assert not model_of("`(1 | x)` + I(arm == '(1 | site)')", table=table).specification.hazard.random_effects


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("(1 | site) + (x | site)", {}, "two frailty terms"),
        ("(x | site) + (0 + x | site)", {}, "two slopes for x"),
        ("(x | site | ward)", {}, "has one bar"),
        ("( | site)", {}, "has one bar"),
        ("(0 | site)", {}, "gives the clusters no effect"),
        ("(offset(x) | site)", {}, "ordinary terms"),
        ("y * (x | site)", {}, "term of its own"),
        ("(1 + I(site > 2) | site)", {}, "does not vary within any cluster"),
        ("(bs(x, df=9) | site)", {}, "would have 10 effects"),
        ("frailty(site) + (0 + x | site)", {}, "cannot be done with a random slope"),
        ("x", {"cure": "~ frailty(site)"}, "Use a log-normal one"),
        ("(x | site)", {"builder": bsv.AdditiveHazards}, "A frailty is a ratio"),
    ],
)
def test_what_has_no_meaning_is_refused(right, options, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        model_of(right, **options)


def by_hand(v, table):
    """Each row's η, log odds of cure and shape, from one draw. The effects are the Cholesky factor times the scores."""
    matrix = np.eye(3)
    matrix[np.triu_indices(3, 1)] = matrix[np.tril_indices(3, -1)] = v["correlation"]
    root = np.append(v["frailty_sd"][0], v["slope_sd"])[:, None] * np.linalg.cholesky(matrix)
    effects = (root @ [v["frailty_z"][:6], v["slope0_z"], v["slope1_z"]])[:, table.site]
    eta = (v["coef"][0] + effects[1]) * table.x + effects[0] + effects[2] * table.y
    eta += v["frailty_sd"][1] * v["frailty_z"][6:][table.ward]
    cure = v["cure"][0] + v["cure_slope_sd"] * v["cure_slope0_z"][table.site] * table.x
    shape = v["shape"] * np.exp(v["shape_frailty_sd"] * v["shape_frailty_z"][table.site])
    return eta.to_numpy(), cure.to_numpy(), shape, root


@pytest.fixture(scope="module")
def rich():
    model = model_of(
        "x + (1 + x + y | site) + (1 | ward)",
        cure="~ (0 + x | site)",
        ancillary={"shape": "~ (1 | site)"},
        baseline_at={"x": 0},
    )
    fit = plausible_fit(model, count=2)
    return fit, {name: values[0, 0] for name, values in fit._posterior.draws.variables.items()}


def survival(t, eta, cure, shape, scale):
    return special.expit(cure) + special.expit(-cure) * np.exp(-np.exp(eta) * (t / scale) ** shape)


def test_the_likelihood_and_a_fitted_groups_curve_are_those_written_by_hand(rich):
    (fit, v), t = rich, TABLE.t.to_numpy()
    eta, cure, shape, _ = by_hand(v, TABLE)
    alive = survival(t, eta, cure, shape, v["scale"])
    density = (alive - special.expit(cure)) * np.exp(eta) * shape / t * (t / v["scale"]) ** shape
    assert_allclose(fit.log_likelihood()["lifetime"][0, 0], np.log(np.where(TABLE.d, density, alive)))
    assert_allclose(first(fit.survival(TABLE, 1.5)), survival(1.5, eta, cure, shape, v["scale"]))


def test_a_new_groups_curve_is_averaged_over_all_three_predictors(rich):
    (fit, v), new = rich, pd.DataFrame({"x": [1.5], "y": [-2.0]})
    sd = np.hypot(np.linalg.norm([1, 1.5, -2] @ by_hand(v, TABLE)[3]), v["frailty_sd"][1])
    eta, cure, shape = np.ix_(1.5 * v["coef"] + sd * NODES, v["cure"] + 1.5 * v["cure_slope_sd"] * NODES, NODES)
    each = survival(0.7, eta, cure, v["shape"] * np.exp(v["shape_frailty_sd"] * shape), v["scale"])
    assert_allclose(first(fit.survival(new, 0.7)), each @ WEIGHTS @ WEIGHTS @ WEIGHTS, rtol=1e-4)
    typical = survival(0.7, 1.5 * v["coef"], v["cure"], v["shape"], v["scale"])
    assert_allclose(first(fit.survival(new, 0.7, frailty="typical")), typical)
    lifetimes = fit.simulate(new.iloc[[0] * 20_000], random_seed=1).draws[0, 0]
    assert_allclose((lifetimes > 0.7).mean(), first(fit.survival(new, 0.7)), atol=0.013)


def test_a_groups_effect_includes_the_overall_one(rich):
    fit = rich[0]
    table, rows = fit.group_effects("site"), pd.DataFrame({"x": [0, 1.0], "y": 0, "site": 3, "ward": 0})
    assert list(table.term.unique()) == ["frailty", "x", "y", "cure[x]", "shape[frailty]"]
    draws = [{k: x[c, d] for k, x in fit._posterior.draws.variables.items()} for c in (0, 1) for d in (0, 1)]
    line = table.query("term == 'x' and level == 3").iloc[0]
    assert_allclose(np.log(line["median"]), np.median([np.diff(by_hand(v, rows)[0]) for v in draws]))
    assert (line.rows, line.events) == (8, TABLE.d[TABLE.site == 3].sum())
    assert table.plot().get_xlabel().startswith("Hazard ratio for x")


def test_a_nested_groups_effect_is_that_of_its_predictions():
    fit = plausible_fit(model_of("x + (0 + x | site/ward)"))
    table = fit.group_effects("site:ward")
    wards = pd.DataFrame(list(table.level), columns=["site", "ward"])
    ratios = fit.hazard(wards.assign(x=1), 1).draws / fit.hazard(wards.assign(x=0), 1).draws
    assert_allclose(np.log(table["median"]), np.median(np.log(ratios), axis=(0, 1)).ravel())


@pytest.mark.parametrize(
    "right", ["x * y + (0 + x | site)", "I(2 * x) + (0 + x | site)", "(0 + x | site) + (0 + x | ward)"]
)
def test_a_part_of_an_effect_says_that_it_is_one(right):
    assert set(plausible_fit(model_of(right)).group_effects("site").term) == {"x (deviation)"}


@pytest.mark.parametrize("data", [True, False])
def test_they_are_saved(rich, tmp_path, data):
    fit, new = rich[0], TABLE.head(2).assign(site=[1, 99])
    fit.save(tmp_path / "fit.nc", data=data)
    loaded = bsv.load_fit(tmp_path / "fit.nc")
    assert_allclose(loaded.survival(new, 1).draws, fit.survival(new, 1).draws)
    assert_allclose(loaded.group_effects("site")["median"], fit.group_effects("site")["median"])


def test_the_members_of_a_simulated_group_share_correlated_effects():
    """With log-normal lifetimes, the covariance of two rows' logs is (1, x₁)·Σ·(1, x₂)."""
    model = model_of("(1 + x | site)", AFT, baseline="lognormal")
    values = {"mu": 0, "sigma": 0.1, "frailty_sd": 1, "slope_sd": 2, "correlation": -0.5}
    table = model.simulate(values, pd.DataFrame({"x": [0, 1.0], "site": 0}), repeat=20_000, random_seed=1)
    logs = np.log(table.pivot(index="site", columns="x", values="time"))
    assert_allclose(logs.cov(), [[1.01, 0], [0, 3.01]], atol=0.08)
    assert_allclose(first(fit_at(model, values).survival({"x": [1.0]}, 2)), stats.norm.sf(np.log(2) / 3.01**0.5), 0.02)


@pytest.mark.both_stacks
def test_three_correlations_are_lkj():
    """Under LKJ(η) on d variables each correlation has the variance 1/(2η + d − 1)."""
    prior = model_of("(1 + x + y | site)").sample_prior(20_000, random_seed=1)
    assert_allclose(draws_of(prior, "correlation").var(axis=0), 1 / 6, rtol=0.04)


def test_the_defaults_depend_on_no_unit_and_no_origin():
    near, far = (TABLE.assign(x=x) for x in (TABLE.x + 10, 1000 * TABLE.x + 2e6))
    targets = [target_of(model_of("x + (1 + x | site)", table=table)) for table in (near, far)]
    steps = np.random.default_rng(0).normal(0, 0.5, (4, targets[0].start.size))
    assert_allclose(*(each.log_density(each.start + steps) for each in targets))
    assert "with the intercept at x = 2e+06" in repr(model_of("(1 + x | site)", table=far))


def test_a_slope_on_a_changing_covariate_cannot_be_averaged_along_a_path():
    fit, path = plausible_fit(model_of("x + (0 + x | site)")), pd.DataFrame({"x": [0, 1.0], "from": [0, 1], "site": 2})
    each = first(fit.cumulative_hazard(path, [1, 2]))
    assert_allclose(first(fit.cumulative_hazard(path, 2, path="from")), each[0, 0] + each[1, 1] - each[1, 0])
    with pytest.raises(bsv.ModelError, match="random slope changes"):
        fit.survival(path, 2, path="from", frailty="population")


@pytest.fixture(scope="module")
def linear():
    """The fit, and on a grid of its three parameters their log prior and each site's log density."""
    table, half = sites(count=12, each=10), Prior("HalfNormal", sigma=1)
    fit = linear_model("(1 + x | site)", table, frailty_sd=half, slope_sd=half).fit(random_seed=1)
    axes = np.linspace(0.02, 2, 50), np.linspace(0.02, 2, 50), np.linspace(-0.975, 0.975, 40)
    a, b, rho = np.meshgrid(*axes, indexing="ij")
    covariance, each = np.stack([a * a, a * b * rho, a * b * rho, b * b], axis=-1).reshape(*a.shape, 2, 2), []
    for _, own in table.groupby("site"):
        x, y = np.column_stack([np.ones(10), own.x]), np.log(own.t.to_numpy())
        inner = np.eye(2) + covariance @ x.T @ x
        explained = np.linalg.solve(inner, covariance) @ (x.T @ y) @ (x.T @ y)
        each.append((explained - y @ y - np.log(np.linalg.det(inner)) - 10 * np.log(2 * np.pi)) / 2 - y.sum())
    return fit, axes, np.log1p(-(rho**2)) - (a * a + b * b) / 2, np.array(each)


@pytest.mark.both_stacks
def test_the_posterior_matches_quadrature(linear):
    fit, axes, prior, each = linear
    density = special.softmax(prior + each.sum(axis=0))
    assert (fit.engine, fit.diagnostics().ok) == ("hmc", True)
    for k, name in enumerate(["frailty_sd", "slope_sd[site, x]", "correlation[site, 1, x]"]):
        assert_matches_quadrature(fit, name, axes[k], density.sum(axis=tuple({0, 1, 2} - {k})))


def test_a_group_that_is_left_out_is_predicted_as_a_new_one(linear):
    fit, _, prior, each = linear
    whole = prior + each.sum(axis=0)
    expected = [special.logsumexp(whole) - special.logsumexp(whole - own) for own in each]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Pareto k")  # one site sways the SDs too much for any reweighting
        loo = fit.loo(by="site")
    reliable = loo.pareto_k < 0.7
    assert reliable.sum() >= 11
    assert_allclose(loo.pointwise[reliable], np.array(expected)[reliable], atol=0.15)


# coxme's estimate and standard error, and its SDs and correlation: from its vignette, and the last from version 2.2.
COXME = {
    "(1 | center)": (0.7086, 0.0642, {"frailty_sd": 0.329}),
    "(1 | center/trt)": (0.7420, 0.0827, {"frailty_sd[center]": 0.263, "frailty_sd[center:trt]": 0.205}),
    "(1 + trt | center)": (
        0.7304,
        0.0746,
        {"frailty_sd": 0.167, "slope_sd[center, trt]": 0.225, "correlation[center, 1, trt]": 0.79},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("bar", COXME)
def test_eortc_beside_coxme(bar, tmp_path):
    estimate, se, spreads = COXME[bar]
    fit = bsv.Cox(f"Surv(y, uncens) ~ trt + {bar}", bsv.datasets.load("eortc")).fit(random_seed=1)
    table = fit.summary()
    assert abs(table.loc["coef[trt]", "mean"] - estimate) < se / 2
    assert all(table.lower[name] < value < table.upper[name] for name, value in spreads.items())
    fit.report(tmp_path / "report.html")
    assert "frailty_sd" in (tmp_path / "report.html").read_text(encoding="utf-8")
