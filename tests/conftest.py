import gc

import matplotlib
import pytensor
import pytest

import bayesurv as bsv

matplotlib.use("Agg")
# Building graphs is most of the suite's time. Recording where each node was made, and looking for cycles among them
# again and again, is a good part of that.
pytensor.config.traceback__limit = 0
gc.set_threshold(50_000, 20, 100)


@pytest.fixture
def lung():
    return bsv.datasets.load("lung")


@pytest.fixture
def gehan():
    return bsv.datasets.load("gehan")


@pytest.fixture(scope="session")
def lung_fit():
    table = bsv.datasets.load("lung")
    return bsv.ProportionalHazards("Surv(time, status == 2) ~ age + sex", table, baseline="weibull").fit(random_seed=1)
