"""A continuous covariate with a varying effect is summed by a series, which must equal the sum written out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv.likelihood.changing_risks import ChangingRisks
from bayesurv.likelihood.risk_sets import RiskSets
from bayesurv.specification.factors import partial
from tests.support import target_of


def table(size=400):
    rng = np.random.default_rng(0)
    time = np.ceil(300 * rng.weibull(1.4, size))
    times = {"time": time, "event": rng.random(size) < 0.8, "entry": np.floor(time * rng.random(size) / 2)}
    numbers = {"x": rng.normal(size=size), "z": rng.exponential(size=size), "n": rng.integers(1, 4, size)}
    return pd.DataFrame(times | numbers | {"s": rng.integers(3, size=size), "far": np.append(999, numbers["x"][1:])})


@pytest.mark.parametrize("strength", [0, 0.02, 1, 8])
@pytest.mark.parametrize("late", [False, True])
def test_the_sums_and_their_gradients_are_those_over_each_row_and_time(strength, late):
    rows, rng = table(), np.random.default_rng(1)
    seen = bsv.read_observations(f"Surv({'entry, ' * late}time, event)", rows, weights="n")
    sets = RiskSets(seen, rows.s.to_numpy() * late, np.zeros(len(rows), dtype=int))
    x, groups = rows[["x", "z"]].to_numpy(), np.arange(len(sets.times))[:, None]
    effects = strength * np.column_stack([np.log(sets.times / 200) / 4, np.exp(-sets.times / 200) / 9])
    cells = np.exp(effects @ x.T) * seen.weights * ((sets.first <= groups) & (groups < sets.stop))
    risk, changing = rng.random(len(rows)), ChangingRisks(sets, x)
    assert_allclose(changing.sums(risk, effects)[0], cells @ risk, rtol=1e-11)
    factors = 1 / (cells @ risk)
    in_risk, in_effects = changing.gradients(risk, effects, factors)
    assert_allclose(in_risk, factors @ cells, rtol=1e-9, atol=1e-12)
    assert_allclose(in_effects, factors[:, None] * (cells * risk @ x), atol=1e-10)


@pytest.mark.parametrize(
    ("formula", "ties"),
    [
        ("Surv(time, event) ~ varying(x) + z", "efron"),
        ("Surv(entry, time, event) ~ varying(x) + varying(z) + strata(s)", "efron"),
        ("Surv(time, event) ~ varying(x, form='spline') + varying(z, form='transient')", "breslow"),
        ("Surv(time, event) ~ varying(x, form='step')", "exact"),
        ("Surv(time, event) ~ varying(z) + far", "efron"),
    ],
)
def test_the_density_is_that_of_a_table_of_times_and_patterns(formula, ties, monkeypatch):
    model = bsv.Cox(formula, table(), ties=ties, weights="n")
    assert model.specification.lifetimes._partial.continuous
    monkeypatch.setattr(partial, "_FEW_CELLS", np.inf)
    ours, tabulated = target_of(model), target_of(bsv.Cox(formula, table(), ties=ties, weights="n"))
    points = ours.start + np.random.default_rng(1).uniform(-0.5, 0.5, (3, ours.start.size))
    assert_allclose(ours.log_density(points), tabulated.log_density(points), rtol=1e-11)
    # The table's own gradient loses digits between patterns, so the reference is a five-point difference of its values.
    steps, stencil = 1e-3 * np.eye(ours.start.size), {-2: 1, -1: -8, 1: 8, 2: -1}
    slopes = [sum(w * tabulated.log_density(x + k * steps) for k, w in stencil.items()) / 12e-3 for x in points]
    assert_allclose([ours.exact_objective(point)[1] for point in points], slopes, rtol=1e-8)
    assert_allclose(ours.gradients(points), slopes, rtol=1e-8)
