"""Keys that name many terms, hyperpriors, mixtures, joint normals, the horseshoe and fixed values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesurv as bsv
from bayesurv import Prior
from tests.linear import draws_of, linear_model, linear_table, normal_posterior
from tests.support import assert_matches_quadrature, plausible_fit

VETERAN = bsv.datasets.load("veteran")
POOLED = Prior("Normal", mu=0, sigma=Prior("HalfNormal", sigma=1))
ROBUST = Prior.mixture([Prior("Normal", mu=-0.3, sigma=0.02), Prior("Normal", mu=0, sigma=2)], weights=[0.8, 0.2])
MEAN = pd.Series({"karno": -0.03, "age": 0.0})
JOINT = Prior.multivariate_normal(MEAN, pd.DataFrame([[4e-4, 1e-4], [1e-4, 1e-4]], MEAN.index, MEAN.index))
CELLS = ("celltype[smallcell]", "celltype[adeno]", "celltype[large]")


def veteran(right="celltype + karno + age", **priors):
    return bsv.ProportionalHazards(f"Surv(time, status) ~ {right}", VETERAN, baseline="weibull", priors=priors)


def normal(sigma):
    return Prior("Normal", mu=0, sigma=sigma)


def test_the_narrowest_key_wins_and_a_variable_leaves_out_its_interactions():
    stated = {"*": normal(1), "celltype": normal(2), ("age", "celltype[large]"): normal(3), "karno": normal(4)}
    priors = veteran("celltype * trt + age + I(age^2) + bs(karno, df=3)", coef=stated).priors["coef"]
    sigmas = {term: prior.parameters["sigma"] for term, prior in priors.items()}
    assert [sigmas[cell] for cell in CELLS] == [2, 2, 3]
    assert (sigmas["celltype[adeno]:trt"], sigmas["trt"], sigmas["age"], sigmas["I(age ** 2)"]) == (1, 1, 3, 1)
    assert [sigma for term, sigma in sigmas.items() if term.startswith("bs(")] == [4, 4, 4]


def test_brackets_in_a_pattern_are_text():
    assert veteran(coef={"celltype[*l]": normal(1)}).priors.stated == {"coef[celltype[smallcell]]"}


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"coef": {"gene*": POOLED}}, "No term matches the pattern 'gene"),
        ({"coef": {"cell*": POOLED, "*type*": POOLED}}, "has two priors, under"),
        ({"coef": {("age", "karnofsky"): POOLED}}, "Did you mean 'karno'"),
        ({"coef": bsv.Horseshoe(5)}, "expects 5 large coefficients, but is given just 5"),
        ({"coef": {"celltype": JOINT}}, "prior is for .*, and not 'coef.celltype"),
        ({"effect": JOINT}, "allows negative values"),
        ({"shape": 0}, "cannot be fixed at 0"),
        ({"shape": float("nan")}, "shape"),
        ({"shape": True}, "or a number"),
        ({"shape": {"a": 1}}, "is one number"),
    ],
)
def test_a_key_or_a_prior_with_no_meaning_is_refused(priors, message):
    with pytest.raises(bsv.ModelError, match=message):
        veteran(**priors)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: normal(normal(1)), "hyperprior .* allows negative values"),
        (lambda: Prior("Uniform", lower=0, upper=Prior("HalfNormal")), "must be a number"),
        (lambda: POOLED.interval(), "Look at sample_prior"),
        (lambda: Prior.mixture([normal(1)]), "two or more"),
        (lambda: Prior.mixture([normal(1), normal(2)], [0.5, 0.6]), "add up to 1"),
        (lambda: Prior.mixture([normal(1), Prior("HalfNormal")]), "allow the same values"),
        (lambda: Prior.multivariate_normal([0, 0], np.eye(2)), "labelled by term"),
        (lambda: Prior.multivariate_normal(MEAN, pd.DataFrame(np.eye(2))), "a row and a column for each"),
        (lambda: Prior.multivariate_normal(MEAN, pd.DataFrame(1.0, MEAN.index, MEAN.index)), "positive definite"),
        (lambda: bsv.Horseshoe(0), "positive"),
    ],
)
def test_a_malformed_prior_is_refused(make, message):
    with pytest.raises(bsv.ModelError, match=message):
        make()


@pytest.mark.parametrize("prior", [POOLED, ROBUST, JOINT, bsv.Horseshoe(3, slab_scale=2)])
def test_each_is_plain_data(prior):
    again = Prior.from_json(prior.to_json())
    assert (again, hash(again), repr(again)) == (prior, hash(prior), repr(prior))


def test_a_mixtures_quantile_is_the_root_of_its_distribution_function():
    x = ROBUST.quantile(0.95)
    assert_allclose(0.8 * stats.norm.cdf(x, -0.3, 0.02) + 0.2 * stats.norm.cdf(x, 0, 2), 0.95)


def test_each_key_has_hyperparameters_of_its_own_and_keeps_them_when_passed_back():
    model = veteran(coef={"celltype": POOLED, ("karno", "age"): POOLED})
    assert model.specification.element_names[-2:] == ["coef_1_sigma", "coef_2_sigma"]
    named = veteran(coef={"celltype": POOLED, "age": POOLED})
    assert named.specification.element_names[-2:] == ["coef_celltype_sigma", "coef_age_sigma"]
    assert veteran(**model.priors).specification.element_names == model.specification.element_names
    assert model.priors["coef"][CELLS] == POOLED


def test_the_intercept_of_cure_is_not_pooled_with_its_effects():
    model = bsv.ProportionalHazards("Surv(time, status) ~ 1", VETERAN, cure="~ celltype", priors={"cure": POOLED})
    assert list(model.priors["cure"]) == ["Intercept", CELLS]


@pytest.mark.both_stacks
def test_draws_from_the_priors_have_their_moments():
    gamma = Prior.mixture([Prior("Gamma", alpha=20, beta=20), Prior("LogNormal", mu=1, sigma=0.1)], [0.25, 0.75])
    stated = {"celltype": POOLED, ("karno", "age"): JOINT}
    prior = veteran(coef=stated, shape=gamma).sample_prior(20_000, random_seed=1)
    coef = draws_of(prior, "coef")
    assert_allclose(np.cov(coef[:, 3:].T), JOINT.covariance, rtol=0.06)
    assert_allclose((coef[:, :3] / draws_of(prior, "coef_sigma")[:, None]).std(axis=0), 1, atol=0.02)
    assert_allclose((draws_of(prior, "shape") > 2).mean(), 0.75, atol=0.012)


def test_a_joint_normal_prior_gives_the_conjugate_posterior():
    table, names = linear_table(12, {"a": 0.5, "b": -0.5}), ["b", "a"]
    covariance = pd.DataFrame([[0.2, 0.09], [0.09, 0.05]], names, names)
    prior = Prior.multivariate_normal(pd.Series({"a": 0.1, "b": 0.3}), covariance)
    fit = linear_model("a + b", table, coef=prior).fit(random_seed=1)
    mean, expected, _ = normal_posterior(table, np.array([0.1, 0.3]), covariance.to_numpy()[::-1, ::-1])
    for k, term in enumerate("ab"):
        grid = mean[k] + np.linspace(-6, 6, 2001) * expected[k, k] ** 0.5
        assert_matches_quadrature(fit, f"coef[{term}]", grid, stats.norm.pdf(grid, mean[k], expected[k, k] ** 0.5))
    assert_allclose(np.cov(draws_of(fit, "coef").T), expected, rtol=0.12)
    assert fit.diagnostics().ok
    assert fit.summary().loc["sigma", ["mean", "sd", "r_hat"]].tolist() == [1, 0, 1]


def test_a_hyperpriors_posterior_matches_quadrature():
    table = linear_table(30, {"a": 0.6, "b": -0.4, "c": 0.1, "d": 0.0})
    fit, grid = linear_model(".", table, coef=POOLED).fit(random_seed=1), np.linspace(0.002, 4, 1000)
    logs = [normal_posterior(table, np.zeros(4), sd**2 * np.eye(4))[2] for sd in grid]
    assert_matches_quadrature(fit, "coef_sigma", grid, np.exp(logs - np.max(logs)) * stats.norm.pdf(grid))
    assert fit.power_scale().loc["coef_sigma", "prior"] > 0


@pytest.mark.both_stacks
def test_a_narrow_component_away_from_the_data_gets_its_weight():
    table = linear_table(40, {"a": 0.3})
    fit, grid = linear_model("a", table, coef=ROBUST).fit(random_seed=1), np.linspace(-2, 2, 8001)
    likelihood = np.exp(-((np.log(table.t.to_numpy()) - grid[:, None] * table.a.to_numpy()) ** 2).sum(axis=1) / 2)
    narrow, wide = 0.8 * stats.norm.pdf(grid, -0.3, 0.02) * likelihood, 0.2 * stats.norm.pdf(grid, 0, 2) * likelihood
    assert 0.1 < narrow.sum() / (narrow + wide).sum() < 0.95
    assert_matches_quadrature(fit, "coef[a]", grid, narrow + wide)
    assert "sampled apart" in str(fit.diagnostics())


def test_the_horseshoe_for_one_coefficient_matches_quadrature():
    table = linear_table(30, {"a": 0.4}).eval("a = 100 * a")
    fit = linear_model("a", table, coef=bsv.Horseshoe(global_scale=0.1)).fit(random_seed=1)
    u = stats.qmc.Sobol(3, rng=0).random(2**13).T
    scale = stats.halfcauchy.ppf(u[0], scale=0.1) * stats.halfcauchy.ppf(u[1])
    sds = (scale**-2 + 1 / stats.invgamma.ppf(u[2], 2, scale=2)) ** -0.5 / table.a.std(ddof=0)
    # Given its SD the posterior is normal, and its weight is the density of the least-squares estimate.
    information, pull = table.a @ table.a, table.a @ np.log(table.t)
    weights = special.softmax(stats.norm.logpdf(pull / information, 0, np.sqrt(sds**2 + 1 / information)))
    variances, line = 1 / (information + sds**-2), fit.summary().loc["coef[a]"]
    for column, p, ess in (("lower", 0.025, "ess_tail"), ("median", 0.5, "ess_bulk"), ("upper", 0.975, "ess_tail")):
        share = weights @ stats.norm.cdf(line[column], pull * variances, np.sqrt(variances))
        assert abs(share - p) < 4 * np.sqrt(p * (1 - p) / line[ess])


def test_the_scale_given_a_known_shape_matches_quadrature(gehan):
    priors = {"shape": 2, "scale": Prior("LogNormal", mu=3, sigma=1)}
    fit = bsv.ProportionalHazards("Surv(time, cens) ~ 1", gehan, baseline="weibull", priors=priors).fit(random_seed=1)
    grid = np.linspace(8, 40, 4001)
    logs = -2 * gehan.cens.sum() * np.log(grid) - (gehan.time**2).sum() / grid**2
    assert_matches_quadrature(fit, "scale", grid, np.exp(logs - logs.max()) * stats.lognorm.pdf(grid, 1, 0, np.exp(3)))
    assert "shape ~ fixed at 2" in repr(fit.model)


def test_strata_take_priors_of_their_own():
    model = veteran("karno + strata(trt)", shape={"1": 1.5, "2": Prior("Uniform", lower=3, upper=4)})
    shapes = draws_of(model.sample_prior(200, random_seed=1), "shape")
    assert (shapes[:, 0] == 1.5).all()
    assert ((shapes[:, 1] > 3) & (shapes[:, 1] < 4)).all()
    with pytest.raises(bsv.ModelError, match="State one for each of '1', '2'"):
        model.with_priors({"scale[1]": 100})


@pytest.mark.parametrize("data", [True, False])
def test_all_of_them_are_saved(tmp_path, data):
    stated = {"celltype": bsv.Horseshoe(1), ("karno", "age"): JOINT, "prior": ROBUST, "diagtime": 0.01}
    shape = Prior("LogNormal", mu=normal(1), sigma=Prior("HalfNormal"))
    model = veteran("celltype + karno + age + prior + diagtime + strata(trt)", coef=stated, shape=shape)
    (fit := plausible_fit(model)).save(tmp_path / "fit.nc", data=data)
    loaded = bsv.load_fit(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert_allclose(*(each.survival(VETERAN.head(3), 50).draws for each in (fit, loaded)))
    if data:
        assert dict(loaded.model.priors) == dict(model.priors)
        assert repr(loaded.model) == repr(model)


def halves(table):
    order = np.random.default_rng(0).permutation(len(table))
    return table.iloc[order[::2]], table.iloc[order[1::2]]


@pytest.mark.parametrize(
    ("builder", "options", "right"),
    [
        (bsv.ProportionalHazards, {"baseline": "weibull"}, "year + rx + node4"),
        pytest.param(bsv.Cox, {}, "year + rx + node4", marks=pytest.mark.slow),
        pytest.param(bsv.ProportionalHazards, {}, "year + rx + node4", marks=pytest.mark.slow),
        pytest.param(
            bsv.AcceleratedFailureTime, {"ancillary": {"shape": "~ age"}}, "year + strata(sex)", marks=pytest.mark.slow
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*does not fit")
def test_half_a_table_and_then_the_rest_match_the_whole(builder, options, right):
    """The year lies far from 0, so the baseline must carry over at the first half's own row."""
    table = bsv.datasets.load("colon").query("etype == 2").eval("year = 2000 - age")
    formula, (earlier, later) = f"Surv(time, status) ~ {right}", halves(table)
    priors = builder(formula, earlier, **options).fit(random_seed=1).as_priors()
    both = builder(formula, later, priors=priors, **options).fit(random_seed=2)
    whole = builder(formula, table, **options).fit(random_seed=3)
    carried = [name for name in whole.summary().index if name.partition("[")[0] in priors.keys() - {"scale"}]
    pairs = [(both.summary().loc[carried], whole.summary().loc[carried])]
    if "scale" in priors:
        pairs.append((both.survival(table.head(), 900).summary(), whole.survival(table.head(), 900).summary()))
    for ours, theirs in pairs:
        assert (abs(ours["median"] - theirs["median"]) < 0.25 * theirs.sd).all()
        assert_allclose(ours.sd, theirs.sd, rtol=0.1)


