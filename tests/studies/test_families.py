import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesurv as bsv
from bayesurv.checks.leave_out import Elpd
from bayesurv.studies import moments
from bayesurv.studies.families import FamilyRanking
from tests.support import plausible_fit

TRUTH = stats.lognorm(0.5, scale=10)


def test_the_true_family_ranks_first_and_all_are_drawn():
    table = {"time": TRUTH.ppf(np.linspace(0.002, 0.998, 300))}
    ranking = bsv.compare_families("Surv(time) ~ 1", table, ["exponential", "weibull", "lognormal"], random_seed=0)
    assert list(ranking.table.index) == ["lognormal", "weibull", "exponential"]
    assert set(ranking.table.regression) == {"accelerated failure time"}
    assert "accelerated failure time" in repr(ranking)
    assert ranking.table.elpd["weibull"] == ranking.fits["weibull"].loo().elpd
    best = ranking.extrapolations(times=30).query("model == 'lognormal'")
    true = np.array([TRUTH.sf(30), 10, TRUTH.mean()])
    assert ((best.lower < true) & (true < best.upper)).all()
    found, times = ranking.moments(), table["time"]
    assert_allclose(found["exponential"].T, [[1, 2]] * 200, rtol=1e-6)
    assert_allclose(found["data"].ravel(), [stats.variation(times), stats.skew(times)])
    for plot in (ranking.plot_hazards, ranking.plot_extrapolations):
        assert [text.get_text() for text in plot().get_legend().get_texts()] == list(ranking.table.index)
    points = {line.get_label(): line.get_xydata() for line in ranking.plot_moments().lines}
    assert_allclose([points["exponential fit"], points["data"]], [[[1, 2]], found["data"].T], rtol=1e-6)
    plt.close("all")


@pytest.mark.parametrize("law", [stats.weibull_min(0.5), stats.weibull_min(15), stats.fisk(4.5), stats.invgauss(2)])
def test_the_charts_moments_are_scipys(law):
    expected = [law.std() / law.mean(), law.stats("s")]
    with np.errstate(all="ignore"):
        assert_allclose(moments.shape_of(np.nan_to_num(law.sf(np.exp(moments.LOG_TIMES)))), expected, rtol=1e-4)


def test_aic_and_bic_are_flexsurvs_and_the_families_stand_over_the_data(lung):
    ranking = bsv.compare_families("Surv(time, status == 2) ~ sex", lung, ["exponential", "weibull"], random_seed=0)
    # AIC() and BIC() of flexsurvreg(Surv(time, status == 2) ~ sex, data = lung), whose n is the 228 patients.
    assert_allclose(ranking.table[["aic", "bic"]], [[2303.3031, 2313.5912], [2319.1991, 2326.0578]], atol=1e-3)
    assert all(words in ranking._repr_html_() for words in ("2303.3", "n is 228"))
    assert "<td>weibull</td>" in ranking.stacked._repr_html_()
    # survfit's curve ends at 0.0503, on day 1022.
    assert_allclose(ranking.plot_extrapolations().lines[-1].get_xydata()[-1], [1022, 0.0503], atol=1e-4)
    plt.close("all")


def test_a_family_whose_likelihood_has_no_maximum_has_no_aic():
    # If all fail at once, a Weibull's likelihood rises with its shape for ever. The exponential's is 20·(−log 2 − 1).
    fits = {
        name: plausible_fit(bsv.AcceleratedFailureTime("Surv(t) ~ 1", {"t": [2.0] * 20}, baseline=name), 50)
        for name in ("exponential", "weibull")
    }
    pointwise = pd.Series(np.zeros(20))
    ranking = FamilyRanking(fits, dict.fromkeys(fits, Elpd("loo", pointwise, np.ones(20), 1, pointwise)))
    assert_allclose(ranking.table["aic"], [40 * (np.log(2) + 1) + 2, np.nan])
    assert "No maximum was found for 'weibull'" in repr(ranking)


def test_a_missing_third_moment_is_no_point():
    assert np.isnan(moments.shape_of((1 + np.exp(moments.LOG_TIMES)) ** -2.5)).all()
