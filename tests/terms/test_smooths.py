"""``s(x)``: its basis, its posterior beside mgcv's, and its place among the other features."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import bayesurv as bsv
from bayesurv.data.bends import Bends
from tests.recorded import answers
from tests.support import plausible_fit, slow, target_of

R = answers("smooths")
PATIENTS = bsv.datasets.load("mgus2").dropna(subset="hgb")
AFT, PH = bsv.AcceleratedFailureTime, bsv.ProportionalHazards


def simulated(rows, log_hazard, seed=0):
    rng = np.random.default_rng(seed)
    x, k = rng.uniform(0, 1, rows), np.arange(rows)
    time, limit = rng.exponential(np.exp(-log_hazard(x))), rng.exponential(3, rows)
    others = {"z": rng.normal(size=rows), "g": np.array(["a", "b", "c"])[k % 3], "arm": 1 + k % 2, "id": k // 4}
    return pd.DataFrame({"t": np.minimum(time, limit), "d": time < limit, "x": x, **others})


TABLE, GRID = simulated(60, np.sin), np.linspace(0.02, 0.98, 25)


def cox(right, table=TABLE, **options):
    return bsv.Cox(f"Surv(t, d) ~ {right}", table, **options)


def logs(prediction):
    return np.log(prediction.draws.to_numpy().reshape(-1, len(prediction.labels)))


def density(model):
    target = target_of(model)
    return target.log_density(target.start + 0.3 * np.sin(np.arange(2 * target.start.size)).reshape(2, -1))


def assert_near_mgcv(fit, recorded, **at):
    draws = logs(fit.effect_curve("hgb", recorded["values"], recorded["reference"], at=at))
    assert (np.abs(draws.mean(axis=0) - recorded["estimate"]) < recorded["se"]).all()


def test_the_bends_are_orthonormal_and_their_sizes_penalise_curvature():
    x, counts = np.geomspace(1, 30, 40), 1.0 + np.arange(40) % 3
    bends = Bends.learn(x, counts, knots := np.quantile(x, np.linspace(0, 1, 7)))
    columns = np.column_stack([np.ones(40), (x - bends.mean) / bends.sd, bends.at(x)])
    assert_allclose(columns.T * counts @ columns / counts.sum(), np.eye(7), atol=1e-10)
    assert_allclose(bends.sizes @ bends.sizes, 1)
    # The prior's exponent Σ (w / size)² is proportional to ∫ f''² if these curves are orthogonal and equally rough.
    grid = np.linspace(1, 30, 20_001)
    curvature = CubicSpline(knots, bends.at(knots) * bends.sizes, bc_type="natural")(grid, 2)
    roughness = curvature.T @ curvature
    assert_allclose(roughness / roughness[0, 0], np.eye(5), atol=1e-4)


def test_beyond_the_data_a_curve_continues_along_its_tangent():
    top = TABLE.x.max()
    draws = logs(plausible_fit(cox("s(x)")).effect_curve("x", [top - 1e-6, top + 1, top + 5], top))
    assert_allclose(draws[:, 1:], -draws[:, :1] / 1e-6 * [1, 5], rtol=1e-5)


def test_the_curve_is_that_of_mgcv():
    fit = bsv.Cox("Surv(futime, death) ~ age + sex + s(hgb)", PATIENTS).fit(random_seed=2)
    assert fit.diagnostics().ok
    assert_near_mgcv(fit, R["plain"])
    assert_near_mgcv(fit, R["thin_plate"])
    with pytest.raises(AssertionError):  # which a straight line is not
        assert_near_mgcv(bsv.Cox("Surv(futime, death) ~ age + sex + hgb", PATIENTS).fit(random_seed=1), R["plain"])


@pytest.mark.parametrize(
    ("right", "by", "read"),
    [slow("age + sex + s(hgb, by=sex)", "sex", str), slow("sex + s(hgb) + s(hgb, by=age)", "age", int)],
)
def test_curves_by_a_factor_and_by_a_number_are_those_of_mgcv(right, by, read):
    fit = bsv.Cox(f"Surv(futime, death) ~ {right}", PATIENTS).fit(random_seed=1)
    for level, recorded in R[f"by_{by}"].items():
        assert_near_mgcv(fit, recorded, **{by: read(level)})


def test_the_maximum_is_that_of_a_natural_spline_with_the_same_knots():
    mle = bsv.Cox("Surv(futime, death) ~ age + s(hgb, k=5)", PATIENTS).mle()
    assert_allclose(mle.log_likelihood, R["unpenalized"]["log_likelihood"], atol=1e-3, rtol=0)
    assert_allclose(mle.table.estimate["coef[age]"], R["unpenalized"]["age"], rtol=1e-4)
    with pytest.raises(bsv.ModelError, match="no penalty here, so lower its k"):
        cox("s(x, k=8)", TABLE.head(8)).mle()


def fitted_curve(truth, seed=0):
    curve = logs(cox("s(x)", simulated(600, truth, seed)).fit(random_seed=1).effect_curve("x", GRID)).mean(axis=0)
    return curve - curve.mean()


def test_a_curve_with_four_turns_is_followed():
    assert np.std(fitted_curve(lambda x: np.sin(4 * np.pi * x)) - np.sin(4 * np.pi * GRID)) < 0.2


@pytest.mark.slow
def test_a_straight_truth_gives_nearly_straight_curves():
    """With 500 failures and no penalty, each of the 8 bends would be off by 0.045, and all together by 0.13."""
    curves = [fitted_curve(lambda x: 1.5 * x, seed) for seed in range(30)]
    assert np.mean([np.std(curve - np.polyval(np.polyfit(GRID, curve, 1), GRID)) for curve in curves]) < 0.045


def test_units_origins_and_weights_change_nothing():
    right, counts = "s(x) + s(x, by=z)", 1 + np.arange(60) % 3
    assert_allclose(density(cox(right, TABLE.eval("x = 2000 + 50 * x").eval("z = z / 1000 + 7"))), density(cox(right)))
    weighted, repeated = (
        cox(right, TABLE.assign(n=counts), weights="n"),
        cox(right, TABLE.loc[TABLE.index.repeat(counts)]),
    )
    assert_allclose(density(weighted), density(repeated))


def test_the_default_prior_follows_the_unit_of_an_additive_hazard():
    sigmas = [
        bsv.AdditiveHazards(f"Surv(t * {unit}, d) ~ s(x)", TABLE).priors["smooth_sd"].quantile(0.5) for unit in (1, 100)
    ]
    assert_allclose(sigmas[0], 100 * sigmas[1])


def test_a_far_value_moves_neither_the_knots_nor_the_priors():
    far = pd.concat([TABLE, TABLE.head(1).assign(x=999.0)], ignore_index=True)
    assert repr(cox("s(x)", far).priors) == repr(cox("s(x)").priors)
    assert_allclose(
        *(logs(plausible_fit(cox("s(x)", table)).effect_curve("x", [0.1, 0.9], 0.5)) for table in (far, TABLE))
    )


def test_a_stated_prior_replaces_the_default():
    model = cox("s(x) + s(z)", priors={"smooth_sd": bsv.Prior("Uniform", lower=2, upper=3)})
    assert (
        model.sample_prior(50, random_seed=0)
        .summary()
        .loc[["smooth_sd[x]", "smooth_sd[z]"], "mean"]
        .between(2, 3)
        .all()
    )


@pytest.mark.parametrize(
    ("right", "coefficients", "strengths"),
    [
        ("s(x, by=g)", "g[b] g[c] s(x):g[a] s(x):g[b] s(x):g[c]", "x"),
        ("g + s(x, by=g)", "g[b] g[c] s(x):g[a] s(x):g[b] s(x):g[c]", "x"),
        ("strata(g) + s(x, by=g)", "s(x):g[a] s(x):g[b] s(x):g[c]", "x"),
        ("arm + s(x, by=arm)", "arm s(x):arm[1] s(x):arm[2]", "x"),
        ("s(x) + s(x, by=arm)", "arm[2] s(x) s(x):arm[2]", "x x:arm"),
        ("s(x, by=z)", "z s(x):z", "x"),
        ("s(log(x), k=4) + s(z)", "s(log(x)) s(z)", "log(x) z"),
        ("s(x) + varying(x)", "x x:log(t)", "x"),
    ],
)
def test_names(right, coefficients, strengths):
    spec = cox(right).specification
    assert list(spec.terms) == coefficients.split()
    assert [name for name in spec.element_names if "_sd" in name] == [f"smooth_sd[{x}]" for x in strengths.split()]


@pytest.mark.parametrize(
    ("builder", "right", "options", "strength"),
    [
        slow(PH, "s(x) + strata(arm) + frailty(id)", {"baseline": "weibull"}, "smooth_sd[x]"),
        (AFT, "s(x, by=g)", {"cure": "~ s(x)"}, "cure_smooth_sd[x]"),
        slow(AFT, "1", {"ancillary": {"shape": "~ s(x, k=4)"}}, "shape_smooth_sd[x]"),
        slow(bsv.Cox, "s(x, by=z) + (1 | id)", {}, "smooth_sd[x]"),
        slow(bsv.Cox, "s(x)", {"relative_risk": "softplus"}, "smooth_sd[x]"),
        slow(bsv.ProportionalOdds, "s(x)", {"baseline": "lognormal"}, "smooth_sd[x]"),
        slow(bsv.AdditiveHazards, "s(x)", {}, "smooth_sd[x]"),
        slow(bsv.TransferredOrigin, "s(x)", {}, "smooth_sd[x]"),
        slow(bsv.AcceleratedOnset, "s(x)", {}, "smooth_sd[x]"),
    ],
)
def test_a_saved_fit_predicts_the_same_with_or_without_its_data(builder, right, options, strength, tmp_path):
    fit, rows = plausible_fit(builder(f"Surv(t, d) ~ {right}", TABLE, **options)), TABLE.head(2).assign(x=[0.3, 1.2])
    assert strength in fit.summary().index
    for data in (True, False):
        fit.save(tmp_path / "fit.nc", data=data)
        loaded = bsv.load_fit(tmp_path / "fit.nc")
        assert_allclose(loaded.survival(rows, 0.5).draws, fit.survival(rows, 0.5).draws)
        pd.testing.assert_frame_equal(loaded.effect_curve("x").summary(), fit.effect_curve("x").summary())


def test_stated_values_give_the_likelihood_of_their_draw():
    fit = plausible_fit(PH("Surv(t, d) ~ s(x, k=5)", TABLE, baseline="weibull"))
    stated = dict(zip(fit.summary().index, fit._posterior.elements()[0, 0], strict=True))
    assert_allclose(fit.model.log_likelihood(stated), fit._posterior.pointwise_log_likelihood()[0, 0])


def test_the_test_of_proportional_hazards_sees_a_bend_that_fades():
    """A U-shaped effect has no slope at any time, so only its bends can show that it ends at time 0.3."""
    table = simulated(600, lambda x: 12 * (x - 0.5) ** 2 - 1)
    later = 0.3 + np.random.default_rng(1).exponential(size=600)
    faded = table.assign(t=table.t.where(table.t < 0.3, later), d=table.d | (table.t >= 0.3))
    steady, fading = (cox("z + s(x, k=5)", each).fit(random_seed=1) for each in (table, faded))
    assert steady.check_proportional_hazards().ok
    check = fading.check_proportional_hazards()
    assert check.suspects == ["s(x)", "GLOBAL"]
    assert list(check.residuals) == ["z", "s(x)", "bends of s(x)"]
    verdicts = steady.compare_frequentist()["agrees"]
    assert verdicts[["coef[z]", "coef[s(x)]"]].all()
    assert verdicts.filter(like="smooth_").isna().all()
    with pytest.raises(bsv.EngineError, match="no counterpart of a penalised smooth"):
        steady.compare_frequentist("r")


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x + s(x)", r"s\(x\) holds the straight line in x.*Remove"),
        ("x * g + s(x)", r"write s\(x, by=g\)"),
        ("poly(x, 2) + s(x)", "holds the straight line"),
        ("s(x) + s(2 * x)", "holds the straight line"),
        ("s(x) + s(x, k=5)", "twice"),
        ("s(g)", "needs numbers"),
        ("s(C(id))", "needs numbers"),
        ("s(arm)", "at least 4 distinct values, and 'arm' has only 1, 2"),
        ("s(id, k=20)", "more knots than the 15 distinct"),
        ("s(x, k=100000)", "from 3 to 100"),
        ("s(x, k=2)", "from 3 to 100"),
        ("s(x, k=4.5)", "whole number"),
        ("s(x, z)", "surface"),
        ("s(x, bs='tp')", "always a natural cubic spline"),
        ("s(x, by='g')", "takes no quotes"),
        ("s(poly(x, 2))", "needs one column"),
        ("s(x, by=poly(z, 2))", "takes one column"),
        ("s(x, by=0 * z)", "same in every row"),
        ("I(g == 'b') + s(x, by=g)", "only some of those"),
        ("s(id, by=C(id))", "no curve for id"),
        ("s(x, k=50, by=C(floor(100 * x)))", "Lower k"),
        ("s(x):g", "term of its own"),
    ],
)
def test_mistakes_are_named(right, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        cox(right)
