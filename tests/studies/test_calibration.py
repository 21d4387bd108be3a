"""A short slice of the calibration, and proof that it can fail."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesurv as bsv
from bayesurv.builders.assembly import assemble
from bayesurv.inference import laplace_mcmc
from bayesurv.inference.mixture import StudentMixture
from bayesurv.likelihood.censored import RowHazards
from bayesurv.studies.calibration import uniformity
from tests.support import target_of
from validation.calibrate import failing, recorded
from validation.designs import DESIGNS, around


def late_entry():
    table = pd.DataFrame({"entry": np.linspace(0, 2, 20), "time": 3, "event": np.arange(20) % 2})
    return bsv.ProportionalHazards(
        "Surv(entry, time, event) ~ 1", table, baseline="exponential", priors={"rate": around(1, 0.7)}
    )


@pytest.mark.parametrize("kind", ["weibull", "beta_process", "cox", "competing_risks"])
def test_a_slice(kind):
    result = bsv.calibrate(DESIGNS[kind](), 16, random_seed=1)
    assert result.ok
    assert result.fits.converged.all()
    assert "Passed" in repr(result)


def test_the_recorded_calibration_is_whole_and_passes():
    record = recorded()
    assert record.keys() == DESIGNS.keys()
    assert min(entry["replicates"] for entry in record.values()) >= 500
    assert not failing(record)


def test_a_dropped_entry_term_is_caught(monkeypatch):
    assert bsv.calibrate(late_entry(), 25, random_seed=1).ok
    monkeypatch.setattr(RowHazards, "accrued", property(lambda self: self.at_lower))
    assert not bsv.calibrate(late_entry(), 25, random_seed=1).ok


def test_a_proposal_accepted_without_its_correction_is_caught(monkeypatch):
    # Leaving out the proposal's density squares the posterior, nearly: its SD comes out √2 too small.
    class Uncorrected(laplace_mcmc.Adaptation):
        def propose(self, count, stage):
            points, log_weights = super().propose(count, stage)
            return points, log_weights + StudentMixture.log_density(self.proposal, points)

    monkeypatch.setattr(laplace_mcmc, "Adaptation", Uncorrected)
    assert not bsv.calibrate(late_entry(), 120, engine="laplace_mcmc", random_seed=1).ok


def test_the_test_of_uniformity_has_its_stated_size():
    p = [uniformity(ranks) for ranks in np.random.default_rng(0).integers(0, 100, (2000, 500))]
    assert stats.kstest(p, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("kind", ["mspline", "dirichlet_process", "gamma_process", "cure"])
def test_knots_guesses_and_default_priors_do_not_follow_the_new_data(kind, lung):
    options = {"baseline": "weibull", "cure": "~ sex"} if kind == "cure" else {"baseline": kind}
    model = bsv.ProportionalHazards("Surv(time, status == 2) ~ age", lung.head(40), **options)
    spec, halves = model.specification, (np.arange(15), np.arange(15, 40))
    parts = [spec.subset(rows, spec.sample.observations.take(rows)) for rows in halves]
    prior = model.sample_prior(5, random_seed=1)._posterior
    terms = [type(prior)(part, prior.draws).pointwise_log_likelihood() for part in parts]
    assert_allclose(np.concatenate(terms, axis=2), prior.pointwise_log_likelihood())
    assert all(part.priors.lines() == model.priors.lines() for part in parts)
    if kind == "dirichlet_process":
        assert_allclose(assemble(parts[0]).conjugate.alpha, target_of(model).conjugate.alpha)
