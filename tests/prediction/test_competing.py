"""Competing risks: incidences at known parameters, and fits against R."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import bayesurv as bsv
from tests.recorded import answers, mgus2
from tests.support import first, fit_at, rows

R = answers("dependent")
TABLE = rows("time cause x id", (1, "a", 0, 1), (2, "b", 1, 1), (3, "a", 1, 2), (4, "none", 0, 2), (5, "b", 0, 3))
NEW = pd.DataFrame({"x": [1]})


def cause(name, baseline, right="x", table=TABLE):
    return bsv.ProportionalHazards(f"Surv(time, cause == '{name}') ~ {right}", table, baseline=baseline)


def known(copies=1, **causes):
    fits = {name: fit_at(cause(name, baseline), values, copies) for name, (baseline, values) in causes.items()}
    model = bsv.CompetingRisks({name: fit.model for name, fit in fits.items()})
    return bsv.CompetingFit(model, {name: fit._posterior.draws for name, fit in fits.items()})


def exponentials(copies=1):
    a, b = {"coef[x]": np.log(2), "rate": 0.1}, {"coef[x]": 0, "rate": 0.3}
    return known(copies, a=("exponential", a), b=("exponential", b))


def test_exponential_causes_in_closed_form():
    fit, shares, t = exponentials(), np.array([0.4, 0.6]), np.array([0, 1, 6, np.inf])
    assert_allclose(first(fit.cumulative_incidence(NEW, t)), np.outer(-np.expm1(-t / 2), shares))
    assert_allclose(first(fit.cumulative_incidence(NEW, 6, given=2)), -np.expm1(-2) * shares)
    assert_allclose(first(fit.cause_probability(NEW)), shares)
    assert_allclose(first(fit.time_lost(NEW, 6)), (6 + 2 * np.expm1(-3)) * shares)
    assert_allclose([first(fit.median(NEW)), first(fit.mean(NEW)), first(fit.hazard(NEW, 1))], [np.log(4), 2, 0.5])
    lower, upper = fit.peterson_bounds(NEW, 6)
    assert_allclose([first(lower), first(upper)], [[np.exp(-3)] * 2, 1 + np.expm1(-3) * shares])
    assert_allclose(first(fit.net_survival(NEW, 6)), np.exp(-3 * shares))
    net = first(fit.net_survival(NEW, 6, theta=2))
    assert_allclose(net, (1 + shares * np.expm1(6)) ** -0.5)
    assert_allclose(((net**-2).sum() - 1) ** -0.5, np.exp(-3))
    assert_allclose(first(fit.net_survival(NEW, 6, theta=1e6)), first(lower), rtol=1e-5)


@pytest.mark.parametrize(("shape_a", "shape_b"), [(0.4, 3), (0.3, 0.6), (8, 1)])
@pytest.mark.parametrize("given", [0, 0.5])
def test_weibull_causes_against_quadrature(shape_a, shape_b, given):
    shapes, scales = np.array([shape_a, shape_b]), np.array([6.0, 3.0])
    values = [("weibull", {"coef[x]": 0, "shape": k, "scale": s}) for k, s in zip(shapes, scales, strict=True)]
    fit = known(a=values[0], b=values[1])

    def integral(end, weight=lambda t: 1):
        def integrand(log_t):
            cumulative = (np.exp(log_t) / scales) ** shapes
            survival = np.exp(((given / scales) ** shapes).sum() - cumulative.sum())
            return shapes * cumulative * survival * weight(np.exp(log_t))

        return integrate.quad_vec(integrand, np.log(given + 1e-60), np.log(end), epsrel=1e-11)[0]

    for grid in ([0.7], [40], [9, 1, 2.5, 1]):
        assert_allclose(
            first(fit.cumulative_incidence(NEW, grid, given=given)).ravel(), np.ravel([*map(integral, grid)]), atol=1e-6
        )
    assert_allclose(first(fit.cause_probability(NEW, given=given)), integral(1e6), atol=1e-6)
    assert_allclose(first(fit.time_lost(NEW, 7, given=given)), integral(7, lambda t: 7 - t), atol=1e-5)


def test_simulation():
    draws = exponentials(4000).simulate(NEW, random_seed=1).draws.to_numpy().reshape(4000, 2)
    values = {"a::coef[x]": np.log(2), "a::rate": 0.1, "b": {"coef[x]": 0, "rate": 0.3}}
    table = exponentials().model.simulate(values, NEW, censor_at=2, repeat=4000, random_seed=1)
    expected = -np.expm1(-1) * np.array([0.4, 0.6])
    assert (np.isfinite(draws).sum(axis=1) == 1).all()
    assert_allclose((draws <= 2).mean(axis=0), expected, atol=4 * 0.5 / np.sqrt(4000))
    assert_allclose([(table.cause == name).mean() for name in "ab"], expected, atol=4 * 0.5 / np.sqrt(4000))
    assert ((table.cause == "censored") == (table.time == 2)).all()


def on_mgus2(builders, right):
    pairs = zip(("progression", "death"), builders, strict=True)
    return bsv.CompetingRisks(
        {name: build(f"Surv(time, cause == '{name}') ~ {right}", mgus2()) for name, build in pairs}
    )


def few(fit):
    draws = fit._posterior.draws
    return replace(draws, variables={name: values[:, :10] for name, values in draws.variables.items()}, size=(4, 10))


def process(formula, table):
    return bsv.ProportionalHazards(formula, table, baseline="beta_process")


@pytest.mark.parametrize(
    "builders",
    [(bsv.ProportionalHazards,) * 2, (bsv.Cox,) * 2, (process, bsv.ProportionalHazards)],
    ids=["splines", "cox", "mixed"],
)
def test_incidence_follows_aalen_johansen_and_adds_up(builders):
    fit, r = on_mgus2(builders, "1").fit(draws=500, random_seed=1), R["incidence"]
    summary = fit.cumulative_incidence(times=r["times"]).summary()
    assert list(summary.columns[:3]) == ["row", "time", "cause"]
    assert (np.abs(summary["mean"] - np.ravel(r["estimate"])) < np.ravel(r["se"])).all()
    if bsv.ProportionalHazards not in builders:  # a smooth hazard borrows from other times, and is more precise
        assert_allclose(summary["sd"], np.ravel(r["se"]), rtol=0.15)
    fit = bsv.CompetingFit(fit.model, {name: few(each) for name, each in fit.causes.items()})
    for times in (None, [300], [0, 0.01, 77, 5, 5000]):
        total = fit.cumulative_incidence(times=times).draws.sum("cause") + fit.survival(times=times).draws
        assert_allclose(total, 1, rtol=1e-12)
    assert_allclose(fit.time_lost(horizon=200).draws.sum("cause") + fit.rmst(horizon=200).draws, 200, rtol=1e-5)


def test_a_fit_with_covariates():
    model = on_mgus2((bsv.ProportionalHazards,) * 2, "age + sex")
    fit, table = model.fit(draws=500, random_seed=1), mgus2().head(5)
    for name, r in R["causes"].items():
        assert (np.abs(fit.causes[name].summary()["mean"][:2] - r["estimate"]) < 0.5 * np.array(r["se"])).all()
    assert list(fit.effects().index[:2]) == ["progression::age", "progression::sex[M]"]
    assert fit.diagnostics().ok
    assert "Cause 'death'" in repr(fit)
    assert fit.idata.log_likelihood["lifetime"].shape == (4, 500, 1384)
    assert "death::coef" in fit.idata.posterior
    each = fit.cumulative_incidence(table, [60, 120])
    assert_allclose(fit.cumulative_incidence(table, [60, 120], average=True).draws[:, :, 0], each.draws.mean("row"))
    assert_allclose(pickle.loads(pickle.dumps(fit)).cumulative_incidence(table, [60, 120]).draws, each.draws)
    assert (each.for_cause("death") - each.for_cause("progression")).probability(above=0).size == 10
    assert len(each.plot().lines) == 10


def test_hurts_joint_model_of_lifetime_and_censoring_time(gehan):
    build = {"failure": "cens == 1", "censoring": "cens == 0"}
    model = bsv.CompetingRisks(
        {k: bsv.ProportionalHazards(f"Surv(time, {e}) ~ 1", gehan, baseline="exponential") for k, e in build.items()}
    )
    mle, rates = model.mle(), np.array([30, 12]) / 541
    assert_allclose(mle.table.estimate, rates, rtol=1e-6)
    assert_allclose(mle.log_likelihood, [30, 12] @ np.log(rates) - 42)
    assert_allclose(mle.covariance, np.diag(rates**2 / [30, 12]), rtol=1e-4)
    assert mle.likelihood_ratio_test({"failure::rate": 0.05, "censoring::rate": 0.05}).df == 2
    with model.to_pymc():
        assert pm.sample_prior_predictive(5, random_seed=1).prior_predictive["failure::lifetime"].shape == (1, 5, 42)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: bsv.Cox("Surv(time, cause != 'none') ~ x", TABLE), r"'a' and 'b' overlap in rows 0, 2"),
        (lambda: cause("b", "weibull", table=TABLE.head(4)), "different rows"),
        (lambda: cause("b", "weibull", table=TABLE.assign(time=TABLE.time + 1)), "times or weights"),
        (lambda: bsv.Copula(cause("b", "weibull"), "id"), "use a frailty"),
        (lambda: "weibull", "needs a model"),
    ],
)
def test_causes_that_do_not_compete(other, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        bsv.CompetingRisks({"a": cause("a", "weibull"), "b": other()})
