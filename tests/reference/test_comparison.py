"""The comparison with a frequentist fit, as far as it needs no other engine."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from tests.recorded import answers, hazards_case
from tests.support import rows


def test_it_agrees_by_default_and_names_a_strong_prior(lung_fit):
    table = lung_fit.compare_frequentist()
    assert list(table.columns) == ["posterior_mean", "posterior_sd", "estimate", "se", "difference_in_se", "agrees"]
    assert list(table.index) == list(lung_fit.summary().index)
    assert table["agrees"].all()
    assert not table.attrs["reasons"]
    assert_allclose(table.difference_in_se, (table.posterior_mean - table.estimate) / table.se)
    sceptical = lung_fit.model.with_priors({"coef": {"sex": bsv.Prior("Normal", sigma=0.1)}}).fit(random_seed=1)
    table = sceptical.compare_frequentist()
    assert list(table["agrees"].iloc[:3]) == [True, False, True]
    assert "coef[sex]: It has an informative prior" in repr(table)


def test_it_names_few_events_and_a_boundary(lung):
    table = rows("time x", (2, 0), (3, 0), (7, 1), (11, 1))
    few = bsv.AcceleratedFailureTime("Surv(time) ~ x", table, baseline="lognormal").fit(random_seed=1)
    assert "few events, 4 for 3 parameters" in few.compare_frequentist().attrs["reasons"]["coef[x]"]
    apart = lung.sort_values("time").assign(id=np.r_[0:114, 113:-1:-1])
    frail = bsv.ProportionalHazards("Surv(time, status == 2) ~ frailty(id)", apart, baseline="weibull")
    assert "boundary" in frail.fit(random_seed=1).compare_frequentist().attrs["reasons"]["frailty_variance"]


def test_a_long_tailed_scale_is_compared_on_the_log_scale():
    motors = bsv.datasets.load("imotor")
    fit = bsv.AcceleratedFailureTime("Surv(time, status) ~ inverse_power(temp)", motors).fit(random_seed=1)
    table, logs = fit.compare_frequentist(), np.log(fit.idata.posterior["scale"].to_numpy())
    line = table.loc["scale"]
    assert (line.posterior_mean - line.estimate) / line.se > 100
    # By the delta method, the standard error of the logarithm is se/estimate.
    assert_allclose(line.difference_in_se, (logs.mean() - np.log(line.estimate)) / (line.se / line.estimate))
    assert line.agrees
    assert abs(line.difference_in_se) < 1
    assert "scale: A long tail" in repr(table)


def test_a_skewed_posterior_is_no_disagreement():
    # With one failure and a flat prior the log rate is log-exponential: its median lies 0.37 se below the maximum.
    table, prior = rows("time event", (3, 1), (9, 0)), {"rate": bsv.Prior("Gamma", alpha=1e-6, beta=1e-6)}
    fit = bsv.ProportionalHazards("Surv(time, event) ~ 1", table, baseline="exponential", priors=prior).fit(
        random_seed=1
    )
    assert fit.compare_frequentist().agrees.all()


def test_cox_curves_at_the_maximum_are_survfits():
    formula, table, _ = hazards_case("lung")
    r = answers("semiparametric")["curves"]["lung"]
    curves = bsv.Cox(formula, table).fit(random_seed=1).compare_curves(table.head(1), r["times"])
    survival = np.exp(-np.array(r["cumulative_hazard"]))
    assert_allclose(curves.table.estimate, survival, rtol=1e-6)
    assert_allclose(curves.table.se, survival * r["se"], rtol=0.1)
    assert curves.table.agrees.all()
    assert_allclose(curves.plot().lines[0].get_ydata(), curves.table["median"])
    plt.close("all")


def test_curves_disagree_under_a_wrong_prior(lung_fit, lung):
    wrong = lung_fit.model.with_priors({"shape": bsv.Prior("LogNormal", mu=np.log(2), sigma=0.02)}).fit(random_seed=1)
    assert not wrong.compare_curves(lung.head(1), [50, 900]).table.agrees.any()


def test_a_missing_engine_and_a_missing_counterpart(lung_fit, lung, monkeypatch):
    monkeypatch.setenv("BAYESURV_RSCRIPT", "no-such-program")
    monkeypatch.setitem(sys.modules, "lifelines", None)
    for engine, message in (("stata", "'builtin', 'r', 'lifelines'"), ("r", "needs R"), ("lifelines", "pip install")):
        with pytest.raises(bsv.EngineError, match=message):
            lung_fit.compare_frequentist(engine)
    odds = bsv.ProportionalOdds("Surv(time, status == 2) ~ sex", lung, baseline="weibull").fit(random_seed=1)
    with pytest.raises(bsv.EngineError, match="no counterpart of the weibull family under proportional odds"):
        odds.compare_frequentist("r")
