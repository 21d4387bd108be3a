"""The default engine against long NUTS runs on the same PyMC model, in the tails too."""

import numpy as np
import pandas as pd
import pytest

import bayesurv as bsv
from tests.recorded import parametric_model
from tests.support import assert_same_posterior

pytestmark = [pytest.mark.filterwarnings("ignore::bayesurv.DataWarning"), pytest.mark.slow]


def three_events():
    table = pd.DataFrame({"time": [3, 7, 12] + [20] * 17, "event": [1] * 3 + [0] * 17, "x": [0, 1] * 10})
    return bsv.AcceleratedFailureTime("Surv(time, event) ~ x", table)


def a_group_with_none():
    gehan = bsv.datasets.load("gehan")
    table = gehan.assign(cens=np.where(gehan.treat == "6-MP", 0, gehan.cens))
    return bsv.ProportionalHazards("Surv(time, cens) ~ treat", table, baseline="weibull")


def generalized_gamma_on_20_rows():
    table = bsv.datasets.load("lung").head(20)
    return bsv.AcceleratedFailureTime("Surv(time, status == 2) ~ 1", table, baseline="generalized_gamma")


@pytest.mark.parametrize(
    ("build", "draws"), [(three_events, 5000), (a_group_with_none, 5000), (generalized_gamma_on_20_rows, 1500)]
)
def test_hard_posteriors(build, draws):
    model = build()
    assert_same_posterior(
        model.fit(random_seed=1), model.fit(draws, engine="nutpie", random_seed=2, target_accept=0.995)
    )


@pytest.mark.parametrize(
    "key",
    [
        ("lung", "ph", "weibull"),
        ("veteran", "aft", "lognormal"),
        ("bcdeter", "po", "loglogistic"),
        ("channing", "ph", "gompertz"),
        ("turbine", "aft", "weibull"),
    ],
    ids="-".join,
)
def test_published_tables(key):
    model = parametric_model(*key)
    fit = model.fit(random_seed=1)
    assert fit.engine == "laplace_mcmc"
    assert_same_posterior(fit, model.fit(5000, engine="nutpie", random_seed=2))
