"""Work in several threads leaves the settings of the process as they were."""

import logging
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import bayesurv as bsv
from bayesurv.errors import collected_warnings, warn
from bayesurv.inference import nuts


def settings():
    return list(warnings.filters), warnings.showwarning, logging.getLogger("pymc").level


def test_folds_in_threads(lung_fit):
    before = settings()
    with ThreadPoolExecutor(4) as pool:
        bsv.kfold(lung_fit.model, 4, executor=pool, random_seed=0)
    assert settings() == before


def test_fits_in_the_users_own_threads(lung_fit):
    before = settings()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda seed: lung_fit.model.fit(random_seed=seed), range(8)))
    assert settings() == before


def test_the_first_of_two_samplers_may_finish_first():
    before, first, second = settings(), nuts._running("pymc"), nuts._running("pymc")
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        assert logging.getLogger("pymc").level == logging.ERROR
        other.submit(second.__exit__, None, None, None).result()
    assert settings() == before


def test_a_report_does_not_take_another_threads_warning():
    with collected_warnings() as messages, ThreadPoolExecutor(1) as other:
        warn("ours", bsv.DataWarning)
        with pytest.warns(bsv.DataWarning, match="theirs"):
            other.submit(warn, "theirs", bsv.DataWarning).result()
    assert messages == ["ours"]
