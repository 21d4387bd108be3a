import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import gamma, gammainc

import bayesurv as bsv
from tests.support import first, fit_at, one_sample

NEW = pd.DataFrame({"age": [50, 70, 50], "sex": [1, 2, 1]}, index=["b", "a", "b"])


def weibull_draws(fit):
    """Each draw's shape, and each draw's and new row's scale, from the reported parameters."""
    posterior = fit.idata.posterior
    shape, scale = (posterior[name].to_numpy()[..., None] for name in ("shape", "scale"))
    return shape, scale * np.exp(-posterior["coef"].to_numpy() @ NEW.to_numpy().T / shape)


def test_every_quantity_equals_the_weibull_formula_draw_by_draw(lung_fit):
    shape, scale = weibull_draws(lung_fit)
    cumulative = (300 / scale) ** shape
    expected = {
        lung_fit.cumulative_hazard(NEW, 300): cumulative,
        lung_fit.survival(NEW, 300): np.exp(-cumulative),
        lung_fit.cumulative_incidence(NEW, 300): 1 - np.exp(-cumulative),
        lung_fit.hazard(NEW, 300): shape * cumulative / 300,
        lung_fit.density(NEW, 300): shape * cumulative / 300 * np.exp(-cumulative),
        lung_fit.quantile(NEW, p=0.1): scale * (-np.log(0.9)) ** (1 / shape),
        lung_fit.median(NEW): scale * np.log(2) ** (1 / shape),
        lung_fit.mean(NEW): scale * gamma(1 + 1 / shape),
        lung_fit.rmst(NEW, horizon=300): scale * gamma(1 + 1 / shape) * gammainc(1 / shape, cumulative),
    }
    for prediction, values in expected.items():
        assert_allclose(
            prediction.draws.to_numpy().reshape(values.shape), values, rtol=1e-8, err_msg=prediction.quantity
        )


def test_given_keeps_the_original_clock():
    # An exponential of rate 1/2 starts afresh at 4.
    fit = fit_at(one_sample("exponential"), {"rate": 0.5})
    assert_allclose(first(fit.survival(times=[1, 4, 6], given=4)), [1, 1, np.exp(-1)])
    assert_allclose(first(fit.density(times=[1, 4, 6], given=4)), [0, 0.5, 0.5 * np.exp(-1)])
    assert_allclose(first(fit.quantile(p=[0, 0.5, 1], given=4)), [4, 4 + 2 * np.log(2), np.inf])
    assert_allclose(first(fit.mean(given=[0, 4, 4000])), [2, 6, 4002])
    assert_allclose(first(fit.rmst({"age": [4, 6]}, horizon=6, given="age")), [2 * (1 - np.exp(-1)), 0])


def test_shapes_and_labels(lung_fit):
    prediction = lung_fit.survival(NEW, times=[365, 180])
    assert dict(prediction.draws.sizes) == {"chain": 4, "draw": 1000, "row": 3, "time": 2}
    table = prediction.summary(ci_prob=0.5)
    assert list(table.columns) == ["row", "time", "mean", "sd", "median", "lower", "upper"]
    assert list(zip(table.row, table.time, strict=True))[:3] == [("b", 365), ("b", 180), ("a", 365)]
    assert_allclose(table.lower, prediction.draws.quantile(0.25, ("chain", "draw")).to_numpy().ravel())
    assert list(lung_fit.quantile(NEW, [0.1, 0.5]).summary().columns[:2]) == ["row", "p"]
    assert lung_fit.mean(NEW).draws.dims == ("chain", "draw", "row")
    assert lung_fit.survival(times=1).draws.sizes["row"] == 228
    assert fit_at(one_sample("exponential"), {"rate": 1}).survival().draws.shape == (1, 1, 1, 51)
    assert "133 more lines" in repr(lung_fit.survival(NEW))


def test_summary_and_effects(lung_fit):
    summary, effects = lung_fit.summary(0.9), lung_fit.effects(0.9)
    assert list(summary.columns) == ["mean", "sd", "median", "lower", "upper", "ess_bulk", "ess_tail", "r_hat"]
    assert list(effects.columns) == ["measure", "median", "lower", "upper", "prob_positive"]
    assert list(effects.measure) == ["hazard_ratio"] * 2
    sex = lung_fit.idata.posterior["coef"].sel(term="sex").to_numpy()
    assert_allclose(summary.loc["coef[sex]", ["lower", "upper"]], np.quantile(sex, [0.05, 0.95]))
    assert_allclose(
        effects.loc["sex"].iloc[1:].astype(float), [*np.exp(np.quantile(sex, [0.5, 0.05, 0.95])), (sex > 0).mean()]
    )


