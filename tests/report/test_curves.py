"""A smooth or a spline is shown as a curve, and never as its coefficients."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv.drawing.bands import named_curves
from bayesurv.report.analysis import Analysis
from bayesurv.report.effects import effects
from bayesurv.report.results import results_json
from tests.recorded import mgus2
from tests.support import plausible_fit

LUNG = bsv.datasets.load("lung").dropna(subset="wt.loss")


@pytest.fixture(scope="module")
def fit():
    formula = "Surv(time, status == 2) ~ sex + s(age, k=4, by=sex) + bs(wt.loss, df=3)"
    return plausible_fit(bsv.Cox(formula, LUNG))


def test_the_tables_keep_their_rows(fit):
    assert list(fit.effects().index) == [
        "sex",
        *(f"bs(wt.loss, df=3)[{k}]" for k in "123"),
        "s(age):sex[1]",
        "s(age):sex[2]",
    ]


def test_text_html_and_the_forest_plot_show_points_of_the_curves(fit, tmp_path):
    fit.save(tmp_path / "fit.nc", data=False)
    forest = "\n".join(label.get_text() for label in fit.plot_effects(Figure().subplots()).get_yticklabels())
    command = effects(analysis := Analysis(fit)).blocks[0].text(1)
    printed, notebook = repr(fit).partition("Effects")[2], fit._repr_html_().partition("Effects")[2]
    median, quartile = np.quantile(LUNG["wt.loss"], [0.5, 0.75], method="inverted_cdf")
    for shown in (printed, notebook, repr(bsv.load_fit(tmp_path / "fit.nc"))):
        assert "age 70 vs 63 (sex = 2)" in shown
        assert f"wt.loss {quartile:g} vs {median:g}" in shown
        assert "df=3)[1]" not in shown.partition("Sampling")[0]
        assert "s(age):sex" not in shown.partition("Sampling")[0]
    for shown in (forest, command):
        assert "70 vs 63, at sex = 2" in shown
        assert "df=3" not in shown
    assert notebook.count("<img") == 2
    line = json.loads(results_json(analysis))["curves"]["age 70 vs 63 (sex = 2)"]
    assert_allclose(line["upper"], fit.effect_curve("age", 70, at={"sex": 2}).summary()["upper"])


@pytest.mark.slow
def test_the_report_draws_each_curve(fit, tmp_path):
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8").partition("<h2>Effects")[2].partition("<h2>")[0]
    assert 'alt="The effect of age"' in page
    assert 'alt="The effect of wt.loss"' in page
    assert "df=3)[1]" not in page


def test_the_figure_has_a_curve_for_each_level_that_is_left_open(fit):
    ax = fit.plot_effect("age", reference=60, ax=Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_yscale()) == ("age", "hazard ratio against age = 60", "log")
    assert [line.get_label() for line in named_curves(ax)] == ["sex = 1", "sex = 2"]
    assert_allclose(
        named_curves(ax)[1].get_ydata(), fit.effect_curve("age", None, 60, at={"sex": 2}).summary()["median"]
    )
    assert np.array_equal(ax.lines[-1].get_xdata(), np.unique(LUNG.age))
    ax = fit.plot_effect("age", at={"sex": 2}, ax=Figure().subplots())
    assert (len(named_curves(ax)), ax.get_title("left")) == (1, "At sex = 2")


@pytest.mark.slow
def test_each_cause_shows_its_own_curves():
    table = mgus2().head(200)
    causes = {name: bsv.Cox(f"Surv(time, cause == '{name}') ~ s(age, k=3)", table) for name in ("progression", "death")}
    labels = plausible_fit(bsv.CompetingRisks(causes)).plot_effects(Figure().subplots()).get_yticklabels()
    assert [label.get_text() for label in labels[::5]] == ["progression: age", "death: age"]
