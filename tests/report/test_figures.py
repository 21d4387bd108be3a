"""Every check and figure on every kind of model, and the report."""

import html
import re
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv.checks.overlay import overlays
from bayesurv.classical.point_estimates import failure_at
from bayesurv.cli import main
from validation import catalogue


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@cache
def fitted(name):
    return catalogue.build(name).fit(draws=200, chains=4, random_seed=1)


@pytest.mark.filterwarnings("ignore::bayesurv.ConvergenceWarning")
@pytest.mark.parametrize(
    "name",
    [
        "lognormal",
        "gamma",
        "gompertz",
        "piecewise",
        "beta_process",
        "varying_effect",
        "gamma_frailty",
        "clayton",
        "marshall_olkin",
        "cure",
        "hurt",
    ],
)
def test_the_model_follows_the_estimate_and_every_check_answers_or_says_why_not(name):
    fit = fitted(name)
    (one,) = overlays(fit._posteriors, None)
    early = one.times < np.quantile(one.rows.seen.exit, 0.8)
    estimate = failure_at(one.rows.seen, list(one.rows.causes), one.times, one.times[0])
    gaps = np.abs(np.median(one.modelled, axis=0) - estimate)
    assert gaps[early].mean() < 1 / np.sqrt(one.rows.seen.events)  # two se
    horizon, own = np.median(one.rows.seen.exit), next(iter(getattr(fit, "causes", {"": fit}).values()))
    calls = [
        fit.plot_survival,
        fit.plot_qq,
        fit.plot_probability,
        fit.plot_hazard,
        fit.plot_effects,
        fit.power_scale,
        fit.concordance,
    ]
    calls += [
        own.check_proportional_hazards,
        own.plot_residuals,
        lambda: own.plot_residuals("cox_snell"),
        own.plot_joint_survival,
    ]
    calls += [
        lambda: fit.brier_score(horizon),
        lambda: fit.calibration(horizon, groups=1),
        lambda: fit.predictive_check(replicates=20),
    ]
    refusals = 0
    for call in calls:
        try:
            call()
        except bsv.BayesurvError:
            refusals += 1
        plt.close("all")
    assert refusals <= (7 if name in ("gamma", "lognormal") else 4)


def test_figures_take_and_return_axes_and_show_the_numbers(lung_fit):
    _, ax = plt.subplots()
    assert lung_fit.plot_effects(ax) is ax
    assert_allclose(ax.lines[1].get_xdata(), lung_fit.effects()["median"])
    x, density = lung_fit.plot_prior_posterior("sex").lines[0].get_data()
    assert_allclose(np.average(x, weights=density), lung_fit.summary()["mean"]["coef[sex]"], atol=0.01)
    assert lung_fit.plot_survival("age", summary=False).get_legend().texts[0].get_text() == "age 39 to 58"
    log_time, log_hazard = lung_fit.plot_log_cumulative_hazard("sex").lines[0].get_data()
    assert_allclose(np.polyfit(np.log(log_time), log_hazard, 1)[0], lung_fit.summary()["median"]["shape"], rtol=0.02)


def test_names_and_levels_stay_text_everywhere(lung, tmp_path):
    name, levels = "<i>a&b$", ["<script>alert(1)</script>", r"$\frac$"]
    table = lung.assign(**{name: np.take(levels, lung.sex - 1)})
    table.to_csv(tmp_path / "table.csv", index=False)
    formula = f"Surv(time, status == 2) ~ `{name}`"
    assert (
        main(
            [
                "fit",
                str(tmp_path / "table.csv"),
                formula,
                "--baseline",
                "weibull",
                "--seed",
                "1",
                "--report",
                str(tmp_path / "out.html"),
            ]
        )
        == 0
    )
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "Not available" not in page
    assert all(
        words in page for words in ("228 observations", "Priors", "predictive check", "Difference in SEs", "pymc")
    )
    assert len(re.findall("<img", page)) == len(re.findall('src="data:', page)) == 2
    fit = bsv.Cox(formula, table).fit(random_seed=1)
    study = bsv.prior_sensitivity(fit.model, {levels[0]: {}}, random_seed=1)
    for text in (page, *(each._repr_html_() for each in (fit, fit.model, study, fit.compare_frequentist()))):
        assert html.escape(levels[0]) in text
        assert "<script" not in text
        assert "<i>a" not in text
    for ax in (
        study.plot(),
        fit.plot_residuals(against=name),
        fit.plot_residuals("schoenfeld"),
        fit.plot_hazard_ratio(),
    ):
        ax.figure.canvas.draw()


def test_a_report_that_cannot_be_written(lung_fit, tmp_path):
    with pytest.raises(bsv.DataError, match="Cannot write"):
        lung_fit.report(tmp_path / "absent" / "out.html")


def test_groups_by_several_columns(lung_fit, lung):
    for by in (["sex", "age"], lung[["sex", "age"]]):
        each = overlays(lung_fit._posteriors, by)
        assert [one.label for one in each][::3] == ["sex=1, age 39 to 58", "sex=2, age 39 to 58"]
        assert len(each[3].rows.seen) == len(lung.query("sex == 2 and age <= 58"))
    with pytest.raises(bsv.ModelError, match="by makes 42 groups"):
        lung_fit.plot_survival(lung.age.astype("category"))
    with pytest.raises(bsv.DataError, match="'sexx' is not among"):
        lung_fit.plot_survival(["sexx", "age"])


def test_the_numbers_at_risk_fit_in_a_plain_grid():
    figure, grid = plt.subplots(2, 2, figsize=(10, 9))
    curves = bsv.classical.kaplan_meier("Surv(time, status) ~ celltype", bsv.datasets.load("veteran"))
    boxes = [curves.plot(ax).get_tightbbox() for ax in grid.flat]
    assert all(figure.bbox.containsx(box.x0) and figure.bbox.containsy(box.y0) for box in boxes)
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 4


def test_compared_curves_are_named_by_their_covariates():
    model = bsv.AcceleratedFailureTime("Surv(time, status == 2) ~ age + sex", bsv.datasets.load("lung"))
    ax = model.fit(random_seed=1).compare_curves({"age": 60, "sex": [1, 2]}).plot()
    assert ax.get_legend_handles_labels()[1] == ["sex = 1", "sex = 2"]
