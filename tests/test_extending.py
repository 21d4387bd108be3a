"""A term, a prior, a regression and a likelihood factor that are defined here, outside the package."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesurv as bsv
from bayesurv import saved
from bayesurv.extending import (
    BlockPrior,
    Hyperparameter,
    LinearTerm,
    Link,
    Parameter,
    Regression,
    RegressionModel,
    Term,
    Wrapper,
)
from bayesurv.specification import Specification
from bayesurv.specification.factors.factor import LikelihoodFactor, Units
from tests.support import assert_matches_quadrature, plausible_fit, target_of

PH, LEFT, LUNG = bsv.ProportionalHazards, "Surv(time, status == 2) ~ ", bsv.datasets.load("lung")
NEW = pd.DataFrame({"age": [45, 75], "sex": [1, 2]})


@dataclass(frozen=True)
class Hinge(LinearTerm):
    """The excess of a column over its median in the fitted rows."""

    column: str
    knot: float

    @classmethod
    def learn(cls, calls, rows):
        columns = [call.expression.columns[0] for call in calls]
        return [cls(column, float(rows.table[column].median())) for column in columns]

    def encode(self, table):
        return np.maximum(table[[self.column]].to_numpy(dtype=float) - self.knot, 0)

    def column_names(self):
        return [f"hinge({self.column})"]


@dataclass(frozen=True)
class Late(Term):
    """An effect of ``sex`` that starts at time 200."""

    varies = stepwise = True

    @classmethod
    def learn(cls, calls, rows):
        return [cls()]

    def encode(self, table):
        return table[["sex"]].to_numpy(dtype=float)

    def parameters(self):
        return [Parameter("late", Link.IDENTITY, 0.0, bsv.Prior("Normal"))]

    def contribution_at(self, x, values, t):
        return values["late"] * x[..., 0] * (t > 200)

    def knots(self):
        return np.array([200.0])


@dataclass(frozen=True)
class Ridge(BlockPrior):
    """Normal elements whose common SD is estimated."""

    scale: float

    def hyperparameters(self):
        return [Hyperparameter("sd", bsv.Prior("HalfNormal", sigma=self.scale))]

    def variable(self, block, given):
        return block.random("Normal", mu=0, sigma=given["sd"])


class Scores(BlockPrior):
    """The same with a scale of 1, written as standard scores times that SD."""

    def hyperparameters(self):
        scores = Hyperparameter("z", bsv.Prior("Normal"), per_element=True, hidden=True)
        return [Hyperparameter("sd", bsv.Prior("HalfNormal")), scores]

    def variable(self, block, given):
        return given["sd"] * given["z"]


class Hurried(Wrapper):
    def log_hazard(self, t):
        return self.baseline.log_hazard(t * pt.exp(self.eta))

    def cumulative_hazard(self, t):
        return self.baseline.cumulative_hazard(t * pt.exp(self.eta)) * pt.exp(-self.eta)


class AcceleratedHazards(Regression):
    """Chen and Wang's ``h(t) = h0(t·exp(η))``."""

    name = "accelerated hazards"
    measure = "pace_ratio"
    moves_time = True

    def apply(self, baseline, eta, values):
        return Hurried(baseline, eta)


@dataclass(frozen=True, eq=False)
class Survivors(LikelihoodFactor):
    """Of ``followed`` units like the first row, so many were ``alive`` at a ``time``."""

    time: float
    followed: int
    alive: int

    name = "survivors"

    @property
    def units(self):
        return Units("count", pd.Index(["registry"]), np.ones(1), np.array([float(self.alive)]))

    def log_likelihood(self, values):
        row = self.hazard.sample.covariates.take(slice(1))
        worn = self.hazard.lifetime(values, row).cumulative_hazard(np.array([self.time]))
        return (self.followed - self.alive) * pt.log(-pt.expm1(-worn)) - self.alive * worn


MODELS = {
    "term": lambda: PH(LEFT + "sex + hinge(age)", LUNG, baseline="weibull", terms={"hinge": Hinge}),
    "varying term": lambda: bsv.Cox(LEFT + "age + late(sex)", LUNG, terms={"late": Late}),
    "prior": lambda: PH(LEFT + "scale(age) + sex", LUNG, baseline="weibull", priors={"coef": Ridge(0.5)}),
    "regression": lambda: RegressionModel(LEFT + "age + sex", LUNG, regression=AcceleratedHazards()),
}


@pytest.mark.parametrize("name", MODELS)
def test_each_fits_predicts_cross_validates_saves_and_loads(name, tmp_path):
    fit = (model := MODELS[name]()).fit(random_seed=1)
    expected = fit.survival(NEW, [100, 400]).draws
    assert fit.diagnostics().ok
    assert np.isfinite(bsv.kfold(model, 2, random_seed=1, draws=500).elpd)
    for data in (False, True):
        fit.save(path := tmp_path / "fit.nc", data=data)
        assert_allclose((loaded := bsv.load_fit(path)).survival(NEW, [100, 400]).draws, expected, rtol=0)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert repr(loaded.model) == repr(model)
    point = target_of(model).start[None] + 0.1
    assert_allclose(target_of(loaded.model).log_density(point), target_of(model).log_density(point), rtol=1e-13)


@pytest.mark.parametrize(
    ("encoding", "message"),
    [
        (lambda age: age - np.median(age), "depends on the other rows"),
        (lambda age: age / age.std(), "depends on the other rows"),
        (lambda age: age[:, 0], "two dimensions"),
        (lambda age: np.where(age > 70, np.inf, age), "infinite or undefined"),
    ],
)
def test_an_encoding_that_would_mislead_is_refused(encoding, message):
    class Careless(Hinge):
        def encode(self, table):
            return encoding(table[["age"]].to_numpy(dtype=float))

    with pytest.raises(bsv.ModelError, match=message):
        PH(LEFT + "careless(age)", LUNG, terms={"careless": Careless})


