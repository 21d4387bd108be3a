"""What every baseline must satisfy under every regression and every scheme of observation."""

import os
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayesurv as bsv
from bayesurv.hazards.registry import BASELINES
from bayesurv.inference.draws import Draws
from bayesurv.numerics import sufficient
from tests.recorded import BUILDERS
from tests.support import LOMAX, first, target_of

pytestmark = pytest.mark.filterwarnings("ignore:This takes the background rate")

# Process priors take covariates under proportional hazards only. The discrete ones have no hazard or density, and meet
# the rest of this contract in tests/hazards/test_processes.py.
CONTINUOUS = {name: baseline for name, baseline in BASELINES.items() if not baseline.discrete} | {"own": LOMAX}
COMBINED = {
    "threshold": bsv.Threshold("lognormal"),
    "sum": bsv.HazardSum(["weibull", "weibull"]),
    "mixture": bsv.Mixture(["weibull", "lomax", "weibull"]),
    "successive": bsv.Successive(["weibull", "loglogistic"], [3]),
}
MODELS = [(b, regression) for b in CONTINUOUS for regression in BUILDERS if regression == "ph" or "process" not in b]
MODELS += [
    ("threshold", "ph"),
    ("sum", "aft"),
    ("sum", "po"),
    ("mixture", "ph"),
    ("mixture", "aft"),
    ("successive", "ph"),
]
MODELS += [("biased", "aft"), ("recurrence", "aft"), ("piecewise", "additive"), ("exponential", "box_cox")]
MODELS += [("gompertz_makeham", "origin"), ("weibull", "onset"), ("weibull", "ancillary"), ("gompertz", "background")]
CONTINUOUS |= COMBINED | {"biased": bsv.LengthBiased(), "recurrence": bsv.RecurrenceTime()}
REGRESSIONS = BUILDERS | {
    "additive": bsv.AdditiveHazards,
    "box_cox": partial(bsv.AdditiveHazards, power="estimate"),
    "origin": bsv.TransferredOrigin,
    "onset": bsv.AcceleratedOnset,
    "ancillary": partial(bsv.AcceleratedFailureTime, ancillary={"shape": "~ group"}),
    "background": partial(bsv.ProportionalHazards, background="known"),
}
RIGHT_SIDES = {
    "weibull varying": "varying(x, form='log') + group",
    "mspline varying": "varying(x, form='transient') + strata(group)",
    "piecewise varying": "varying(x, form='step') + strata(group)",
}
MODELS += [(name, "ph") for name in RIGHT_SIDES]
SCHEMES = {
    "right": "Surv(time, event)",
    "left": "Interval(left, time)",
    "interval": "Interval(lower, upper)",
    "entry": "Surv(entry, time, event)",
    "truncation": "Surv(time, observed_by=limit)",
    "everything": "Interval(lower, upper, entry=entry, observed_by=limit)",
}
TIMES = ["time", "left", "lower", "upper", "entry", "limit"]
NEW = pd.DataFrame({"x": [0.8], "group": ["b"], "known": [0.01]})

# `make contract` runs the whole grid. Otherwise every model meets one scheme in turn, and every baseline meets all the
# checks under one regression in turn.
WHOLE = bool(os.environ.get("BAYESURV_WHOLE_GRID"))
OF_EACH = {name: [model for model in MODELS if model[0] == name and model[1] in BUILDERS] for name, _ in MODELS}
IN_TURN = [own[k % len(own)] for k, own in enumerate(OF_EACH.values())]
THOROUGH = [model for model in MODELS if WHOLE or model in IN_TURN or model[1] not in BUILDERS]
FULL = [(*model, scheme) for model in THOROUGH for scheme in (SCHEMES if WHOLE else ["everything"])]
GRID = FULL + [(*model, list(SCHEMES)[k % 5]) for k, model in enumerate(MODELS) if not WHOLE]
# An additive hazard may be 0, and then so is the likelihood. Accelerated onset leaves a share of every row alone.
UNDERFLOWING = [case for case in GRID if case[1] not in ("additive", "box_cox", "onset")]
CASE = ("baseline", "regression", "scheme")


