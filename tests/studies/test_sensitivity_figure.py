"""The panels of a sensitivity study, under priors so firm that they fix the hazard ratio and the rate."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bayesurv as bsv

TERM, TIMES, RATIOS = "treat[control]", np.array([0, 5, 10]), [0.5, 2, 8]
CONTROL, TREATED = {"treat": "control"}, {"treat": "6-MP"}
QUANTITIES = {
    "effect": TERM,
    "curve": lambda fit: fit.survival(CONTROL, TIMES),
    "$gain": lambda fit: replace(
        fit.mean(CONTROL) - fit.mean(TREATED), quantity="mean_difference", labels=pd.Index(["control vs 6-MP"])
    ),
}


def firm(ratio):
    """The medians are within 1e-3 of these centres: the data pull by at most 150 × 1e-6, and the draws err by less."""
    return {
        "coef": bsv.Prior("Normal", mu=np.log(ratio), sigma=1e-3),
        "rate": bsv.Prior("LogNormal", mu=np.log(0.1), sigma=1e-3),
    }


def study(priors, **options):
    model = bsv.ProportionalHazards("Surv(time, cens) ~ treat", bsv.datasets.load("gehan"), baseline="exponential")
    return bsv.prior_sensitivity(model, priors, QUANTITIES, random_seed=1, **options)


def test_a_numeric_grid_is_an_axis_and_a_curve_is_overlaid():
    ax = Figure().subplots()
    assert study(firm, grid=RATIOS).plot(ax=ax) is ax
    effect, curve, gain = ax.figure.axes
    assert (effect.get_xlabel(), effect.get_xscale(), effect.get_yscale()) == ("ratio", "log", "log")
    assert_allclose(effect.lines[0].get_data(), [RATIOS, RATIOS], rtol=1e-3)
    assert [text.get_text() for text in curve.get_legend().texts] == ["ratio = 0.5", "ratio = 2", "ratio = 8"]
    assert_allclose([line.get_ydata() for line in curve.lines], np.exp(-0.1 * np.outer(RATIOS, TIMES)), atol=1e-3)
    assert (gain.get_title(), gain.get_yscale()) == (r"\$gain: control vs 6-MP", "linear")
    assert_allclose(gain.lines[0].get_ydata(), 10 / np.array(RATIOS) - 10, rtol=2e-3)
    assert [panel.lines[-1].get_ydata()[0] for panel in (effect, gain)] == [1, 0]


def test_named_priors_get_intervals_and_a_quantity_can_be_chosen():
    result = study({"low": firm(0.5), "high": firm(2)}, above=1.5)
    ax = result.plot("effect", Figure().subplots())
    assert (len(ax.figure.axes), ax.get_xscale(), ax.get_xlabel()) == (1, "log", "hazard ratio")
    assert_allclose(ax.lines[0].get_xdata(), [0.5, 2], rtol=1e-3)
    assert [line.get_xdata()[0] for line in ax.lines[1:]] == [1.5, 1]
    point = result.plot("curve[time=5.0]", Figure().subplots())
    assert_allclose(point.lines[0].get_xdata(), np.exp([-0.25, -1]), atol=1e-3)
    with pytest.raises(bsv.ModelError, match="Unknown quantity 'curves'"):
        result.plot("curves")
