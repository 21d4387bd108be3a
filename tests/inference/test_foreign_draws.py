"""``from_idata``: the way back from a user's own sampling of ``to_pymc()``."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import bayesurv as bsv
from bayesurv.builders.assembly import assemble
from bayesurv.inference.containers import inference_data
from bayesurv.inference.draws import Request
from bayesurv.inference.engines import find_engine
from bayesurv.inference.target import Target
from tests.support import assert_matches_quadrature

PH, LEFT, LUNG = bsv.ProportionalHazards, "Surv(time, status == 2) ~ ", bsv.datasets.load("lung")
RATES = np.linspace(0.01, 0.2, 4000)


@pytest.fixture
def exponential(gehan):
    """30 failures in 541 weeks, so the posterior of the rate is Gamma(32, 551)."""
    return PH(
        "Surv(time, cens) ~ 1", gehan, baseline="exponential", priors={"rate": bsv.Prior("Gamma", alpha=2, beta=10)}
    )


def posterior_of(fit):
    return xr.Dataset(dict(fit.idata.posterior.items()))


@pytest.mark.both_stacks
def test_what_was_added_to_the_model_counts_in_every_prediction(exponential, tmp_path):
    with (graph := exponential.to_pymc()):
        pm.Poisson("registry", 400 * graph["rate"], observed=8)
        pm.Normal("unrelated")
        idata = pm.sample(1500, tune=500, chains=2, cores=1, random_seed=1, progressbar=False, nuts_sampler="pymc")
    fit = exponential.from_idata(idata)
    assert_matches_quadrature(fit, "rate", RATES, stats.gamma.pdf(RATES, 40, scale=1 / 951))
    assert_allclose(
        fit.survival(times=10).draws.to_numpy().ravel(), np.exp(-10 * idata.posterior["rate"]).values.ravel()
    )
    assert list(fit.summary().index) == ["rate"]
    assert "diverging" in fit.idata.sample_stats
    fit.save(path := tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bsv.load_fit(path).summary(), fit.summary())


MODELS = {
    "spline": lambda: PH(LEFT + "age + sex", LUNG),
    "cox": lambda: bsv.Cox(LEFT + "age + sex", LUNG),
    "frailty": lambda: PH(LEFT + "sex + frailty(inst, distribution='gamma')", LUNG.dropna(subset="inst")),
    "causes": lambda: bsv.CompetingRisks(
        {k: PH(f"Surv(time, (status == 2) & (sex == {k})) ~ age", LUNG, baseline="weibull") for k in "12"}
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_free_variables_are_enough(name):
    fit = (model := MODELS[name]()).fit(random_seed=1)
    free = posterior_of(fit)[[rv.name for rv in model.to_pymc().free_RVs]]
    back = model.from_idata(inference_data({"posterior": free}))
    pd.testing.assert_frame_equal(back.summary()[["mean", "sd"]], fit.summary()[["mean", "sd"]])
    ours, expected = (each.survival(LUNG.head(2), 300).summary()["median"] for each in (back, fit))
    assert_allclose(ours, expected, atol=0.005)  # Cox's baseline and the frailties are drawn anew


def test_the_draws_of_another_model_are_refused():
    model = PH(LEFT + "age + sex", LUNG, baseline="weibull")
    others = {
        "are for 'age', 'ph.ecog'": PH(LEFT + "age + ph.ecog", LUNG.dropna(subset="ph.ecog"), baseline="weibull"),
        "no draws of": PH(LEFT + "age + sex", LUNG, baseline="lognormal"),
        "not what this model makes": PH(LEFT + "age + sex", LUNG.head(60), baseline="weibull"),
    }
    for message, other in others.items():
        fit = other.fit(random_seed=1)
        with pytest.raises(bsv.ModelError, match=message):
            model.from_idata(inference_data({"posterior": posterior_of(fit)}))
    with pytest.raises(bsv.ModelError, match="other times"):
        model.from_idata(fit.idata)
    with pytest.raises(bsv.ModelError, match="this dict has none"):
        model.from_idata({})


def test_labels_decide_the_order_and_bad_chains_warn():
    fit = (model := PH(LEFT + "age + sex", LUNG, baseline="weibull")).fit(random_seed=1)
    shuffled = posterior_of(fit).isel(term=[1, 0]).transpose("term", "draw", "chain")
    pd.testing.assert_frame_equal(model.from_idata(inference_data({"posterior": shuffled})).effects(), fit.effects())
    diverging = xr.Dataset({"diverging": shuffled["shape"] > shuffled["shape"].quantile(0.9).item()})
    with pytest.warns(bsv.ConvergenceWarning, match="diverge"):
        model.from_idata(inference_data({"posterior": shuffled, "sample_stats": diverging}))
    with pytest.raises(bsv.ModelError, match="are missing"):
        model.from_idata(inference_data({"posterior": shuffled.where(shuffled.draw < 900)}))


@pytest.mark.parametrize("addition", ["potential", "variable"])
def test_the_closed_form_is_not_used_for_a_density_that_it_does_not_describe(exponential, addition):
    assembly = assemble(exponential.specification)
    with assembly.model as graph:
        if addition == "potential":
            pm.Potential("exposure", -400 * graph["rate"])
        else:
            pm.Normal("extra", 3, 1)
    target, request = Target(assembly), Request.read(1000, 4, 1, False, 1000, 0.9)
    fit = bsv.Fit(exponential, find_engine("auto")(target, request))
    assert fit.engine != "exact"
    exposure = 951 if addition == "potential" else 551
    assert_matches_quadrature(fit, "rate", RATES, stats.gamma.pdf(RATES, 32, scale=1 / exposure))
    with pytest.raises(bsv.EngineError):
        find_engine("exact")(target, request)
