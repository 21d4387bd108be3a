"""Imputed covariates, against the joint likelihood with the missing values integrated out."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit, logsumexp, softmax

import bayesurv as bsv
from bayesurv.inference.imputation.moves import Mover
from tests.support import slow
from validation import imputation

pytestmark = pytest.mark.filterwarnings("ignore::bayesurv.ConvergenceWarning")  # the runs are short

FORMULA, COEFFICIENTS = "Surv(t, d) ~ x * g", ["coef[x]", "coef[g[b]]", "coef[x:g[b]]"]
SHORT, TINY = {"draws": 120, "tune": 400, "random_seed": 1}, {"draws": 10, "tune": 1, "random_seed": 1}
LUNG = bsv.datasets.load("lung")


def simulate(rows=700):
    """Either covariate may be missing, or both, by the outcome and in opposite ways in the two groups."""
    rng = np.random.default_rng(3)
    x = rng.normal(size=rows)
    g = rng.random(rows) < expit(1.2 * x)
    life = rng.exponential(size=rows) / np.exp(0.9 * x - 0.8 * g + 0.5 * x * g)
    table = pd.DataFrame({"t": np.minimum(life, 2), "d": life < 2, "x": x, "g": np.where(g, "b", "a")})
    no_g = rng.random(rows) < np.where(life < 0.5, 0.5, 0.25)
    no_x = rng.random(rows) < np.where(no_g, 0.2, np.where((life < 0.7) == g, 0.5, 0.05))
    return table.assign(x=table.x.mask(no_x), g=table.g.mask(no_g))


TABLE = simulate()


def joint_maximum(x_shift=0.0, g_shift=0.0, draws=0):
    """The coefficients, then the log rate, and their covariance: x is normal, and g is logistic given x.

    With ``draws``, importance sampling gives the posterior mean under flat priors in the place of the maximum.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(25)
    t, d, x = (TABLE[name].to_numpy(dtype=float)[:, None, None] for name in "tdx")
    g, no_x, no_g = np.array([0, 1]), np.isnan(x), TABLE.g.isna().to_numpy()[:, None, None]
    possible = no_g | ((TABLE.g == "b").to_numpy(dtype=bool)[:, None, None] == g)

    def loss(p):
        own = np.where(no_x, p[4] + np.exp(p[5]) * nodes[:, None], x)
        of_x = np.log(weights)[:, None] + np.where(no_x, 0, stats.norm.logpdf(own, p[4], np.exp(p[5])))
        odds, value = p[6] + p[7] * own + g_shift * no_g, own + x_shift * no_x
        eta = p[3] + p[0] * value + p[1] * g + p[2] * value * g
        terms = of_x + g * odds - np.logaddexp(0, odds) + d * eta - t * np.exp(eta)
        return -logsumexp(terms, axis=(1, 2), b=possible).sum()

    best = optimize.minimize(loss, [0.9, -0.8, 0.5, 0, 0, 0, 0, 1.2], tol=0.01).x
    covariance = np.linalg.inv(optimize.approx_fprime(best, lambda p: optimize.approx_fprime(p, loss, 1e-4), 1e-4))
    if draws:
        proposal = stats.multivariate_normal(best, 0.6 * (covariance + covariance.T), seed=0)
        points = np.vstack([half := proposal.rvs(draws // 2), 2 * best - half])
        best = softmax([-loss(p) for p in points] - proposal.logpdf(points)) @ points
    return best[:4], covariance[:4, :4]


def assert_agrees(fit, maximum):
    """Within a third of a standard error, of which chance and the prior each take about a tenth."""
    summary, se = fit.summary().loc[COEFFICIENTS], np.sqrt(np.diag(maximum[1]))[:3]
    assert_allclose(summary["mean"] / se, maximum[0][:3] / se, atol=0.35)
    assert_allclose(summary["sd"], se, rtol=0.2)


@pytest.fixture(scope="module")
def maximum():
    return joint_maximum()


@pytest.fixture(scope="module")
def cox():
    return bsv.Cox(FORMULA, TABLE, missing="impute").fit(**SHORT)


def exponential(table=TABLE, formula=FORMULA, missing="impute", **options):
    return bsv.ProportionalHazards(formula, table, baseline="exponential", missing=missing, **options)


@pytest.mark.both_stacks
def test_the_posterior_is_that_of_the_joint_likelihood(maximum):
    assert_agrees(exponential().fit(**SHORT), maximum)
    complete = exponential(TABLE.dropna(), missing="raise").mle().table.loc["coef[g[b]]"]
    assert abs(complete.estimate - maximum[0][1]) > 2 * complete.se


@pytest.mark.both_stacks
def test_cox_and_its_baseline_agree_with_the_true_family(cox, maximum):
    """Leaving the baseline free costs a little precision, and moves each estimate by a part of its error."""
    summary = cox.summary().loc[COEFFICIENTS]
    assert ((summary["mean"] - maximum[0][:3]).abs() < 0.75 * summary["sd"]).all()
    assert_allclose(summary["sd"], np.sqrt(np.diag(maximum[1]))[:3], rtol=0.25)
    hazard = cox.cumulative_hazard({"x": 0, "g": "a"}, 1.9).summary().iloc[0]
    assert hazard["mean"] == pytest.approx(1.9 * np.exp(maximum[0][3]), abs=0.75 * hazard["sd"])
    assert hazard["sd"] / hazard["mean"] == pytest.approx(np.sqrt(maximum[1][3, 3]), rel=0.2)


@pytest.mark.slow
def test_a_shift_is_that_of_the_joint_likelihood(maximum):
    fit = exponential(missing=bsv.Impute({"x": 1.5, "g": {"a": 2}})).fit(**SHORT | {"draws": 400})
    assert_agrees(fit, shifted := joint_maximum(1.5, -2, draws=1000))
    assert np.abs((shifted[0] - maximum[0]) / np.sqrt(np.diag(maximum[1]))).max() > 2
    assert "not at random, with a shift in x by +1.5, the log odds of g = a by +2" in repr(fit)


@pytest.mark.slow
def test_a_subjects_rows_share_one_value(maximum):
    whole = TABLE.assign(id=TABLE.index)
    split = pd.concat([whole.assign(start=whole.t / 3), whole.assign(start=0, t=whole.t / 3, d=False)])
    fit = exponential(split, "Surv(start, t, d) ~ x * g", subject="id").fit(**SHORT | {"draws": 400})
    assert_agrees(fit, maximum)
    assert (fit.imputations()[0].groupby("id")[["x", "g"]].nunique() == 1).all(axis=None)


@pytest.mark.slow
def test_a_smooth_keeps_a_curve_that_has_no_linear_trend():
    rng = np.random.default_rng(4)
    x = rng.normal(size=1200)
    life = rng.exponential(size=1200) / np.exp(0.6 * x**2)
    table = pd.DataFrame({"t": life, "d": True, "x": np.where(rng.random(1200) < 0.2 + 0.4 * (life < 0.3), np.nan, x)})
    curve = exponential(table, "Surv(t, d) ~ s(x)").fit(**SHORT).effect_curve("x", [-1.5, 1.5], reference=0)
    assert_allclose(np.log(curve.summary()["median"]), 0.6 * 1.5**2, atol=0.25)


@pytest.mark.parametrize("covariance", [np.eye(2), slow(9 * np.eye(2))])
def test_the_moves_keep_a_skewed_distribution(covariance):
    rng = np.random.default_rng(5)
    mover, points = Mover(covariance / 3, rng), np.zeros((4000, 2))
    for step in range(90):  # the logs of gamma variables of shape 3
        points = mover.move(points, lambda u: ((3 * u - np.exp(u)).sum(axis=1), 3 - np.exp(u)), step < 40, not step)[0]
    assert stats.kstest(np.exp(points).ravel(), stats.gamma(3).cdf).pvalue > 0.01


def test_it_says_what_it_imputed(cox):
    counts = TABLE.isna().sum()
    for text in (repr(cox), repr(cox.model), cox._repr_html_()):
        assert f"x in {counts['x']} rows (normal); g in {counts['g']} rows (logistic)" in text
        assert "missing at random" in text
    tables = cox.imputations()
    assert len(tables) == 20
    assert all(each[TABLE.columns].mask(TABLE.isna()).equals(TABLE) and each.notna().all(axis=None) for each in tables)
    assert cox.imputed()["imputed"][0] == pytest.approx(np.mean([each.x[TABLE.x.isna()] for each in tables]))
    assert [len(ax.lines) for ax in cox.plot_imputed().figure.axes] == [21, 1]
    plt.close("all")


def test_an_average_over_the_fitted_rows_takes_in_every_imputation(cox):
    def mean_over_tables(ask):
        return np.mean([ask(table).draws.to_numpy() for table in cox.imputations()], axis=0)

    given = np.linspace(0, 0.5, len(TABLE))
    for ask in (
        lambda data: cox.contrast("g", "survival", 1, data=data, draws=5),
        lambda data: cox.survival(data, 1, given=given, average=True, draws=5),
    ):
        assert_allclose(ask(None).draws, mean_over_tables(ask), rtol=1e-6)
    stacked = pd.concat(cox.imputations(), ignore_index=True)
    within = [cox.contrast("x", "rmst", 1, values=[0, 1], by="g", data=data, draws=5) for data in (None, stacked)]
    assert_allclose(within[0].draws, within[1].draws)
    assert "700 rows, in 20 imputations" in repr(within[0])
    assert len(cox.survival(times=1, draws=5).summary()) == len(TABLE)


@pytest.mark.both_stacks
def test_a_saved_fit_keeps_its_imputations_only_with_its_data(cox, tmp_path):
    new = {"x": [0, 1], "g": ["a", "b"]}
    for data in (False, True):
        cox.save(path := tmp_path / f"{data}.nc", data=data)
        loaded = bsv.load_fit(path)
        assert loaded.survival(new, 1).summary().equals(cox.survival(new, 1).summary())
        assert (repr(float(cox._gaps.columns[0].imputed[0, 0])).encode() in path.read_bytes()) == data
    assert repr(loaded) == repr(cox)
    assert loaded.imputed().equals(cox.imputed())
    assert "log_likelihood" not in dir(loaded.idata)


@pytest.mark.slow
def test_the_report_tells_of_the_imputation(cox, tmp_path):
    cox.report(path := tmp_path / "report.html")
    text = path.read_text(encoding="utf-8")
    assert "Imputed values" in text
    assert "imputed jointly with the outcome" in text


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.loo(),
        lambda fit: fit.log_evidence(),
        lambda fit: fit.log_likelihood(),
        lambda fit: fit.power_scale(),
        lambda fit: fit.compare_frequentist(),
        lambda fit: fit.model.mle(),
        lambda fit: fit.model.to_pymc(),
        lambda fit: bsv.kfold(fit, 2),
        lambda fit: bsv.subgroups(fit.model, "x", by=["g"]),
        lambda fit: bsv.cross_validated(fit, 2),
        lambda fit: fit.influential_rows("x"),
        lambda fit: bsv.compare({"a": fit, "b": fit}),
    ],
)
def test_nothing_takes_one_imputation_for_the_likelihood(cox, call):
    with pytest.raises(bsv.ModelError, match="needs a complete table"):
        call(cox)


def test_values_stay_where_the_formula_can_read_them():
    table = LUNG.assign(loss=LUNG["wt.loss"].clip(lower=0), old=(LUNG.age > 60).astype("boolean").mask(LUNG.index < 9))
    model = exponential(table, "Surv(time, status == 2) ~ sqrt(loss) + old + log(meal.cal) + C(ph.ecog)")
    tables = pd.concat(model.fit(**TINY).imputations())
    assert tables.loss.min() == 0 < tables["meal.cal"].min()
    assert set(tables["ph.ecog"]) == {0, 1, 2, 3}
    assert tables.old.dtype == "boolean"


def test_a_complete_table_is_fitted_as_usual():
    assert "Imputed" not in repr(exponential(TABLE.dropna()))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: exponential(TABLE.assign(t=TABLE.t.mask(TABLE.index == 5))), "'t' is missing in row 5"),
        (lambda: exponential(TABLE.assign(w=2), weights="w"), "no weights"),
        (lambda: exponential(TABLE.assign(k=TABLE.index // 9), "Surv(t, d) ~ x + cluster(k)"), "cluster"),
        (lambda: exponential(formula="Surv(t, d) ~ x + strata(g)"), "strata"),
        (lambda: exponential(TABLE.assign(k=TABLE.index // 9), "Surv(t, d) ~ x + frailty(k)"), "log-normal"),
        (lambda: exponential(TABLE.assign(x=TABLE.x.where(TABLE.index < 5))), "too few"),
        (lambda: exponential(missing=bsv.Impute({"y": 1})), "Unknown incomplete covariate"),
        (lambda: exponential(missing=bsv.Impute({"g": {"c": 1}})), "Unknown level"),
        (lambda: exponential(missing=bsv.Impute({"x": "1"})), "finite number"),
        (lambda: bsv.Cox("Surv(t, d) ~ varying(x)", TABLE, missing="impute"), "varying"),
        (lambda: bsv.classical.kaplan_meier("Surv(t, d) ~ g", TABLE, missing="impute"), "Only a single"),
        (
            lambda: exponential(
                TABLE.assign(id=TABLE.index // 2, s=TABLE.index % 2 * 2, t=TABLE.t + TABLE.index % 2 * 2),
                "Surv(s, t, d) ~ x",
                subject="id",
            ),
            "the same in all of a subject's rows",
        ),
        (lambda: bsv.CompetingRisks({k: exponential(formula=f"Surv(t, d & (t {k} 1)) ~ x") for k in "<>"}), "parts"),
    ],
)
def test_what_cannot_be_imputed_is_refused(build, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        build()


@pytest.mark.slow
def test_the_coverage_study_runs():
    found = imputation.summarize([imputation.replicate("cox", seed) for seed in range(2)])
    assert found["imputed"]["width"] < found["complete rows"]["width"]
