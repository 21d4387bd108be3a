"""Default priors where a few values of a covariate lie far from the others."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import bayesurv as bsv

CODED = pd.DataFrame({"t": range(1, 13), "x": [999, 6, 7, 5, 6.5, 4, 5.5, 3, 6, 4.5, 2, 3.5], "s": list("ab") * 6})
RNG = np.random.default_rng(0)
ORDINARY = {
    "normal": RNG.normal(size=200),
    "exponential": RNG.exponential(size=200),
    "lognormal": RNG.lognormal(size=200),
    "mostly zero": RNG.exponential(size=200) * (np.arange(200) < 12),
    "rare counts": np.repeat([0, 1, 2], [194, 5, 1]),
    "doses": np.repeat([0, 1, 10, 100], 50),
}


def prior_sds(model, block="coef"):
    return [prior.parameters["sigma"] for prior in model.priors[block].values()]


def log_partial_likelihood(table, coef):
    """With no ties, and strata in ``s``."""
    strata = [coef * rows["x"].to_numpy() for _, rows in table.groupby("s")]
    return sum(eta[i] - logsumexp(eta[i:]) for eta in strata for i in range(len(eta)))


@pytest.mark.parametrize("strata", [False, True])
@pytest.mark.parametrize("far", [[999], [1e6, 999]])
def test_the_posterior_of_cox_is_that_by_quadrature_under_the_prior_of_the_other_rows(far, strata):
    table = CODED.assign(x=[*far, *CODED["x"][len(far) :]], s=CODED["s"] if strata else "a")
    model = bsv.Cox("Surv(t) ~ x + strata(s)" if strata else "Surv(t) ~ x", table)
    sd = 2.5 / table["x"][len(far) :].std(ddof=0)
    assert_allclose(prior_sds(model), sd)
    grid = np.linspace(-1, 6, 351)
    logs = np.array([log_partial_likelihood(table, coef) for coef in grid])
    assert_allclose(model.log_likelihood({"coef[x]": grid[200]}).sum(), logs[200])
    expected = np.average(grid, weights=np.exp(logs - (grid / sd) ** 2 / 2))
    fit = model.fit(random_seed=1)
    line = fit.summary().loc["coef[x]"]
    assert line["mean"] == pytest.approx(expected, abs=4 * line["sd"] / np.sqrt(line["ess_bulk"]))
    assert np.isfinite(fit.survival(times=[0.5, 1, 5]).draws).all()
    assert np.isfinite(fit.residuals("scaled_schoenfeld")).all(axis=None)


@pytest.mark.parametrize("builder", [bsv.AcceleratedFailureTime, bsv.ProportionalHazards])
def test_a_far_row_that_the_likelihood_accepts_leaves_the_estimate_at_the_maximum(builder):
    rng = np.random.default_rng(0)
    x = rng.normal(5, 1, 200)
    lifetimes = rng.exponential(np.exp(0.7 * (x - 5)))
    x[lifetimes.argmax()] = 9999
    table = {"t": np.minimum(lifetimes, 2), "e": lifetimes < 2, "x": x}
    model = builder("Surv(t, e) ~ x", table, baseline="weibull")
    assert_allclose(model.baseline_at, x[x < 9999].mean())
    best = model.mle().table.loc["coef[x]"]
    assert model.fit(random_seed=1).summary().loc["coef[x]", "mean"] == pytest.approx(
        best["estimate"], abs=best["se"] / 4
    )


@pytest.mark.parametrize("right", ["x", "x * s", "x + I(x**2)", "varying(x, form='log')"])
def test_terms_made_from_a_far_value_have_the_priors_of_the_other_rows(right):
    table = CODED.assign(e=CODED["x"] < 999)
    with_row, without = (bsv.Cox(f"Surv(t, e) ~ {right}", rows) for rows in (table, table[1:]))
    made = [term.startswith(("x", "I(")) for term in with_row.priors["coef"]]
    assert_allclose(np.compress(made, prior_sds(with_row)), np.compress(made, prior_sds(without)))


def test_so_has_an_effect_that_differs_by_stratum():
    with_row, without = (bsv.Cox("Surv(t) ~ x * strata(s)", rows) for rows in (CODED, CODED[1:]))
    assert_allclose(prior_sds(with_row), prior_sds(without))


def test_so_have_the_formulas_for_cure_and_for_a_shape():
    options = {"cure": "~ x", "ancillary": {"shape": "~ x"}}
    with_row, without = (bsv.AcceleratedFailureTime("Surv(t) ~ 1", rows, **options) for rows in (CODED, CODED[1:]))
    for block in ("cure", "shape_coef"):
        assert_allclose(prior_sds(with_row, block), prior_sds(without, block))


def test_an_indicator_with_a_code_for_unknown_has_the_prior_of_an_indicator():
    table = {"t": [1, 2, 3], "x": [0, 1, -99], "n": [70, 27, 3]}
    assert prior_sds(bsv.Cox("Surv(t) ~ x", table, weights="n")) == [5]


@pytest.mark.parametrize("x", ORDINARY.values(), ids=ORDINARY)
def test_ordinary_covariates_are_scaled_by_their_sd_even_beside_a_far_value(x):
    table = {"t": np.arange(1, 201), "x": x, "rare": np.arange(200) == 7, "coded": [999, *np.arange(199) % 5]}
    model = bsv.Cox("Surv(t) ~ x + rare + coded", table)
    assert_allclose(prior_sds(model)[:2], [2.5 / x.std(), 5])
    assert_allclose(model.baseline_at["x"], x.mean())