@pytest.mark.parametrize("ask", [lambda f, d: f.rmst(d, 900), lambda f, d: f.mean(d), lambda f, d: f.median(d)])
def test_a_row_predicts_the_same_alone_as_in_a_batch(lung_fit, ask):
    batch = pd.DataFrame({"age": [60, -400, 500], "sex": 1})
    assert_allclose(ask(lung_fit, batch).draws[:, :, :1], ask(lung_fit, batch.head(1)).draws, rtol=1e-12)


def test_an_average_counts_weights_as_repeated_rows(lung):
    table = lung.head(30).assign(n=np.arange(30) % 3)
    model = bsv.AcceleratedFailureTime("Surv(time, status == 2) ~ age", table, weights="n")
    fit = fit_at(model, {"age": -0.05, "shape": 1.2, "scale": 9000})
    expected = first(fit.survival(table.loc[table.index.repeat(table.n)], 200)).mean()
    assert_allclose([first(fit.survival(data, 200, average=True)) for data in (None, table)], expected)


def test_an_average_takes_bounded_memory(lung_fit):
    table = pd.DataFrame({"age": np.linspace(40, 80, 3000), "sex": 1})
    tracemalloc.start()
    lung_fit.survival(table, [100, 200, 300], average=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.05 * 4000 * 3000 * 3 * 8
    with pytest.raises(bsv.ModelError, match="average=True"):
        lung_fit.survival(table, np.arange(1000))


def test_contrasts_pair_draws_and_rows(lung_fit):
    rows, one = lung_fit.hazard(NEW, [100, 200]), lung_fit.hazard({"age": 50, "sex": 2}, [100, 200])
    assert list((one / rows).summary().row[::2]) == ["b", "a", "b"]
    ratio = np.exp(lung_fit.idata.posterior["coef"].sel(term="sex").to_numpy())
    assert_allclose((one / rows).draws[:, :, 0, 1], ratio)
    assert_array_equal((rows - one).draws, rows.draws.to_numpy() - one.draws.to_numpy())
    assert_allclose((1 - np.float64(2) * one / 4).draws, 1 - one.draws / 2)
    assert (one / rows).probability(above=0.5, below=0.7).iloc[0] == ((ratio > 0.5) & (ratio < 0.7)).mean()
    assert lung_fit.median(NEW.head(1)).probability(above=0) == 1.0


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda f: f.survival(NEW, 1) - f.survival(NEW, 2), "same times"),
        (lambda f: f.survival(NEW, 1) / f.survival(NEW.head(2), 1), "3 and 2 rows"),
        (lambda f: f.survival(NEW, 1) - f.model.fit(random_seed=1).survival(NEW, 1), "different fits"),
        (lambda f: f.survival(NEW, [-1]), "cannot be negative"),
        (lambda f: f.survival(NEW, [np.nan]), "none missing"),
        (lambda f: f.survival(NEW, pd.to_timedelta([1], unit="D")), "must be a number"),
        (lambda f: f.survival(NEW, 5, given=-1), "given is negative"),
        (lambda f: f.survival(NEW, 5, given=[1, 2]), "2 values for 3 rows"),
        (lambda f: f.survival([180, 365]), "must be a pandas DataFrame"),
        (lambda f: f.quantile(NEW, p=10), "share that has failed"),
        (lambda f: f.rmst(NEW), "horizon"),
        (lambda f: f.rmst(NEW, np.inf), r"mean\(\)"),
        (lambda f: f.rmst(NEW, 100, given=200), "before given"),
        (lambda f: f.median(NEW).probability(), "above=, below="),
        (lambda f: f.summary(ci_prob=95), "between 0 and 1"),
    ],
)
def test_bad_requests(lung_fit, ask, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        ask(lung_fit)


def test_plots_show_the_summary_and_keep_labels_as_text(lung_fit):
    prediction = lung_fit.survival(NEW.set_axis(["$x^{$", "a", "b"]), [300, 100])
    figure, (left, right) = plt.subplots(1, 2)
    assert prediction.plot(ax=left) is left
    assert_allclose(left.lines[0].get_xydata(), prediction.summary()[["time", "median"]].iloc[[1, 0]])
    assert_allclose(lung_fit.median(NEW).plot(right).lines[0].get_xdata(), lung_fit.median(NEW).summary()["median"])
    figure.canvas.draw()
    plt.close(figure)


def test_a_series_of_given_times_goes_by_label():
    fit, table = fit_at(one_sample("exponential"), {"rate": 0.5}), pd.DataFrame(index=["a", "b"])
    assert_allclose(first(fit.mean(table, given=pd.Series({"b": 10, "a": 1}))), [3, 12])
    with pytest.raises(bsv.ModelError, match="index is not the table's"):
        fit.mean(table, given=pd.Series([1, 10]))
