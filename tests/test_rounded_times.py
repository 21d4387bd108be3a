"""Times that were rounded up: ``Surv(time, event, resolution=)``."""

import numpy as np
import pandas as pd
import pytest

import bayesurv as bsv

CHURN = pd.DataFrame({"t": [1, 2, 3, 4, 5, 6, 6], "e": [1] * 6 + [0], "n": [120, 60, 40, 30, 20, 15, 215]})


def test_a_failure_lies_in_the_interval_that_ends_at_its_time():
    table = pd.DataFrame({"s": [0, 0, 0, 2.5, 1], "t": [0.5, 1, 3, 3, 3], "e": [1, 1, 1, 1, 0]})
    seen = bsv.read_observations("Surv(s, t, e, resolution=1)", table)
    assert seen.lower.tolist() == [0, 0, 2, 2.5, 3]
    assert seen.upper.tolist() == [0.5, 1, 3, 3, np.inf]
    assert seen.as_recorded().lower.tolist() == table["t"].tolist()
    assert seen.as_recorded().as_intervals().lower.tolist() == seen.lower.tolist()


def test_the_default_model_follows_monthly_churn():
    fit = bsv.ProportionalHazards("Surv(t, e, resolution=1) ~ 1", CHURN, weights="n").fit(random_seed=1)
    # 120 of 500 left in the first month: 0.76, with a standard error of 0.019.
    assert float(fit.survival(times=1).draws.mean()) == pytest.approx(0.76, abs=0.019)
    assert "285 failed (rounded up to 1), 215 right-censored" in repr(fit)
    assert fit.predictive_check(replicates=50, random_seed=1).ok
