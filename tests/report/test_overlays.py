"""Models over the estimates of their data: extrapolations, hazards, legends, ranges and panels."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv.checks.overlay import overlays
from bayesurv.drawing.bands import named_curves
from tests.support import fit_at


def blank():
    return Figure().subplots()


def exponential(formula, table, truth, **options):
    return fit_at(bsv.ProportionalHazards(formula, table, baseline="exponential", **options), truth, 4)


@pytest.fixture(scope="module")
def mixed():
    """Half have a rate of 0.1 and half of 0.4. One of each fails at each of the times 1 to 8."""
    table = pd.DataFrame({"entry": 0.0, "t": np.repeat(np.arange(1.0, 9), 2), "x": [0, 1] * 8})
    return exponential("Surv(t) ~ x", table, {"rate": 0.1, "coef": np.log(4)})


def test_legends_have_survfits_events_and_medians(lung, lung_fit):
    # print(survfit(Surv(time, status == 2) ~ sex, lung, conf.type = "log-log"))
    classical = bsv.classical.kaplan_meier("Surv(time, status == 2) ~ sex", lung).plot(blank())
    assert [
        text.get_text()
        for ax in (classical, lung_fit.plot_survival("sex", ax=blank()))
        for text in ax.get_legend().texts
    ] == [
        "sex=1: 112 events, median 270 (210, 306)",
        "sex=2: 53 events, median 426 (345, 524)",
        "sex=1: 112 events, observed median 270",
        "sex=2: 53 events, observed median 426",
    ]


@pytest.mark.parametrize("options", [{"horizon": 30}, {"times": [30, 2, 10]}])
def test_an_extrapolation_goes_on_where_the_data_end(mixed, options):
    model, steps, end = mixed.plot_survival(ax=blank(), **options).lines
    times, survival = model.get_data()
    assert (times[-1], steps.get_xdata()[-1], end.get_xdata()[0]) == (30, 8, 8)
    assert_allclose(survival, (np.exp(-0.1 * times) + np.exp(-0.4 * times)) / 2)


def test_under_delayed_entry_those_last_at_risk_are_extrapolated():
    table = pd.DataFrame({"entry": 1.0, "t": 2.0, "d": [1, 1, 0, 0] * 5, "x": [0, 1] * 10})
    fit = exponential("Surv(entry, t, d) ~ x", table, {"rate": 0.1, "coef": np.log(4)})
    times, survival = fit.plot_survival(ax=blank(), times=[2, 6]).lines[0].get_data()
    # The mean rate, 0.25, holds while both are seen. Later the shares are those at the start of each of 60 steps, so
    # the rate is too high by at most half a step times its fall: 4/60/2 × 0.08.
    assert_allclose(survival, np.exp(-0.25) * (np.exp(-0.1 * (times - 2)) + np.exp(-0.4 * (times - 2))) / 2, rtol=0.003)


def test_mistaken_times(mixed):
    for options, message in (
        ({"times": [1, 2], "horizon": 3}, "not both"),
        ({"times": 5}, "give horizon="),
        ({"times": [1, np.inf]}, "finite"),
        ({"horizon": -1}, "horizon"),
    ):
        with pytest.raises(bsv.ModelError, match=message):
            mixed.plot_survival(ax=blank(), **options)
    cox = fit_at(bsv.Cox("Surv(t) ~ x", {"t": [1, 2, 3, 4], "x": [0, 1, 1, 0]}), {"coef": 0}, 4)
    with pytest.raises(bsv.ModelError, match="learns nothing past the end of the data, 4"):
        cox.plot_survival(horizon=5)
    with pytest.raises(bsv.ModelError, match="one or the other"):
        mixed.plot_hazard({"x": 1}, by="x")


def test_the_hazard_is_that_of_the_survivors_over_the_observed_rates(mixed):
    model, observed = mixed.plot_hazard(ax=blank()).lines
    times, hazard = model.get_data()
    low, high = np.exp(-0.1 * times), np.exp(-0.4 * times)
    assert_allclose(hazard, (0.1 * low + 0.4 * high) / (low + high))
    # Four are at risk until 7, by when 14 have failed: 8 in 16 + 14 + 12 + 10 on (0, 4], and 6 in 8 + 6 + 4 on (4, 7].
    assert_allclose(observed.get_data(), [[2, 5.5], [8 / 52, 6 / 18]])
    curves = named_curves(mixed.plot_hazard(by="x", times=[1, 20], ax=blank()))
    assert_allclose([line.get_ydata() for line in curves], [[0.1, 0.1], [0.4, 0.4]])


def test_the_range_suits_one_percent_of_failures():
    table = pd.DataFrame({"t": [1.0, 2, 3, 3], "d": [1, 1, 1, 0], "n": [10, 10, 10, 2970]})
    fit = exponential("Surv(t, d) ~ 1", table, {"rate": 1 / 300}, weights="n")
    for plot in (fit.plot_survival, bsv.classical.kaplan_meier("Surv(t, d) ~ 1", table, weights="n").plot):
        bottom, top = plot(ax=blank()).get_ylim()
        assert 0.98 < bottom < 0.99
        assert 1 <= top < 1.001


def test_more_than_seven_groups_get_a_panel_each():
    table = pd.DataFrame({"t": np.arange(1.0, 33), "lot": np.repeat(list("abcdefgh"), 4)})
    fit = exponential("Surv(t) ~ 1", table, {"rate": 0.1})
    for plot in (
        lambda ax: fit.plot_survival(table.lot, ax=ax),
        lambda ax: fit.plot_probability(table.lot, ax=ax),
        lambda ax: fit.plot_hazard(by=table.lot, ax=ax),
        bsv.classical.kaplan_meier("Surv(t) ~ lot", table).plot,
    ):
        ax = blank()
        assert plot(ax) is ax
        assert [panel.get_title("left")[0] for panel in ax.figure.axes] == list("abcdefgh")
    last = ax.figure.axes[-1]
    assert last.get_title("left").startswith("h\n4 events, median 30.5")
    assert_allclose(last.lines[0].get_data(), [[0, 29, 30, 31, 32], [1, 0.75, 0.5, 0.25, 0]])


def test_numbered_levels_are_not_cut_into_thirds():
    table = pd.DataFrame({"t": np.arange(1.0, 33), "site": np.tile(np.arange(8), 4)})
    fit = exponential("Surv(t) ~ C(site)", table, {"rate": 0.1, "coef": np.zeros(7)})
    assert [one.label for one in overlays(fit._posteriors, "site")] == [f"site={k}" for k in range(8)]


@pytest.mark.parametrize("start", [0, 5])
def test_recurrences_of_one_machine_lie_on_the_models_own_line(start):
    # The k-th failure comes when (t/2)² is k − 1/2, which is the middle of Nelson–Aalen's k-th step.
    times = 2 * np.sqrt((start / 2) ** 2 + np.arange(1500) + 0.5)
    table = pd.DataFrame({"entry": np.r_[start, times[:-1]], "t": times, "d": 1, "unit": 1})
    model = bsv.ProportionalHazards("Surv(entry, t, d) ~ 1", table, baseline="weibull", subject="unit")
    line, points = fit_at(model, {"shape": 2, "scale": 2}, 4).plot_probability(ax=blank()).lines
    assert len(points.get_xdata()) == 1500
    for x, y in (line.get_data(), points.get_data()):
        assert_allclose(y, 2 * np.log(x / 2), atol=1e-9)
