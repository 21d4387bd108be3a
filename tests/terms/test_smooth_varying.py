"""``varying(x, form="smooth")``."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from tests.recorded import answers
from tests.support import plausible_fit

VETERAN = bsv.datasets.load("veteran")


def cox(right, table=VETERAN, time="time"):
    return bsv.Cox(f"Surv({time}, status) ~ {right}", table)


def log_ratios(fit, term, times):
    return np.log(fit.hazard_ratio(term, times).draws.to_numpy().reshape(-1, len(times)))


def test_the_curve_is_that_of_mgcv():
    fit, r = cox("varying(karno, form='smooth')").fit(random_seed=1), answers("smooths")["over_time"]
    assert (np.abs(log_ratios(fit, "karno", r["times"]).mean(axis=0) - r["estimate"]) < r["se"]).all()
    assert fit.summary().loc["varying_sd[karno]", "lower"] > 0.1
    assert "karno at time 62" in repr(fit)


@pytest.mark.slow
def test_a_constant_effect_stays_nearly_constant():
    model = bsv.ProportionalHazards("Surv(time, status) ~ trt", VETERAN, baseline="exponential")
    table = model.simulate({"coef[trt]": 0.7, "rate": 0.01}, repeat=4, random_seed=0).rename(
        columns={"event": "status"}
    )
    curve = log_ratios(cox("varying(trt, 'smooth')", table).fit(random_seed=1), "trt", table.time).mean(axis=0)
    assert curve.std() < 2 / np.sqrt(len(table))  # the standard error of one unpenalised function, of which it has six


def test_the_maximum_is_that_of_the_spline_without_a_penalty():
    smooth, spline = (cox(f"varying(karno, '{form}', df=3)").mle() for form in ("smooth", "spline"))
    assert_allclose(smooth.log_likelihood, spline.log_likelihood)
    assert_allclose(smooth.table.loc["coef[karno]"], spline.table.loc["coef[karno]"], rtol=1e-4)


def test_the_strength_is_the_root_mean_square_change_for_one_sd_in_any_units():
    model = cox("varying(I(karno / 7), 'smooth')", time="time / 365")
    prior = model.with_priors({"varying_sd": bsv.Prior("Uniform", lower=0.299, upper=0.301)}).sample_prior(
        random_seed=0
    )
    curves = log_ratios(prior, None, VETERAN.time[VETERAN.status == 1] / 365) * (VETERAN.karno / 7).std(ddof=0)
    assert_allclose(np.sqrt(curves.var(axis=1).mean()), 0.3, rtol=0.06)


def test_it_goes_with_other_forms_and_is_saved(tmp_path):
    right = "varying(celltype, 'smooth', df=2) + varying(karno)"
    fit = plausible_fit(bsv.ProportionalHazards(f"Surv(time, status) ~ {right}", VETERAN, baseline="exponential"))
    assert [name for name in fit.summary().index if "_sd" in name or ":" in name] == [
        "coef[karno:log(t)]",
        "varying_sd[celltype]",
    ]
    fit.save(tmp_path / "fit.nc", data=False)
    rows = VETERAN.iloc[[0, 50]]
    assert_allclose(bsv.load_fit(tmp_path / "fit.nc").survival(rows, 100).draws, fit.survival(rows, 100).draws)
    with pytest.raises(bsv.FormulaError, match="in two varying"):
        cox("varying(karno, 'smooth') + varying(karno)")


def test_heavy_ties_lower_the_default_df():
    names = cox("varying(karno, 'smooth')", time="ceil(time / 100)").specification.element_names
    assert 1 <= sum(name.startswith("varying_bend") for name in names) < 6
