"""Draws pooled over a user's own imputations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv

LUNG = bsv.datasets.load("lung")


def fit_imputation(seed, formula="Surv(time, status == 2) ~ sex + wt.loss", **options):
    """Half the values are imputed, and the imputations disagree widely on how they go with the outcome."""
    imputed = np.random.default_rng(seed).normal(10, 13, 228) + (seed - 1) * (LUNG.time - 300) / 30
    loss = LUNG["wt.loss"].where(LUNG.index % 2 == 0).fillna(imputed)
    return bsv.Cox(formula, LUNG.assign(**{"wt.loss": loss})).fit(random_seed=seed, **options)


@pytest.fixture(scope="module")
def pooled():
    with pytest.warns(bsv.DataWarning, match=r"only 3 imputations the intervals of 'coef\[wt.loss\]' are too narrow"):
        return bsv.pool(map(fit_imputation, range(3)))


def test_the_summary_is_the_mixtures_and_rubins_rules_add_to_it(pooled):
    means, sds = (np.array([fit.summary()[name] for fit in pooled.fits]) for name in ("mean", "sd"))
    summary, within = pooled.summary(), (sds**2).mean(axis=0)
    assert_allclose(summary["mean"], means.mean(axis=0))
    assert_allclose(summary["sd"] ** 2, within + means.var(axis=0), rtol=1e-3)
    assert_allclose(pooled.rubin()["se"] ** 2, within + 4 / 3 * means.var(axis=0, ddof=1))
    assert summary["ess_bulk"]["coef[wt.loss]"] < 20
    assert_allclose(pooled.effects()["median"], np.exp(summary["median"]))
    assert "wt.loss" in pooled.table().to_string()
    assert "3 imputed tables" in repr(pooled)
    assert "too narrow" in pooled._repr_html_()


def test_each_fit_predicts_with_its_own_baseline(pooled):
    men, women = ({"sex": sex, "wt.loss": 0} for sex in (1, 2))
    each = [(fit.survival(women, 365) - fit.survival(men, 365)).draws for fit in pooled.fits]
    assert_allclose((pooled.survival(women, 365) - pooled.survival(men, 365)).draws, np.concatenate(each))
    means = [fit.contrast("sex", "rmst", 365, draws=50).summary()["mean"] for fit in pooled.fits]
    assert_allclose(pooled.contrast("sex", "rmst", 365, draws=50).summary()["mean"], np.mean(means))


def test_what_cannot_be_pooled_is_refused(pooled):
    first = pooled.fits[0]
    table = LUNG.fillna(0).assign(w=LUNG.sex)
    weighted = bsv.Cox(first.model.formula, table, sampling_weights="w").fit(random_seed=1)
    trimmed = bsv.Cox(first.model.formula, table.head(200)).fit(random_seed=1)
    for call, message in [
        (lambda: bsv.pool([first]), "two or more"),
        (lambda: bsv.pool([first, first.model]), "item 2"),
        (lambda: bsv.pool([first, fit_imputation(1, draws=500)]), "chains and draws"),
        (lambda: bsv.pool([first, fit_imputation(1, "Surv(time, status == 2) ~ sex")]), "formula"),
        (lambda: bsv.pool([first, weighted]), "weights or clusters"),
        (lambda: bsv.pool([first, trimmed]), "cap large weights"),
        (lambda: pooled.effect_curve("wt.loss"), "State its values"),
        (lambda: pooled.loo(), "each of its .fits"),
    ]:
        with pytest.raises(bsv.ModelError, match=message):
            call()


def test_it_says_where_coefficients_differ_in_meaning():
    fits = [fit_imputation(seed, "Surv(time, status == 2) ~ scale(wt.loss)") for seed in range(2)]
    with pytest.warns(bsv.DataWarning, match="knots or scales"):
        bsv.pool(fits)


def test_fits_with_no_coefficient_are_pooled_and_printed():
    fits = [bsv.Cox("Surv(time, status == 2) ~ strata(sex)", LUNG).fit(200, random_seed=seed) for seed in (1, 2)]
    for text in (repr(pooled := bsv.pool(fits)), pooled._repr_html_()):
        assert "2 imputed tables" in text
        assert "nan" not in text
