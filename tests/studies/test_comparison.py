"""Leaving out by reweighting against refits and closed forms, and the ranking and stacking of fits."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammaln, logsumexp

import bayesurv as bsv
from bayesurv.checks import leave_out
from bayesurv.studies.ranking import stacking_weights
from tests.clusters import clustered

LUNG = "Surv(time, status == 2) ~ age + sex"


@pytest.mark.parametrize("weights", [None, "n"])
def test_a_subject_is_left_out_whole_and_one_copy_at_a_time(weights):
    table = bsv.datasets.load("heart").query("id <= 30").assign(n=lambda t: 1 + t.id % 3)
    prior = {"rate": bsv.Prior("Gamma", alpha=2, beta=300)}
    model = bsv.ProportionalHazards(
        "Surv(start, stop, event) ~ 1", table, baseline="exponential", priors=prior, subject="id", weights=weights
    )
    own = table.assign(time=table.stop - table.start).groupby("id").agg({"event": "sum", "time": "sum", "n": "first"})
    copies = own.n if weights else np.ones(30)
    a, b = 2 + copies @ own.event, 300 + copies @ own.time
    exact = gammaln(a) - a * np.log(b) - gammaln(a - own.event) + (a - own.event) * np.log(b - own.time)
    for result in (
        model.fit(5000, random_seed=1).loo(),
        bsv.kfold(model, int(copies.sum()), draws=5000, random_seed=1),
    ):
        assert_allclose(result.pointwise, exact, atol=0.05)
        assert_allclose(
            [result.elpd, result.se],
            [copies @ exact, np.sqrt(copies.sum()) * np.repeat(exact, copies.astype(int)).std(ddof=0)],
            atol=0.1,
        )
        assert list(result.pointwise.index) == list(own.index)


def test_a_cluster_is_left_out_as_refits_leave_it():
    table = bsv.datasets.load("retinopathy").head(24)
    priors = {"coef": bsv.Prior("Normal", sigma=1), "rate": bsv.Prior("LogNormal", mu=-4, sigma=1)}

    def model(rows):
        return clustered("gamma", rows, "Surv(futime, status)", "trt", "exponential", priors=priors)

    result, exact = model(table).fit(2500, random_seed=1).loo(), {}
    for label in table.id.unique()[::3]:
        draws = model(table[table.id != label]).fit(2500, random_seed=1).idata.posterior
        own, v = table[table.id == label], draws["frailty_variance"].to_numpy().ravel()
        rates = draws["rate"].to_numpy().reshape(-1, 1) * np.exp(
            draws["coef"].to_numpy().reshape(-1, 1) * own.trt.to_numpy()
        )
        d = own.status.sum()
        terms = np.log(rates) @ own.status + (d == 2) * np.log1p(v) - (1 / v + d) * np.log1p(v * (rates @ own.futime))
        exact[label] = logsumexp(terms) - np.log(len(terms))
    assert len(result.pointwise) == 12
    assert_allclose(result.pointwise[list(exact)], list(exact.values()), atol=0.05)


@pytest.mark.filterwarnings("ignore::matplotlib.MatplotlibDeprecationWarning")  # from ArviZ 0.x's own plots
def test_it_equals_arviz_whose_own_calls_work_and_chunks_change_nothing(lung_fit, monkeypatch):
    ours, theirs = lung_fit.loo(), az.loo(lung_fit.idata, pointwise=True)
    assert_allclose(ours.elpd, theirs.elpd if hasattr(theirs, "elpd") else theirs.elpd_loo, atol=0.01)
    assert_allclose(ours.se, theirs.se, rtol=0.01)
    assert "coef[age]" in az.summary(lung_fit.idata).index
    az.plot_trace(lung_fit.idata, var_names=["shape"])
    plt.close("all")
    other = bsv.ProportionalHazards(LUNG, bsv.datasets.load("lung"), baseline="exponential").fit(random_seed=1)
    assert next(iter(az.compare({"exponential": other.idata, "weibull": lung_fit.idata}).index)) == "weibull"
    assert_allclose(lung_fit.log_likelihood()["lifetime"], lung_fit.idata.log_likelihood["lifetime"])
    monkeypatch.setattr(leave_out, "_CHUNK_VALUES", 300_000)
    assert_allclose(lung_fit.loo().pointwise, ours.pointwise)


def test_ranking_and_stacked_predictions(lung_fit, lung):
    other = bsv.AcceleratedFailureTime(LUNG, lung, baseline="loglogistic").fit(random_seed=1)
    ranking = bsv.compare({"loglogistic": other, "weibull": lung_fit})
    table, gaps = ranking.table, other.loo().pointwise - lung_fit.loo().pointwise
    assert list(table.index) == ["weibull", "loglogistic"]
    assert_allclose(
        table.loc["loglogistic", ["difference", "difference_se"]], [gaps.sum(), np.sqrt(228) * gaps.std(ddof=0)]
    )
    means = [fit.survival(lung.head(1), 900).summary()["mean"][0] for fit in (lung_fit, other)]
    assert_allclose(ranking.stacked.survival(lung.head(1), 900).summary()["mean"], table.weight @ means, rtol=0.01)
    gain = ranking.stacked.median(lung.head(1).assign(sex=2)) - ranking.stacked.median(lung.head(1))
    assert gain.probability(above=0) > 0.99
    # Two models that each predict only their own units get those units' shares.
    assert_allclose(stacking_weights(np.array([[0, -50.0], [-50, 0]]), np.array([3, 1])), [0.75, 0.25], atol=1e-6)


def test_independent_rows_are_scored_by_the_other_models_clusters():
    eyes, left = bsv.datasets.load("retinopathy"), "Surv(futime, status)"
    plain = bsv.ProportionalHazards(f"{left} ~ trt", eyes, baseline="weibull").fit(random_seed=1)
    ranking = bsv.compare({"plain": plain, "frail": clustered("gamma", eyes, left, "trt").fit(random_seed=1)})
    assert ranking.table.index[0] == "frail"
    assert_allclose(ranking.scores["plain"].pointwise, plain.loo(by=eyes.id).pointwise)


def test_cox_and_processes_go_by_folds(gehan):
    def fit(right, builder=bsv.Cox, **options):
        return builder(f"Surv(time, cens) ~ {right}", gehan, **options).fit(random_seed=1)

    cox, process = fit("treat"), fit("1", bsv.ProportionalHazards, baseline="dirichlet_process")
    for refused in (cox.loo, process.loo, lambda: bsv.kfold(process)):
        with pytest.raises(bsv.ModelError, match=r"kfold\(\)"):
            refused()
    assert bsv.compare({"pair": fit("pair"), "treat": cox}, "kfold", folds=4, random_seed=1).table.index[0] == "treat"
    fixed = fit("strata(treat)", bsv.ProportionalHazards, baseline=bsv.BetaProcess(cuts=[5, 10, 23], concentration=3))
    assert abs(bsv.kfold(fixed, 42, random_seed=1).elpd - fixed.loo().elpd) < 0.5
    weibull = fit("treat", bsv.AcceleratedFailureTime)
    for other, message in ((cox, "a partial likelihood"), (fixed, "a discrete likelihood")):
        with pytest.raises(bsv.ModelError, match=f"not on one scale.*{message}"):
            bsv.compare({"a": weibull, "b": other}, "kfold")
    later = bsv.AcceleratedFailureTime("Surv(time + 1, cens) ~ treat", gehan).fit(random_seed=1)
    with pytest.raises(bsv.DataError, match="different data"):
        bsv.compare({"a": weibull, "b": later})


def test_an_influential_row_is_named():
    table = pd.DataFrame({"time": [*np.linspace(0.5, 2, 20), 200]})
    fit = bsv.ProportionalHazards("Surv(time) ~ 1", table, baseline="exponential").fit(random_seed=1)
    with pytest.warns(bsv.ConvergenceWarning, match=r"above 0\.7 for 20"):
        assert "Use kfold()" in repr(fit.loo())
