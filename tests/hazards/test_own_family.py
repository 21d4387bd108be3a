import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from tests.support import LOMAX, first, fit_at, one_sample

FORMULA = "Surv(time, status == 2) ~ age + sex"


class OwnLogLogistic:
    parameters = {"shape": "shape", "scale": "time"}  # noqa: RUF012

    def log_hazard(self, t, shape, scale):
        return pt.log(shape / t) + shape * pt.log(t / scale) - self.cumulative_hazard(t, shape, scale)

    def cumulative_hazard(self, t, shape, scale):
        return pt.logaddexp(0, shape * pt.log(t / scale))


def test_a_class_with_two_functions_gives_the_built_in_answer(lung):
    own, built_in = (bsv.AcceleratedFailureTime(FORMULA, lung, baseline=b) for b in (OwnLogLogistic(), "loglogistic"))
    assert own.priors == built_in.priors
    assert_allclose(own.mle().table, built_in.mle().table, rtol=1e-6)
    fits = [model.fit(random_seed=3) for model in (own, built_in)]
    assert_allclose(*(fit.mean(lung.head(2)).summary()["median"] for fit in fits), rtol=1e-4)
    assert "OwnLogLogistic" in repr(own)


def test_logaddexp_stays_finite():
    # H = log(1 + 4^800) = 800·log 4, and log h = log(800/4).
    terms = one_sample(OwnLogLogistic()).log_likelihood({"shape": 800, "scale": 1})
    assert_allclose(terms.iloc[2], np.log(200) - 800 * np.log(4))


def test_a_hazard_that_does_not_mention_time(lung):
    constant = bsv.Family("constant", {"rate": "rate"}, lambda t, rate: pt.log(rate), lambda t, rate: rate * t)
    fit = bsv.ProportionalHazards("Surv(time, status == 2) ~ 1", lung, baseline=constant).fit(random_seed=0)
    assert_allclose(fit.hazard(times=[1, 50]).summary()["mean"], fit.summary().loc["rate", "mean"])
    assert_allclose(fit.model.mle().table.loc["rate", "estimate"], 165 / lung.time.sum())


def test_functions_that_disagree_are_refused():
    wrong = bsv.Family("wrong", LOMAX.parameters, lambda t, shape, scale: shape / (scale + t), LOMAX.cumulative_hazard)
    with pytest.raises(bsv.ModelError, match="not the integral"):
        one_sample(wrong)
    with pytest.raises(bsv.ModelError, match=r"must take \(t, shape, scale\)"):
        one_sample(bsv.Family("wrong", LOMAX.parameters, lambda t: t, lambda t: t))


def test_a_family_that_does_not_scale_needs_priors_and_is_reported_at_the_means(lung):
    power = bsv.Family(
        "power", {"a": "rate", "b": "shape"}, lambda t, a, b: pt.log(a * b * t ** (b - 1)), lambda t, a, b: a * t**b
    )
    with pytest.raises(bsv.ModelError, match="state priors for 'a', 'b'"):
        bsv.AcceleratedFailureTime(FORMULA, lung, baseline=power)
    priors = {"a": bsv.Prior("LogNormal", mu=-7, sigma=4), "b": bsv.Prior("LogNormal")}
    model = bsv.AcceleratedFailureTime(FORMULA, lung, baseline=power, priors=priors)
    assert "reported at age = 62.45" in repr(model)
    assert_allclose(model.mle().log_likelihood, bsv.AcceleratedFailureTime(FORMULA, lung).mle().log_likelihood)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [({"a": "positive"}, "Choose from 'shape'"), ({"coef": "rate"}, "cannot be called"), (["a"], "dict of kinds")],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(bsv.ModelError, match=message):
        bsv.Family("bad", parameters, LOMAX.log_hazard, LOMAX.cumulative_hazard)


def test_a_power_that_overflows_far_out_is_not_a_heavy_tail():
    textbook = bsv.Family(
        "textbook",
        {"k": "shape", "s": "time"},
        lambda t, k, s: pt.log(k / s) + (k - 1) * pt.log(t / s) - pt.log1p((t / s) ** k),
        lambda t, k, s: pt.log1p((t / s) ** k),
    )
    assert_allclose(first(fit_at(one_sample(textbook), {"k": 2, "s": 3}).mean()), 3 * np.pi / 2, rtol=1e-7)


def test_a_formula_that_is_undefined_at_zero(lung):
    textbook = bsv.Family(
        "textbook",
        {"a": "signed_rate", "b": "rate"},
        lambda t, a, b: pt.log(b) + a * t,
        lambda t, a, b: b / a * pt.expm1(a * t),
    )
    own, built_in = (bsv.AcceleratedFailureTime(FORMULA, lung, baseline=b).mle() for b in (textbook, "gompertz"))
    assert_allclose(own.table, built_in.table, rtol=1e-5)
