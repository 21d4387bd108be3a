"""The numbers at risk under each plot that has them, against a count of the table's rows."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayesurv as bsv

FORMULA = "Surv(time, status == 2) ~ sex"


@pytest.fixture(params=["kaplan_meier", "nelson_aalen", "plot_survival", "plot_incidence", "predictive_check"])
def plot(request, lung, lung_fit):
    if hasattr(bsv.classical, request.param):
        yield getattr(bsv.classical, request.param)(FORMULA, lung).plot
    elif request.param == "predictive_check":
        yield lung_fit.predictive_check("sex", 20, random_seed=0).plot
    else:
        yield lambda **options: getattr(lung_fit, request.param)("sex", **options)
    plt.close("all")


def assert_counts(ax, lung, times):
    shown = [(text.xy[0], int(text.get_text())) for text in ax.texts if text.get_text().isdigit()]
    assert shown == [(time, (own.time >= time).sum()) for _, own in lung.groupby("sex") for time in times]


def test_the_counts_follow_the_ticks_and_the_limits(plot, lung):
    ax = plot()
    ax.set_xticks([0, 365, 730])
    ax.figure.canvas.draw()
    assert_counts(ax, lung, [0, 365, 730])
    ax.set_xlim(0, 500)
    assert_counts(ax, lung, [0, 365])


def test_the_counts_at_stated_times(plot, lung):
    assert_counts(plot(at_risk=np.array([0, 120, 240])), lung, [0, 120, 240])
    assert not plot(at_risk=False).texts
    with pytest.raises(bsv.ModelError, match="list of times"):
        plot(at_risk=12)


def test_new_counts_are_in_the_first_picture_also_of_a_pickled_figure(lung):
    curves = bsv.classical.kaplan_meier(FORMULA, lung)
    moved, stated = pickle.loads(pickle.dumps(curves.plot())), curves.plot(at_risk=[0, 365, 730])
    moved.set_xticks([0, 365, 730])
    for ax in (moved, stated):
        ax.figure.set_layout_engine("none")
        ax.set_position([0.2, 0.3, 0.7, 0.6])
        ax.figure.canvas.draw()
    np.testing.assert_array_equal(moved.figure.canvas.buffer_rgba(), stated.figure.canvas.buffer_rgba())
    plt.close("all")


def test_a_life_table_has_counts_only_where_an_interval_starts(lung):
    table = bsv.classical.life_table(FORMULA, lung, breaks=[0, 200, 400, 600, 1100])
    assert_counts(table.plot(at_risk=[0, 400]), lung, [0, 400])
    ax = table.plot()
    assert_counts(ax, lung, [0, 200, 400, 600])
    ax.set_xticks([0, 300, 600])
    ax.figure.canvas.draw()
    assert_counts(ax, lung, [0, 600])
    plt.close("all")


def test_a_time_that_is_a_tick_but_for_rounding_is_at_risk_there():
    ax = bsv.classical.kaplan_meier("Surv(t) ~ 1", {"t": [60.4 - 60.1, 1]}).plot(at_risk=[0.3])
    assert [text.get_text() for text in ax.texts] == ["At risk", "2"]
    plt.close("all")
