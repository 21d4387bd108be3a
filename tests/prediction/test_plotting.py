"""The figures and notebook forms of predictions, under an exponential model whose values are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv.drawing.bands import named_curves
from tests.support import fit_at

AGES = np.arange(40, 80)


def rate(age, arm):
    return 0.01 * np.exp(0.03 * np.asarray(age) - 0.5 * (arm == "B"))


def grid(**values):
    return pd.MultiIndex.from_product(values.values(), names=values).to_frame(index=False)


@pytest.fixture(scope="module")
def fit():
    table = grid(trt=["A", "B"], age=[40, 50, 70], site=[1, 2, 3]).assign(t=np.arange(1.0, 19))
    model = bsv.ProportionalHazards("Surv(t) ~ trt + age + C(site)", table, baseline="exponential")
    return fit_at(model, {"rate": 0.01, "coef": [-0.5, 0.03, 0, 0]}, 4)


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def test_a_legend_names_the_covariates_that_differ_and_repeated_rows_once(fit, ax):
    rows = grid(trt=["A", "B"], age=[60], site=[1, 2, 2])
    assert legend(fit.survival(rows).plot(ax)) == [f"trt = {trt}, site = {site}" for trt in "AB" for site in (1, 2)]


def test_text_labels_are_kept(fit, ax):
    rows = grid(trt=["A"], age=[40, 50, 60], site=[1]).set_axis(["young", "$mid", "old"])
    assert [text.get_text() for text in fit.mean(rows).plot(ax).get_yticklabels()] == ["young", r"\$mid", "old"]


def test_rows_that_differ_only_in_what_they_have_survived_are_all_drawn(fit, ax):
    fit.mean(grid(trt=["A"], age=[0, 0, 0], site=[1]), given=[0, 1, 2]).plot(ax)
    assert_allclose(ax.lines[0].get_xdata(), [100, 101, 102])


def test_one_number_is_the_x_axis_beside_a_factor(fit, ax):
    fit.survival(grid(trt=["A", "B"], age=AGES[::-1], site=[1]), 5).plot(ax)
    assert (ax.get_xlabel(), ax.get_ylabel(), legend(ax)) == ("age", "survival at time = 5", ["trt = A", "trt = B"])
    assert len(ax.collections) == 2
    for line, arm in zip(ax.lines, "AB", strict=True):
        assert_allclose(line.get_data(), [AGES, np.exp(-5 * rate(AGES, arm))], rtol=1e-5)


def test_a_number_that_names_levels_is_no_axis(fit, ax):
    fit.median(grid(trt=["A"], age=[60], site=[1, 2, 3])).plot(ax)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["site = 1", "site = 2", "site = 3"]
    assert ax.get_xlabel() == "median"


def test_many_whole_curves_show_the_number_as_colour(fit, ax):
    assert fit.survival(grid(trt=["A", "B"], age=AGES, site=[1]), np.arange(10)).plot(ax) is ax
    _, second, bar = ax.figure.axes
    assert (second.get_title("left"), bar.get_ylabel()) == ("trt = B", "age")
    (curves,) = second.collections
    assert_allclose(curves.get_array(), AGES)
    assert_allclose([points[-1, 1] for points in curves.get_segments()], np.exp(-9 * rate(AGES, "B")), rtol=1e-5)


@pytest.mark.parametrize(
    ("quantity", "scale", "null"),
    [
        ("risk_ratio", "log", [1]),
        ("hazard / hazard", "log", [1]),
        ("rmst_difference", "linear", [0]),
        ("1 - risk_ratio", "linear", []),
    ],
)
def test_the_scale_and_the_line_of_no_effect(fit, quantity, scale, null):
    row, (left, right) = {"trt": "A", "age": 60, "site": 1}, Figure().subplots(1, 2)
    for times, ax in (([1, 2], left), (1, right)):
        replace(fit.hazard(row, times), quantity=quantity, labels=pd.Index(["B vs A"]), about="overall").plot(ax)
    assert (left.get_yscale(), right.get_xscale(), left.get_title()) == (scale, scale, "B vs A, overall")
    assert [line.get_ydata()[0] for line in left.lines[1:]] == [line.get_xdata()[0] for line in right.lines[1:]] == null


def test_arithmetic_keeps_the_covariates_that_still_describe_the_rows(fit, ax):
    a, b = (fit.mean(grid(trt=[arm], age=AGES, site=[1])) for arm in "AB")
    one = fit.mean({"trt": "A", "age": 60, "site": 1})
    assert list((b - a).covariates) == ["age", "site"]
    for each in (one / a, a / one, 1 - a, a - fit.mean(average=True)):
        assert each.covariates.to_dict("list") == a.covariates.to_dict("list")
    assert "age" not in (a - fit.mean(grid(trt=["A"], age=AGES + 10, site=[1]))).covariates
    (line,) = named_curves((b - a).plot(ax))
    assert_allclose(line.get_data(), [AGES, 1 / rate(AGES, "B") - 1 / rate(AGES, "A")], rtol=1e-5)


def test_a_title_gives_way_to_a_legend_but_a_users_own_stays(fit, ax):
    first, second = (fit.survival({"trt": arm, "age": 60, "site": 1}) for arm in "AB")
    assert first.plot(ax).get_title() == "trt = A, age = 60, site = 1"
    assert second.plot(ax).get_title() == ""
    ax.set_title("Mine")
    assert first.plot(ax).get_title() == "Mine"


def test_the_notebook_form_escapes_text_and_works_out_only_the_first_lines(fit):
    rows = grid(trt=["A"], age=np.linspace(0, 80, 5000), site=[1]).rename(index=lambda k: f"<b>{k}")
    prediction = fit.survival(rows, np.arange(1000))
    text = prediction._repr_html_()
    assert "&lt;b&gt;0" in text
    assert "4,999,980 more lines" in text
    assert prediction._values._kept is None
