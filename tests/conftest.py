import matplotlib
import pytest

import bayesurv as bsv

matplotlib.use("Agg")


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
