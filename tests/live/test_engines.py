"""The reference engines, run for real. ``make test-live`` needs R with survival and flexsurv."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from tests.recorded import hazards_case, mgus2, parametric_model

LUNG = "Surv(time, status == 2) ~ age + sex"


def hazards(name, builder=bsv.Cox, **options):
    formula, table, stated = hazards_case(name)
    return builder(formula, table, **stated, **options)


def assert_same_maximum(model, engine, call, curves=True):
    fit = model.fit(random_seed=1)
    ours, theirs = fit.compare_frequentist(), fit.compare_frequentist(engine)
    assert call in theirs.attrs["call"]
    assert ("R 4" if engine == "r" else "lifelines 0") in repr(theirs)
    assert_allclose(theirs.attrs["log_likelihood"], ours.attrs["log_likelihood"], atol=1e-4, rtol=0)
    assert_allclose(theirs.estimate, ours.estimate, rtol=1e-3)
    assert_allclose(theirs.se, ours.se, rtol=0.01)
    if curves:
        rows = model.specification.sample.table.iloc[[0, -1]]
        ours, theirs = (fit.compare_curves(rows, engine=name).table for name in ("builtin", engine))
        assert_allclose(theirs.estimate, ours.estimate, atol=5e-3 if "CoxPH" in call else 1e-4)
        assert engine == "lifelines" or np.allclose(theirs.se, ours.se, rtol=0.15)


@pytest.mark.parametrize(
    ("key", "r", "lifelines"),
    [
        (("lung", "ph", "weibull"), "survreg", "WeibullAFTFitter"),
        (("veteran", "aft", "exponential"), "survreg", "ExponentialRegressionFitter"),
        (("bcdeter", "po", "loglogistic"), "survreg", "fit_interval_censoring"),
        (("turbine", "aft", "lognormal"), "survreg", "LogNormalAFTFitter"),
        (("channing", "aft", "weibull"), "flexsurvreg", "entry_col"),
        (("channing", "ph", "exponential"), "flexsurvreg", None),
        (("channing", "ph", "gompertz"), "flexsurvreg", None),
        (("lung", "aft", "generalized_gamma"), "flexsurvreg", None),
        (("lung", "aft", "gamma"), "flexsurvreg", None),
        (("aids", "aft", "gamma"), "rtrunc", None),
    ],
)
def test_families(key, r, lifelines):
    curves = key[0] not in ("aids", "channing")  # there the normal approximation, which gives our se, is poor
    assert_same_maximum(parametric_model(*key), "r", r, curves)
    if lifelines:
        assert_same_maximum(parametric_model(*key), "lifelines", lifelines, curves)


@pytest.mark.parametrize(
    ("case", "ties"),
    [("heart_strata", "efron"), ("lung_weights", "efron"), ("lung_offset", "breslow"), ("gehan", "exact")],
)
def test_cox(case, ties):
    assert_same_maximum(hazards(case, ties=ties), "r", "coxph", curves=ties != "exact")


@pytest.mark.parametrize("case", ["veteran_strata", "heart"])
def test_cox_in_lifelines(case):
    assert_same_maximum(hazards(case), "lifelines", "CoxPHFitter", curves=False)


def test_a_piecewise_hazard_is_a_glm():
    baseline = bsv.PiecewiseConstant([30, 100], "independent")
    assert_same_maximum(hazards("veteran_strata", bsv.ProportionalHazards, baseline=baseline), "r", "poisson")


@pytest.mark.parametrize("engine", ["r", "lifelines"])
def test_flexible_baselines_meet_the_product_limit_estimate_and_cox(engine, gehan, lung):
    formula = "Surv(time, cens) ~ strata(treat)"
    fit = bsv.ProportionalHazards(formula, gehan, baseline="dirichlet_process").fit(random_seed=1)
    assert_allclose(
        fit.compare_frequentist(engine).loc["q[6-MP, 6]", ["estimate", "se"]].astype(float), [1 / 7, 0.0764], atol=5e-5
    )
    curves = fit.compare_curves({"treat": "6-MP"}, [6, 23], engine).table
    assert_allclose(curves[["estimate", "se"]], [[0.8571, 0.0764], [0.4482, 0.1346]], atol=5e-5)
    spline = bsv.ProportionalHazards(LUNG, lung).fit(random_seed=1)
    assert list(spline.compare_frequentist(engine).agrees.dropna()) == [True, True]
    assert spline.compare_curves(lung.head(2), [200, 400, 600], engine).table.agrees.all()


def test_clusters_and_causes():
    eyes, formula = bsv.datasets.load("retinopathy"), "Surv(futime, status) ~ trt"
    frailty = bsv.ProportionalHazards(f"{formula} + frailty(id)", eyes, baseline="weibull").fit(random_seed=1)
    assert_allclose(np.exp(frailty.compare_frequentist("r").estimate["coef[trt]"]), 0.40, atol=0.005)
    copula = bsv.Copula(bsv.ProportionalHazards(formula, eyes, baseline="weibull"), "id").fit(random_seed=1)
    for engine in ("r", "lifelines"):
        line = copula.compare_frequentist(engine).loc["coef[trt]"]
        assert (round(np.exp(line.estimate), 2), round(line.se, 2), line.agrees) == (0.46, 0.15, True)
    causes = {name: bsv.Cox(f"Surv(time, cause == '{name}') ~ age", mgus2()) for name in ("progression", "death")}
    assert bsv.CompetingRisks(causes).fit(random_seed=1).compare_frequentist("r").agrees.all()


def test_a_users_text_never_reaches_r(lung, tmp_path):
    name = f'x"); file.create("{tmp_path}/run"); ("'
    table = lung.assign(**{name: np.where(lung.sex == 1, name, "'\n#")})
    fit = bsv.Cox(f"Surv(time, status == 2) ~ `{name}`", table).fit(random_seed=1)
    assert "~ z1," in fit.compare_frequentist("r").attrs["call"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("engine", ["r", "lifelines"])
def test_a_warning_about_convergence_is_no_reference(engine, gehan):
    with pytest.warns(bsv.DataWarning):
        fit = bsv.Cox("Surv(time, cens * (treat == 'control')) ~ treat", gehan).fit(random_seed=1)
    with pytest.raises(bsv.EngineError, match="warned, so its fit is no reference"):
        fit.compare_frequentist(engine)


def test_a_time_out(lung_fit):
    with pytest.raises(bsv.EngineError, match=r"not finished after 0\.05 seconds"):
        lung_fit.compare_frequentist("r", timeout=0.05)


def test_a_missing_r_package(monkeypatch, tmp_path):
    # R reads this file as it starts, and from then on finds no flexsurv.
    (tmp_path / "profile").write_text("assign('requireNamespace', function(p, ...) p != 'flexsurv', globalenv())\n")
    monkeypatch.setenv("R_PROFILE", str(tmp_path / "profile"))
    with pytest.raises(bsv.EngineError, match=r"install.packages\('flexsurv'\)"):
        parametric_model("lung", "ph", "gompertz").fit(random_seed=1).compare_frequentist("r")


@pytest.mark.parametrize(
    ("data", "model", "df"), [("lung", "ph", 3), ("lung", "po", 1), ("bcdeter", "po", 2), ("turbine", "ph", 1)]
)
def test_royston_parmar_splines(data, model, df):
    fit = parametric_model(data, model, bsv.RoystonParmar(df)).fit(random_seed=1)
    ours, theirs = fit.compare_frequentist(), fit.compare_frequentist("r")
    shared = ours.index.str.match("coef|gamma")
    assert "flexsurvspline" in theirs.attrs["call"]
    assert_allclose(theirs.attrs["log_likelihood"], ours.attrs["log_likelihood"], atol=1e-4, rtol=0)
    assert_allclose(theirs.estimate[shared], ours.estimate[shared], rtol=1e-3)
    assert_allclose(theirs.se[shared], ours.se[shared], rtol=0.01)
    rows = fit.model.specification.sample.table.iloc[[0, -1]]
    ours, theirs = (fit.compare_curves(rows, engine=name).table for name in ("builtin", "r"))
    assert_allclose(theirs.estimate, ours.estimate, atol=1e-4)
