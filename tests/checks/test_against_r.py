"""Residuals, the test of proportional hazards, concordance and the Brier score, at the maximum, against R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from tests.recorded import answers, hazards_case, parametric_model

R = answers("checks")


def at_maximum(model):
    return bsv.Fit(model, model.mle().as_posterior().draws)


@pytest.mark.parametrize("case", R["cox"])
def test_cox(case):
    (formula, table, options), r = hazards_case(case), R["cox"][case]
    fit = at_maximum(bsv.Cox(formula, table, ties=r["ties"], **options))
    for kind in ("martingale", "deviance"):
        assert_allclose(fit.residuals(kind), r[kind], atol=1e-6)
    for kind, theirs in (("schoenfeld", r["schoenfeld"]), ("scaled_schoenfeld", r["scaled"])):
        ours = fit.residuals(kind).iloc[:, 0]
        copies = table.copies[ours.index.get_level_values("row")] if "weights" in options else 1
        assert_allclose(np.sort(np.repeat(ours.to_numpy(), copies)), np.sort(theirs), atol=1e-6)
    for transform, theirs in r["zph"].items():
        assert_allclose(fit.check_proportional_hazards(transform).table[["statistic", "df"]], theirs, atol=1e-5)
    assert_allclose(fit.concordance()[["concordance", "se"]], [r["concordance"], r["concordance_se"]], rtol=1e-6)


def test_families(lung_fit):
    assert_allclose(lung_fit.residuals("cox_snell", at="mle"), R["weibull"]["cox_snell"], rtol=1e-5)
    assert_allclose(lung_fit.residuals("cox_snell"), R["weibull"]["cox_snell"], rtol=0.15)
    fit = at_maximum(parametric_model("lung", "aft", "weibull"))
    assert_allclose(fit.concordance().concordance, R["weibull"]["concordance"])
    intervals = at_maximum(parametric_model("bcdeter", "ph", "weibull"))
    assert_allclose(intervals.residuals("martingale"), R["intervals"]["martingale"], atol=1e-5)


def test_hazards_at_each_failure_give_the_same_test_as_relative_risks():
    fits = [at_maximum(parametric_model("veteran", regression, "weibull")) for regression in ("aft", "ph")]
    assert_allclose(*(fit.check_proportional_hazards().table for fit in fits), rtol=1e-4)


def test_brier_score():
    formula, table, _ = hazards_case("lung")
    ours = at_maximum(bsv.Cox(formula, table)).brier_score([200.5, 400.5])
    assert_allclose(ours.brier, R["brier"], atol=1e-6)
    survival = bsv.classical.kaplan_meier("Surv(time, status == 2) ~ 1", table).at([200.5, 400.5]).survival
    assert_allclose(ours.null, survival * (1 - survival))


def test_brier_score_at_a_censoring_time_and_at_the_last_time():
    formula, table, _ = hazards_case("lung")
    scores = [
        at_maximum(bsv.Cox(formula, table[table.time <= last])).brier_score([177, last]).brier for last in (1022, 883)
    ]
    assert_allclose(np.concatenate(scores), R["brier_at_ends"], atol=1e-6)