def test_a_posterior_is_a_prior_only_where_its_parameters_mean_the_same(lung_fit, lung, tmp_path):
    priors, formula = lung_fit.as_priors(), lung_fit.model.formula
    with pytest.raises(bsv.ModelError, match=r"coef.age. was a log hazard ratio, and here it is .* accelerated"):
        bsv.AcceleratedFailureTime(formula, lung, priors=lung_fit.as_priors(baseline=False))
    with pytest.raises(bsv.ModelError, match=r"as_priors\(baseline=False\)"):
        bsv.ProportionalHazards(f"{formula} + I(age^2)", lung, baseline="weibull", priors=priors)
    model = bsv.ProportionalHazards(formula, lung.head(50), baseline="weibull", priors=priors)
    expected = lung_fit.survival(lung.tail(2), 300).summary()
    assert_allclose(model.sample_prior(4000, 1).survival(lung.tail(2), 300).summary().sd, expected.sd, rtol=0.06)
    plausible_fit(model).save(tmp_path / "fit.nc")
    assert dict(bsv.load_fit(tmp_path / "fit.nc").model.priors) == dict(model.priors)


def test_terms_that_learn_from_their_table_do_not_carry_over():
    fit = plausible_fit(veteran("scale(karno) * trt + age", shape=1), count=200)
    with pytest.warns(bsv.DataWarning, match=r"'coef.scale\(karno\).', 'coef.trt.'.* would mean something else"):
        priors = fit.as_priors()
    assert [(key, prior.names) for key, prior in priors.items()] == [("coef", ("coef[age]",))]


@pytest.mark.parametrize(
    ("earlier", "later", "message"),
    [
        ("celltype", "C(celltype, reference='adeno') + karno", "celltype"),
        ("karno + trt", "karno * trt", "here it is a log hazard ratio beside karno:trt"),
        ("trt", "varying(trt)", r"beside varying\(trt\)"),
        ("trt + (1 | celltype)", "trt + (1 | prior)", r"here it is .* \(prior\)"),
    ],
)
def test_a_parameter_of_the_same_name_may_mean_something_else(earlier, later, message):
    priors = plausible_fit(veteran(earlier), count=200).as_priors(baseline=False)
    with pytest.raises(bsv.ModelError, match=message):
        veteran(later, **priors)


def test_a_reference_level_that_the_first_table_lacked_is_noticed():
    table, formula = VETERAN.astype({"celltype": str}), "Surv(time, status) ~ celltype"
    priors = plausible_fit(bsv.Cox(formula, table.query("celltype != 'adeno'")), count=200).as_priors()
    with pytest.raises(bsv.ModelError, match=r"against celltype = large, and here .* against celltype = adeno"):
        bsv.Cox(formula, table, priors=priors)
