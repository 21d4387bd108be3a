"""With many rows the log density is rewritten, and must stay the PyMC model's own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv.numerics import threads
from bayesurv.numerics.evaluation import batched_function
from tests.recorded import BUILDERS
from tests.support import target_of

RIGHT, LATE = "Surv(time, event)", "Surv(entry, time, event)"


def table():
    rng, size = np.random.default_rng(0), 4500
    time = np.ceil(20 * rng.weibull(1.4, size))
    columns = {"time": time, "event": rng.random(size) < 0.7, "entry": np.floor(time * rng.random(size) / 2)}
    return pd.DataFrame(
        columns
        | {
            "x": rng.normal(size=size),
            "g": rng.integers(0, 2, size),
            "id": np.arange(size) // 2,
            "n": 1 + np.arange(size) // 2 % 3,
        }
    )


@pytest.mark.parametrize(
    ("regression", "baseline", "formula", "collapses"),
    [
        ("aft", "weibull", f"{RIGHT} ~ x + g", True),
        ("ph", "weibull", f"{LATE} ~ g + offset(x / 9)", True),
        ("ph", "exponential", f"{LATE} ~ g", True),
        ("aft", "weibull", "Surv(time) ~ 1", True),
        ("aft", "weibull", "Interval(entry, time) ~ x + strata(g)", False),
        ("aft", "lognormal", "Surv(time, observed_by=time + 9) ~ x", False),
        ("po", "loglogistic", f"{LATE} ~ x", False),
        ("ph", "gompertz", f"{LATE} ~ x", False),
        ("ph", "piecewise", f"{LATE} ~ x + strata(g)", True),
        ("ph", "piecewise", f"{RIGHT} ~ x + g", True),
        ("ph", "mspline", f"{RIGHT} ~ x + g", True),
        ("ph", "mspline", f"{LATE} ~ x + strata(g)", True),
        ("po", "mspline", f"{RIGHT} ~ x", False),
        ("ph", "mspline", "Interval(entry, time) ~ x", False),
        ("ph", "mspline", f"{RIGHT} ~ x + frailty(id)", False),
        ("ph", "beta_process", f"{LATE} ~ x", True),
        ("cox", None, f"{RIGHT} ~ x", False),
        ("cox", None, f"{LATE} ~ x + strata(g)", False),
    ],
)
def test_the_rewritten_density_and_gradient_are_the_models(regression, baseline, formula, collapses):
    options = {"weights": "n"} | ({"baseline": baseline} if baseline else {})
    target = target_of(BUILDERS.get(regression, bsv.Cox)(formula, table(), **options))
    points = target.start + np.random.default_rng(1).uniform(-0.5, 0.5, (70, target.start.size))
    plain = batched_function(target._values, [target._logp])
    assert_allclose(target.log_density(points), plain(*target.split(points))[0], rtol=1e-11)
    steps = 1e-5 * np.eye(target.start.size)
    slopes = np.subtract(*(plain(*target.split(points[0] + sign * steps))[0] for sign in (1, -1))) / 2e-5
    assert_allclose(target.exact_objective(points[0])[1], slopes, rtol=1e-5, atol=1e-4)
    assert target._collapsed == collapses


@pytest.mark.parametrize("baseline", ["weibull", "mspline", "beta_process"])
def test_the_gradients_of_a_stack_are_those_of_each_point(baseline, monkeypatch):
    monkeypatch.setattr("bayesurv.inference.target._LEAST_FOR_SLOPES", 0)
    target = target_of(bsv.ProportionalHazards(f"{LATE} ~ x + g", table(), baseline=baseline))
    points = target.start + np.random.default_rng(1).uniform(-0.5, 0.5, (5, target.start.size))
    assert_allclose(target.slopes(points), [target.exact_objective(point)[1] for point in points], rtol=1e-9)


def test_a_beta_process_on_fewer_atoms_than_times_and_two_crossed_factors_collapse():
    rows, rng = table(), np.random.default_rng(2)
    rows = rows.assign(time=rows.time - rng.random(len(rows)), a=rng.integers(70, size=len(rows)), b=rows.id % 90)
    for right, baseline in (("x", bsv.BetaProcess(cuts=40)), ("x + C(a) + C(b)", "weibull")):
        target = target_of(bsv.ProportionalHazards(f"{RIGHT} ~ {right}", rows, baseline=baseline))
        points = target.start + rng.uniform(-0.5, 0.5, (3, target.start.size))
        assert target._collapsed
        assert_allclose(target.log_density(points), target._as_written(points), rtol=1e-11)
        assert_allclose([target.exact_objective(x)[1] for x in points], target.gradients(points), rtol=1e-8, atol=1e-8)


def test_threads_change_no_draw(monkeypatch):
    model, draws = bsv.AcceleratedFailureTime(f"{RIGHT} ~ x", table()), []
    for count in (1, 3):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        draws.append(model.fit(random_seed=1).idata.posterior["coef"])
    assert_allclose(*draws, rtol=1e-12)