def table():
    rng = np.random.default_rng(0)
    time, kind = 0.5 + 6 * rng.weibull(1.4, 24), np.arange(24) % 4
    return pd.DataFrame(
        {
            "time": time,
            "event": kind != 1,
            "left": np.where(kind == 2, np.nan, time),
            "lower": np.choose(kind, [time, time, 0 * time, 0.6 * time]),
            "upper": np.where(kind == 1, np.inf, time),
            "entry": np.where(np.arange(24) % 3, 0.3 * time, 0),
            "limit": np.where(np.arange(24) % 5, time + 3, np.inf),
            "x": rng.normal(size=24),
            "group": rng.choice(["a", "b"], 24),
            "known": 0.01 * kind,
            "count": rng.integers(0, 4, 24),
        }
    )


def build(baseline, regression, scheme, data, unit=1, **options):
    formula = f"{SCHEMES[scheme]} ~ {RIGHT_SIDES.get(baseline, 'x + group')}"
    chosen = CONTINUOUS[baseline.split()[0]]
    if baseline == "successive":
        chosen = replace(chosen, cuts=[3 * unit])
    return REGRESSIONS[regression](formula, data, baseline=chosen, **options)


def nearby(target, count=3):
    return target.start + np.random.default_rng(1).uniform(-0.4, 0.4, (count, target.start.size))


def fit_from(model, target, points):
    return bsv.Fit(model, Draws(target.variables(points[None])))


@cache
def plain(baseline, regression, scheme):
    model = build(baseline, regression, scheme, table())
    return model, target_of(model)


def fixed(baseline, regression, copies=1):
    model, target = plain(baseline, regression, "everything")
    return fit_from(model, target, np.repeat(nearby(target, 1), copies, axis=0))


def area(curve, start, end):
    """By the trapezium rule on a fine logarithmic grid: crude, but it shares nothing with the package's rule."""
    t = start + np.union1d(np.geomspace(1e-13, end - start, 100_001), np.linspace(0, min(end - start, 30), 100_001)[1:])
    return integrate.trapezoid(first(curve(t)), t)


@pytest.mark.parametrize(("baseline", "regression"), THOROUGH)
class TestDistribution:
    def test_cumulative_hazard_is_the_integral_of_the_hazard(self, baseline, regression):
        fit = fixed(baseline, regression)
        for end in (2.0, 25.0):
            expected = area(lambda t: fit.hazard(NEW, t), 0, end)
            assert_allclose(first(fit.cumulative_hazard(NEW, end)), expected, rtol=1e-4)

    def test_density_integrates_to_the_share_that_ever_fails(self, baseline, regression):
        fit = fixed(baseline, regression)
        total = area(lambda t: fit.density(NEW, t), 0, 1e30)
        assert_allclose(total, 1 - first(fit.survival(NEW, np.inf)), rtol=1e-4)

    @pytest.mark.parametrize("given", [0, 3])
    def test_quantiles_invert_survival(self, baseline, regression, given):
        fit, p = fixed(baseline, regression), np.array([1e-6, 0.1, 0.5, 0.9, 0.9999])
        times = first(fit.quantile(NEW, p, given=given))
        ever = first(fit.cumulative_incidence(NEW, np.inf, given=given))
        assert (np.isfinite(times) == (p < ever)).all()
        assert_allclose(first(fit.cumulative_incidence(NEW, times, given=given)), np.minimum(p, ever), rtol=1e-7)

    @pytest.mark.parametrize("given", [0, 3])
    def test_restricted_mean_is_the_area_under_survival(self, baseline, regression, given):
        fit = fixed(baseline, regression)
        expected = area(lambda t: fit.survival(NEW, t, given=given), given, 30)
        assert_allclose(first(fit.rmst(NEW, 30, given=given)), expected, rtol=1e-6)

    @pytest.mark.parametrize("given", [0, 3])
    def test_simulation_matches_survival(self, baseline, regression, given):
        lifetimes = fixed(baseline, regression, 4000).simulate(NEW, given=given, random_seed=2).draws.to_numpy().ravel()
        grid = np.linspace(given, 40, 200)
        expected = first(fixed(baseline, regression).survival(NEW, grid, given=given))
        assert lifetimes.min() > given
        assert np.abs((lifetimes[:, None] > grid).mean(axis=0) - expected).max() < stats.kstwo.isf(1e-4, 4000)


