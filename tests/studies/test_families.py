import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesurv as bsv
from bayesurv.studies import moments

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


def test_a_missing_third_moment_is_no_point():
    assert np.isnan(moments.shape_of((1 + np.exp(moments.LOG_TIMES)) ** -2.5)).all()
