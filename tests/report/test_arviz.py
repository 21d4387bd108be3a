"""ArviZ's own checks on ``fit.idata`` and ``fit.to_idata()``."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesurv as bsv

FIRST_ARVIZ = az.__version__.startswith("0.")
pytestmark = [pytest.mark.both_stacks, pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")]


@pytest.fixture(autouse=True)
def arviz_settings():
    with az.rc_context():
        yield
    plt.close("all")


def weibull_table():
    """Half are censored: some at random, and the rest when the study ends."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    life, limit = rng.weibull(2.5, 300) * np.exp(-0.2 * x), np.minimum(rng.exponential(2, 300), 1)
    return pd.DataFrame({"t": np.minimum(life, limit), "d": life <= limit, "x": x})


TABLE = weibull_table()


def fitted(baseline="weibull", **options):
    return bsv.ProportionalHazards("Surv(t, d) ~ x", TABLE, baseline=baseline, **options).fit(random_seed=1)


@pytest.fixture(scope="module")
def idata():
    return fitted().to_idata(prior=True, predictive=True, random_seed=1)


def uniformity(idata):
    pit = az.loo_pit(idata, y="lifetime") if FIRST_ARVIZ else az.loo_pit(idata)["lifetime"]
    return stats.kstest(np.asarray(pit), "uniform").pvalue


def test_loo_pit_is_uniform_for_the_true_model_alone(idata):
    assert uniformity(idata) > 0.01
    assert uniformity(fitted("exponential").to_idata(predictive=True, random_seed=1)) < 0.01


def test_replicates_are_censored_as_the_data_were(idata):
    assert_allclose(idata.observed_data["lifetime"], TABLE.t)
    assert_allclose(idata.constant_data["lifetime"], TABLE.d)
    censored = idata.posterior_predictive["lifetime"].to_numpy()
    assert (censored[..., ~TABLE.d] <= TABLE.t[~TABLE.d].to_numpy() + 1e-12).all()
    assert abs(censored.mean() - TABLE.t.mean()) < 2 * TABLE.t.sem()
    # Those that are followed on have the true survival, averaged over the rows.
    truth = np.exp(-((0.8 * np.exp(0.2 * TABLE.x)) ** 2.5)).mean()
    assert abs((idata.predictions["lifetime"] > 0.8).mean() - truth) < 0.07  # twice Greenwood's error


def test_the_prior_and_its_density():
    idata = fitted(priors={"coef": bsv.Prior("Normal", mu=1, sigma=2)}).to_idata(prior=True, random_seed=1)
    assert stats.kstest(idata.prior["coef"].to_numpy().ravel(), stats.norm(1, 2).cdf).pvalue > 1e-3
    assert_allclose(idata.log_prior["coef"], stats.norm.logpdf(idata.posterior["coef"], 1, 2))


def test_the_plots_and_power_scaling(idata):
    if FIRST_ARVIZ:
        az.plot_dist_comparison(idata, var_names=["coef"])
        az.plot_loo_pit(idata, "lifetime")
        assert len(plt.get_fignums()) == 2
        return
    az.plot_prior_posterior(idata, var_names=["coef", "shape"])
    az.plot_psense_dist(idata, var_names=["coef"])
    az.plot_ppc_censored(idata, group="predictions")
    az.plot_loo_pit(idata)
    assert len(plt.get_fignums()) == 4
    conflict = fitted(priors={"coef": bsv.Prior("Normal", mu=0, sigma=0.05)}).to_idata()
    vague, firm = (az.psense_summary(each, var_names=["coef"])["prior"].item() for each in (idata, conflict))
    assert vague < 0.05 < firm  # Kallioinen et al.'s threshold


@pytest.mark.parametrize(
    ("right", "baseline", "vector"),
    [("x", bsv.DirichletProcess(), "q"), ("x + frailty(pair, distribution='gamma')", "weibull", "frailty")],
)
def test_the_trace_of_a_long_vector(right, baseline, vector):
    table = TABLE.head(110).assign(pair=np.arange(110) // 2)
    fit = bsv.ProportionalHazards(f"Surv(t, d) ~ {right}", table, baseline=baseline).fit(random_seed=1)
    assert fit.idata.posterior[vector].shape[-1] > 40
    az.plot_trace(fit.idata)
    assert plt.gcf().axes


def test_a_limit_on_panels_that_the_user_set_is_kept():
    az.rcParams["plot.max_subplots"] = 12
    assert fitted(bsv.DirichletProcess()).idata.posterior["q"].shape[-1] > 40
    assert az.rcParams["plot.max_subplots"] == 12


def test_what_arviz_would_misread_is_refused_or_left_out():
    counted = bsv.ProportionalHazards("Surv(t, d) ~ x", TABLE.assign(n=2), baseline="weibull", weights="n")
    with pytest.raises(bsv.ModelError, match="no meaning with weights"):
        counted.fit(random_seed=1).to_idata(predictive=True)
    with pytest.raises(bsv.ModelError, match="needs a posterior"):
        counted.sample_prior(10, random_seed=1).to_idata()
    late = bsv.ProportionalHazards("Surv(t / 4, t, d) ~ x", TABLE, baseline="weibull").fit(random_seed=1)
    idata = late.to_idata(predictive=True, random_seed=1)
    assert not hasattr(idata, "predictions")
    assert (idata.posterior_predictive["lifetime"] > TABLE.t.to_numpy() / 4).all()


def test_competing_risks_have_one_time_for_each_row():
    causes = {
        name: bsv.ProportionalHazards(
            f"Surv(t, d & (k == {name})) ~ x", TABLE.assign(k=TABLE.index % 2), baseline="weibull"
        )
        for name in "01"
    }
    assert uniformity(bsv.CompetingRisks(causes).fit(random_seed=1).to_idata(predictive=True, random_seed=1)) > 0.01