class TestLikelihood:
    @pytest.mark.parametrize(CASE, GRID)
    def test_each_row_is_a_ratio_of_predicted_probabilities(self, baseline, regression, scheme):
        model, target = plain(baseline, regression, scheme)
        fit, seen = fit_from(model, target, nearby(target, 1)), model.specification.sample.observations
        lower, upper, entry, limit = (
            np.diag(first(fit.survival(times=t))) for t in (seen.lower, seen.upper, seen.entry, seen.observed_by)
        )
        upper, limit = upper * np.isfinite(seen.upper), limit * np.isfinite(seen.observed_by)
        chance = np.where(seen.exact, np.diag(first(fit.density(times=seen.lower))), lower - upper)
        assert_allclose(fit._posterior.pointwise_log_likelihood()[0, 0], np.log(chance / (entry - limit)), atol=1e-8)

    @pytest.mark.parametrize(CASE, GRID)
    def test_gradient_matches_finite_differences(self, baseline, regression, scheme):
        _, target = plain(baseline, regression, scheme)
        for point in nearby(target):
            steps = 1e-6 * np.eye(point.size)
            expected = (target.log_density(point + steps) - target.log_density(point - steps)) / 2e-6
            assert_allclose(target.exact_objective(point)[1], expected, rtol=1e-5, atol=1e-5)

    @pytest.mark.slow
    @pytest.mark.parametrize(CASE, GRID)
    def test_rewriting_for_many_rows_changes_no_value(self, baseline, regression, scheme, monkeypatch):
        target, rewritten = (target_of(build(baseline, regression, scheme, table(), weights="count")) for _ in range(2))
        expected = target.log_density(points := nearby(target))
        monkeypatch.setattr(sufficient, "FEWEST_ROWS", 3)
        assert_allclose(rewritten.log_density(points), expected, rtol=1e-10)
        assert rewritten._fused is not rewritten._logp

    @pytest.mark.parametrize(CASE, UNDERFLOWING)
    def test_stays_finite_where_survival_underflows(self, baseline, regression, scheme):
        model, target = plain(baseline, regression, scheme)
        seen, smallest = model.specification.sample.observations, 1.0
        # The first coordinate is the coefficient of x in units of its SD, so at 9 some rows have |η| above 15. Under a
        # Gompertz clock H itself passes the largest float before that, and under an inverse Gaussian one the least, and
        # then −∞ is the right answer.
        points = np.array([[coefficient, *target.start[1:]] for coefficient in (-9, -5, -2, 2, 5, 9)])
        fit = fit_from(model, target, points)
        failed_by = np.where(seen.exact, seen.observed_by, np.minimum(seen.upper, seen.observed_by))
        recorded, at_bounds = (
            np.diagonal(fit.cumulative_hazard(times=t).draws.to_numpy()[0], axis1=1, axis2=2)
            for t in (seen.recorded, failed_by)
        )
        for point, own, at_bound in zip(points, recorded, at_bounds, strict=True):
            if (largest := own.max()) < 1e290 and not at_bound[np.isfinite(failed_by)].min(initial=1) < 1e-290:
                value, gradient = target.exact_objective(point)
                assert np.isfinite([value, *gradient]).all()
                smallest = min(smallest, np.exp(-largest))
        assert smallest < 1e-5

    @pytest.mark.parametrize(CASE, FULL)
    def test_weights_equal_repeated_rows_in_any_units(self, baseline, regression, scheme):
        data = table()
        repeated = data.loc[data.index.repeat(data["count"])]
        repeated = repeated.assign(known=repeated.known / 365.25)
        repeated = repeated.assign(x=2000 + 40 * repeated.x, **{name: 365.25 * repeated[name] for name in TIMES})
        model, other = (
            build(baseline, regression, scheme, data, weights="count"),
            build(baseline, regression, scheme, repeated, unit=365.25),
        )
        target, changed = target_of(model), target_of(other)
        points, moved = nearby(target), nearby(changed)
        jacobian = np.log(365.25) * other.specification.sample.observations.exact.sum()
        assert_allclose(changed.log_density(moved) + jacobian, target.log_density(points), rtol=1e-9)
        if scheme == "everything":
            there = fit_from(other, changed, moved).survival(NEW.assign(x=2032, known=0.01 / 365.25), 4 * 365.25).draws
            assert_allclose(there, fit_from(model, target, points).survival(NEW, 4).draws, rtol=1e-9)
