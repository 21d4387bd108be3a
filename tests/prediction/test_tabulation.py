"""Tables in η against formulas, and against the direct evaluation of every row."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import gamma, gammainc

import bayesurv as bsv
from bayesurv.numerics import threads
from bayesurv.prediction import predictor, tabulation
from bayesurv.prediction.curves import RowSource

pytestmark = pytest.mark.filterwarnings("ignore:This takes the background rate")

PH, AFT, LEFT = bsv.ProportionalHazards, bsv.AcceleratedFailureTime, "Surv(time, event) ~ x"


def table(rows, seed):
    rng = np.random.default_rng(seed)
    x, cluster = rng.normal(size=rows), rng.integers(0, 4, rows)
    life = 10 * np.exp(0.4 * x + 0.3 * cluster) * rng.weibull(1.5, rows)
    others = {"g": rng.integers(0, 2, rows), "z": rng.normal(size=rows) / 5, "rate": rng.choice([0.001, 0.02], rows)}
    return pd.DataFrame({"x": x, "id": cluster, "time": np.minimum(life, 25), "event": life < 25, **others})


FITTED, NEW = table(200, 0), table(900, 1)


@pytest.fixture(autouse=True)
def direct_values(monkeypatch):
    """Tables are tried for any quantity and draws. It lists how many draws and rows have been evaluated directly."""
    counts, pieces = [], RowSource.pieces

    def counted(source, request, rows):
        counts.append(source.posterior.count * len(rows))
        return pieces(source, request, rows)

    monkeypatch.setattr(tabulation, "_FEWEST_VALUES", 0)
    monkeypatch.setattr(tabulation.quantities, "FORMULAS", ())
    monkeypatch.setattr(RowSource, "pieces", counted)
    return counts


def assert_as_direct(ask):
    found = ask().draws.to_numpy()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tabulation.TabulatedSource, "pieces", RowSource.pieces)
        assert_allclose(found, ask().draws, rtol=1e-6)
    return found


def quick_fit(model):
    return model.fit(random_seed=1, engine="laplace_mcmc")


@pytest.fixture(scope="module")
def weibull():
    return quick_fit(PH(LEFT, FITTED, baseline="weibull"))


def test_every_quantity_equals_the_weibull_formula_and_no_row_is_evaluated(weibull, direct_values):
    posterior, chosen = weibull.idata.posterior, np.linspace(0, 3999, 30).astype(int)
    shape, scale, coef = (posterior[name].to_numpy().reshape(-1, 1)[chosen] for name in ("shape", "scale", "coef"))
    scale = scale * np.exp(-coef * NEW.x.to_numpy() / shape)
    cumulative, mean = (20 / scale) ** shape, scale * gamma(1 + 1 / shape)
    for method, arguments, expected in [
        (weibull.survival, [20], np.exp(-cumulative)),
        (weibull.cumulative_incidence, [20], -np.expm1(-cumulative)),
        (weibull.density, [20], shape * cumulative / 20 * np.exp(-cumulative)),
        (weibull.hazard, [20], shape * cumulative / 20),
        (weibull.quantile, [0.1], scale * (-np.log(0.9)) ** (1 / shape)),
        (weibull.rmst, [20], mean * gammainc(1 / shape, cumulative)),
        (weibull.mean, [], mean),
    ]:
        each, average = (method(NEW, *arguments, average=average, draws=30).draws for average in (False, True))
        assert_allclose(each.squeeze(), expected, rtol=1e-6)
        assert_allclose(average.squeeze(), expected.mean(axis=1), rtol=1e-6)
    assert not direct_values


@pytest.mark.parametrize(
    "model",
    [
        lambda: PH(LEFT + " + offset(z)", FITTED),
        lambda: bsv.Cox(LEFT, FITTED),
        lambda: bsv.ProportionalOdds(LEFT, FITTED, baseline="lognormal"),
        lambda: PH(LEFT + " + strata(g)", FITTED, baseline="weibull"),
        lambda: PH(LEFT, pd.concat([FITTED, FITTED.assign(time=80, event=False)]), baseline="weibull", cure="~ g"),
        lambda: PH(LEFT, FITTED, baseline="weibull", background="rate"),
        lambda: AFT(LEFT, FITTED, ancillary={"shape": "~ g"}),
        lambda: PH(LEFT + " + varying(g)", FITTED, baseline=bsv.PiecewiseConstant(cuts=2)),
        lambda: PH(LEFT + " + frailty(id)", FITTED.assign(id=FITTED.id % 2), baseline="weibull"),
    ],
    ids=["spline", "cox", "odds", "strata", "cure", "background", "ancillary", "varying", "known and new clusters"],
)
def test_rows_that_share_all_but_eta_share_a_table(model, direct_values):
    fit = quick_fit(model())
    fit.survival(NEW, [0, 3, 20], draws=10)
    assert not direct_values
    assert_as_direct(lambda: fit.survival(NEW, [0, 3, 20], draws=10))
    assert_as_direct(lambda: fit.cumulative_incidence(NEW, [1, 20], given=2, average=True, draws=10))
    assert_as_direct(lambda: fit.median(NEW, draws=3))


@pytest.mark.parametrize(
    "model",
    [
        lambda: AFT(LEFT, FITTED, baseline=bsv.PiecewiseConstant(cuts=3)),
        lambda: AFT(LEFT, FITTED, ancillary={"shape": "~ z"}),
    ],
    ids=["steps in eta", "no two rows on a line"],
)
def test_what_no_table_serves_is_evaluated(model):
    fit = quick_fit(model())
    assert_as_direct(lambda: fit.hazard(NEW, [3, 12], draws=10))
    assert_as_direct(lambda: fit.rmst(NEW, 12, average=True, draws=10))


def test_far_rows_are_evaluated_and_cost_the_others_nothing(weibull, direct_values):
    rows = NEW.assign(x=np.append([-80, 60], NEW.x[2:]))
    weibull.survival(rows, [1, 20], draws=10)
    assert direct_values == [2 * 10]
    assert assert_as_direct(lambda: weibull.survival(rows, [1, 20], draws=10)).min() == 0


@pytest.mark.parametrize("average", [False, True])
def test_far_tails_and_wide_priors_keep_their_relative_accuracy(weibull, average):
    assert_as_direct(lambda: weibull.survival(NEW, [1e-6, 100, 700, 5000], average=average, draws=20))
    prior = weibull.model.sample_prior(50, random_seed=1)
    assert_as_direct(lambda: prior.cumulative_incidence(NEW, [0.1, 20], average=average))


def test_constants_and_bounds_are_exact(weibull, direct_values):
    assert_array_equal(np.unique(weibull.survival(NEW, [0, np.inf], draws=10).draws), [0, 1])
    assert_array_equal(weibull.quantile(NEW, 1, average=True, draws=10).draws, np.inf)
    assert weibull.cumulative_incidence(NEW, 80, draws=10).draws.max() == 1
    assert not direct_values


def test_a_median_that_only_some_rows_reach():
    fit = quick_fit(bsv.Cox(LEFT, FITTED))
    assert 0 < np.isinf(assert_as_direct(lambda: fit.median(NEW, draws=10))).mean() < 0.5


def test_own_times_ages_and_weights_divide_and_weigh_the_rows():
    fit = quick_fit(PH(LEFT, FITTED.assign(n=1), baseline="weibull", weights="n"))
    rows = NEW.assign(age=2.0 * NEW.g, end=10 + 5 * (NEW.id > 1), n=np.arange(len(NEW)) % 7)
    each = assert_as_direct(lambda: fit.rmst(rows, "end", given="age", draws=5))
    average = fit.rmst(rows, "end", given="age", average=True, draws=5).draws
    assert_allclose(average[..., 0], np.average(each, axis=2, weights=rows.n), rtol=1e-6)


def test_a_negative_relative_risk_is_still_refused():
    fit = quick_fit(bsv.Cox(LEFT, FITTED.assign(x=-FITTED.x / 10), relative_risk="linear"))
    with pytest.raises(bsv.ModelError, match="relative risk"):
        fit.survival(NEW.assign(x=np.append(0, 5 * NEW.x[1:])), 5, draws=10)


def test_threads_change_no_table(weibull, monkeypatch):
    answers = []
    monkeypatch.setattr(predictor, "_LEAST_FOR_THREADS", 0)
    for count in (3, 1):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        answers.append(weibull.survival(NEW, average=True, draws=500).draws)
    assert_array_equal(*answers)
