"""A large prediction is spread over threads, which must change no value."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import bayesurv as bsv
from bayesurv.numerics import threads
from bayesurv.prediction import predictor


@pytest.mark.parametrize("average", [False, True])
def test_threads_change_no_prediction(lung, average, monkeypatch):
    fit = bsv.Cox("Surv(time, status == 2) ~ age + sex", lung).fit(random_seed=1)
    times, answers = np.linspace(0, 900, 12), []
    monkeypatch.setattr(predictor, "_LEAST_FOR_THREADS", 0)
    for count in (3, 1):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        answers.append(fit.survival(times=times, given=30, average=average).draws)
    assert_array_equal(*answers)
