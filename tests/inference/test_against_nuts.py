"""The engines that compile nothing against long NUTS runs on the same PyMC model, in the tails too."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesurv as bsv
from benchmarks.tables import sparse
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


def three_clusters():
    """Nothing tells the clusters apart, so their variance is near 0, and has a long tail."""
    rats = bsv.datasets.load("rats")
    return bsv.Cox("Surv(time, status) ~ rx + (1 | third)", rats.assign(third=rats.litter % 3))


def own_hierarchy():
    def by_site(site):
        return pm.HalfNormal("tau") * pm.Normal("z", shape=3)[site]

    table = bsv.datasets.load("veteran").assign(site=lambda rows: np.arange(len(rows)) % 3)
    return bsv.AcceleratedFailureTime("Surv(time, status) ~ karno + f(site)", table, terms={"f": by_site})


def frailty_by_quadrature():
    kidney = bsv.datasets.load("kidney")
    return bsv.AcceleratedFailureTime("Surv(time, status) ~ sex + (1 | id)", kidney)


def splines_in_strata():
    return bsv.ProportionalHazards("Surv(time, status) ~ karno + strata(celltype)", bsv.datasets.load("veteran"))


def cure_without_plateau():
    return bsv.ProportionalHazards("Surv(time, cens) ~ treat", bsv.datasets.load("gehan"), cure="~ 1")


@pytest.mark.parametrize(
    "build",
    [three_clusters, own_hierarchy, frailty_by_quadrature, splines_in_strata, cure_without_plateau, three_events],
)
def test_hamiltonian_chains(build):
    model = build()
    fit = model.fit(4000, engine="hmc", random_seed=1)
    caution = 0.9999 if build is own_hierarchy else 0.995  # in that funnel NUTS needs the smallest steps
    assert_same_posterior(fit, model.fit(4000, engine="nutpie", random_seed=2, target_accept=caution))


def test_the_horseshoe_on_200_covariates():
    """The five signals, the five largest of the rest, and the hyperparameters. Of all 200, one may miss by chance."""
    model = bsv.Cox("Surv(time, event) ~ .", sparse(300, 0), priors={"coef": bsv.Horseshoe(expected=5)})
    fit, reference = model.fit(random_seed=1), model.fit(2000, engine="nutpie", random_seed=2, target_accept=0.99)
    names = list(reference.summary().index)
    largest = reference.summary()["mean"].iloc[5:200].abs().nlargest(5).index
    assert fit.engine == "hmc"
    assert_same_posterior(fit, reference, [*names[:5], *largest, *names[200:]])
