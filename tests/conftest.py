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


def pytest_addoption(parser):
    parser.addoption("--half", choices=("1", "2"), help="run only one half of the cases that are marked divisible")


def pytest_collection_modifyitems(config, items):
    """The long tables of cases are divided between the two stacks in CI. The tests of one case stay together."""
    if not (half := config.getoption("--half")):
        return
    cases = {}

    def kept(item):
        if not item.get_closest_marker("divisible") or not hasattr(item, "callspec"):
            return True
        given = item.callspec.params
        case = (given["baseline"], given["regression"]) if "regression" in given else item.callspec.id
        numbers = cases.setdefault(item.path, {})
        return numbers.setdefault(case, len(numbers)) % 2 == int(half) - 1

    items[:] = filter(kept, items)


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