def test_a_class_that_is_not_defined_is_named(tmp_path, monkeypatch):
    plausible_fit(MODELS["regression"]()).save(path := tmp_path / "fit.nc")
    monkeypatch.delitem(saved._KINDS, AcceleratedHazards.tag)
    with pytest.raises(bsv.ModelError, match=r"'AcceleratedHazards'.*Define or import"):
        bsv.load_fit(path)


def test_state_that_would_be_lost_is_refused(tmp_path):
    class Forgetful(Scores):
        def __init__(self):
            self.scale = 2

    with pytest.raises(bsv.ModelError, match="make it a dataclass"):
        plausible_fit(PH(LEFT + "sex", LUNG, priors={"coef": Forgetful()})).save(tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())


def test_the_term_is_the_column_that_it_stands_for():
    ours, written = MODELS["term"](), PH(LEFT + "sex + maximum(age - 63, 0)", LUNG, baseline="weibull")
    assert list(ours.fit(random_seed=1).effects().index) == ["sex", "hinge(age)"]
    assert_allclose(ours.mle().table, written.mle().table, rtol=1e-6)
    assert_allclose(*(plausible_fit(each).median(NEW).draws for each in (ours, written)), rtol=1e-9)


def test_the_varying_term_is_a_step():
    """``varying(sex, 'step')`` has the same likelihood where its constant effect is 0."""
    step = bsv.Cox(LEFT + "age + varying(sex, 'step', at=200)", LUNG).log_likelihood({"coef": [0.02, 0, -0.4]})
    assert_allclose(MODELS["varying term"]().log_likelihood({"coef": 0.02, "late": -0.4}), step, atol=1e-12)


def test_the_regression_is_proportional_hazards_for_a_weibull():
    """``h0(t·exp(η)) = h0(t)·exp((shape − 1)·η)``."""
    ours, proportional = MODELS["regression"]().mle(), PH(LEFT + "age + sex", LUNG, baseline="weibull").mle()
    estimates, expected = ours.table["estimate"], proportional.table["estimate"]
    assert_allclose(ours.log_likelihood, proportional.log_likelihood, rtol=1e-9)
    assert_allclose(estimates.iloc[:2] * (estimates["shape"] - 1), expected.iloc[:2], rtol=1e-4)


@pytest.mark.parametrize("prior", [Ridge(1.0), Scores()], ids=["centred", "scores"])
def test_the_priors_draws_and_density_follow_its_hierarchy(prior):
    model = bsv.Cox(LEFT + "sex + age", LUNG, priors={"coef": prior})
    drawn = model.sample_prior(2000, random_seed=1)
    assert list(drawn.summary().index) == ["coef[sex]", "coef[age]", "coef_sd"]
    scores = (drawn.idata.prior["coef"] / drawn.idata.prior["coef_sd"]).to_numpy().ravel()
    assert stats.kstest(scores, "norm").pvalue > 1e-3
    assert stats.kstest(drawn.idata.prior["coef_sd"][0], "halfnorm").pvalue > 1e-3
    assert_allclose(model.mle().log_likelihood, bsv.Cox(LEFT + "sex + age", LUNG).mle().log_likelihood)


def test_the_priors_posterior_equals_quadrature(gehan):
    """With a rate that is all but known, the posterior is over the coefficient and its SD."""
    rate = bsv.Prior("LogNormal", mu=np.log(0.1), sigma=1e-3)
    table = gehan.assign(x=(gehan.treat == "6-MP") * 1.0)
    fit = PH("Surv(time, cens) ~ x", table, baseline="exponential", priors={"coef": Ridge(1.0), "rate": rate}).fit(
        random_seed=1
    )
    failures, exposure = table.query("x == 1")[["cens", "time"]].sum()
    b, sd = np.linspace(-4, 1, 1000), np.linspace(0.002, 6, 1500)
    log_density = (
        failures * b - 0.1 * exposure * np.exp(b) + stats.norm.logpdf(b, 0, sd[:, None]) - sd[:, None] ** 2 / 2
    )
    assert_matches_quadrature(fit, "coef[x]", b, np.exp(log_density).sum(axis=0))
    assert_matches_quadrature(fit, "coef_sd", sd, np.exp(log_density).sum(axis=1))


def test_a_further_factor_counts_and_rules_out_the_closed_form(gehan, tmp_path):
    model = PH("Surv(time, cens) ~ 1", gehan, baseline="exponential")
    spec = Specification.of(model.specification.hazard, [model.specification.lifetimes, Survivors(10.0, 100, 80)])
    model._specification = spec.with_priors({"rate": bsv.Prior("Gamma", alpha=2, beta=10)})
    fit, rate = model.fit(random_seed=1), np.linspace(0.005, 0.1, 2000)
    log_likelihood = 30 * np.log(rate) - 541 * rate + 20 * np.log(-np.expm1(-10 * rate)) - 800 * rate
    assert fit.engine == "laplace_mcmc"
    assert_matches_quadrature(fit, "rate", rate, np.exp(log_likelihood + np.log(rate) - 10 * rate))
    assert_allclose(model.mle().log_likelihood, log_likelihood.max(), atol=1e-4)
    assert set(fit.idata.log_likelihood) == {"lifetime", "survivors"}
    fit.save(path := tmp_path / "fit.nc")
    assert bsv.load_fit(path).model.specification.factors[1].alive == 80
