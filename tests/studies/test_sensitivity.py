"""Refits under other priors, the tipping point, and running them elsewhere."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from scipy import optimize

import bayesurv as bsv
from tests.support import LOMAX

FORMULA, TERM = "Surv(time, cens) ~ treat", "treat[control]"


def exponential(table):
    return bsv.ProportionalHazards(
        FORMULA, table, baseline="exponential", priors={"rate": bsv.Prior("Gamma", alpha=1, beta=10)}
    )


def chance_above(sigma, bound=0):
    """By quadrature, with the rate integrated out: 9 relapses in 359 weeks, and 21 in 182."""
    b = np.linspace(-8 * min(sigma, 1), 8 * min(sigma, 1), 200_000)
    density = np.exp(21 * b - 31 * np.log((369 + 182 * np.exp(b)) / 551) - b * b / 2 / sigma**2)
    return density[b > bound].sum() / density.sum()


def test_a_grid_of_priors(gehan):
    study = bsv.prior_sensitivity(
        exponential(gehan), lambda s: {"coef": bsv.Prior("Normal", sigma=s)}, grid=[0.2, 0.5, 2], above=2, random_seed=1
    )
    table = study.table
    assert list(table.prior) == list(study.fits) == [0.2, 0.5, 2]
    assert table.converged.all()
    assert_allclose(table.probability, [chance_above(s, np.log(2)) for s in table.prior], atol=4 * 0.5 / np.sqrt(1000))
    assert_allclose(table["median"], [fit.effects()["median"][TERM] for fit in study.fits.values()], rtol=1e-6)


def test_the_concentration_of_a_process_prior(gehan):
    baseline = bsv.DirichletProcess(mean=lambda t: np.exp(-t / 100))
    model = bsv.ProportionalHazards("Surv(time, cens) ~ 1", gehan.query("treat == 'control'"), baseline=baseline)
    c = np.array([0.01, 21, 1000])
    study = bsv.prior_sensitivity(
        model, "concentration", {"S(8)": lambda fit: fit.survival(times=8)}, grid=c, random_seed=1
    )
    assert_allclose(study.table["mean"], (c * np.exp(-0.08) + 8) / (c + 21), atol=4 * 0.11 / np.sqrt(4000))
    with pytest.raises(bsv.ModelError, match="has a concentration"):
        bsv.prior_sensitivity(exponential(gehan), {"firm": {"concentration": 5}})


def test_the_tipping_point(gehan):
    result = bsv.tipping_point(exponential(gehan), TERM, above=1, random_seed=1)
    # At an ESS of 2,000 one refit's normal score is off by 0.05, which moves sigma by 3%.
    assert_allclose(result.sigma, optimize.brentq(lambda s: chance_above(s) - 0.95, 0.02, 2), rtol=0.06)
    assert_allclose(result.interval, np.exp([-1.96 * result.sigma, 1.96 * result.sigma]), rtol=1e-4)
    assert "P(treat[control] > 1) > 0.95 fails for priors more sceptical" in repr(result)
    assert bsv.tipping_point(exponential(gehan), TERM, below=1, random_seed=1).sigma == np.inf


def test_finished_fits_are_kept_when_one_fails(gehan):
    def quantity(fit):
        if fit.model.priors["coef"][TERM].distribution == "Cauchy":
            raise RuntimeError("out of memory")
        return fit.median(gehan.head(1))

    priors = {"a": {}, "b": {"coef": bsv.Prior("Cauchy", alpha=0, beta=1)}}
    with ThreadPoolExecutor(1) as pool, pytest.warns(bsv.ConvergenceWarning, match="1 of 2 fits failed"):
        study = bsv.prior_sensitivity(exponential(gehan), priors, quantity, executor=pool)
    assert (list(study.fits), study.failures) == (["a"], {"b": "RuntimeError: out of memory"})
    with pytest.raises(bsv.ModelError, match="Unknown quantity 'age'"):
        bsv.prior_sensitivity(exponential(gehan), {"a": {}}, "age")


def test_the_numbers_are_the_same_wherever_they_are_made(gehan, capsys):
    model = bsv.AcceleratedFailureTime(
        FORMULA, gehan, baseline=LOMAX, priors={"shape": bsv.Prior("Gamma", alpha=20, beta=4)}
    )
    conjugate = bsv.ProportionalHazards(
        "Surv(time, cens) ~ 1", gehan, baseline=bsv.BetaProcess(cuts=[5, 23], concentration=9)
    )

    def results(**options):
        options |= {"random_seed": 1}
        study = bsv.prior_sensitivity(
            model, {"a": {}, "b": {"coef": bsv.Prior("Normal")}}, lambda fit: fit.median(gehan.head(2)), **options
        )
        return (
            study.table,
            bsv.kfold(conjugate, 3, **options).pointwise.to_frame(),
            bsv.calibrate(conjugate, 10, **options).ranks,
        )

    here = results(progressbar=True)
    assert "Refitting" in capsys.readouterr().err
    cluster = LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for executor in (client, pool):
            for ours, theirs in zip(here, results(executor=executor), strict=True):
                pd.testing.assert_frame_equal(ours, theirs)
