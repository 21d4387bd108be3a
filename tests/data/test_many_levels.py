"""A factor of many levels is kept as an index, and must give what a column for each level would."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv.data import design
from bayesurv.data.within_strata import WithinStrata
from bayesurv.specification.sample import read_sample
from tests.support import target_of


def table(size=1200, levels=20):
    rng = np.random.default_rng(0)
    numbers = {"x": rng.normal(50, 9, size), "z": rng.normal(size=size), "n": rng.integers(1, 4, size)}
    groups = {name: rng.integers(count, size=size) for name, count in (("g", levels), ("h", 40), ("s", 3))}
    outcome = {"time": rng.weibull(1.4, size), "event": rng.random(size) < 0.8}
    return pd.DataFrame(numbers | outcome | {name: [f"{name}{k}" for k in codes] for name, codes in groups.items()})


def in_full(monkeypatch):
    monkeypatch.setattr(design, "_MOST_PLAIN_LEVELS", np.inf)


@pytest.mark.parametrize(
    ("right", "numbers"),
    [
        ("g", 2),
        ("x + g + z + h", 6),
        ("x * g + strata(s)", 5),
        ("g:poly(z, 2) + x", 5),
        ("g * s", 6),
        ("C(s, contr.sum):g", 42),
        ("varying(z) + g", 3),
        ("C(g, contr.sum)", 19),
    ],
)
def test_the_matrix_the_priors_and_the_density_are_those_of_full_columns(right, numbers, monkeypatch):
    def build():
        return bsv.ProportionalHazards(f"Surv(time, event) ~ {right}", table(), baseline="weibull", weights="n")

    ours = build()
    sample, target = ours.specification.sample, target_of(ours)
    assert sample.covariates.matrix.shape[1] == numbers
    assert_allclose(sample.encode(table().tail(3)).matrix, sample.covariates.matrix[-3:], atol=1e-12)
    in_full(monkeypatch)
    full = build()
    assert_allclose(np.asarray(sample.matrix), full.specification.sample.covariates.matrix, atol=1e-12)
    points = target.start + np.random.default_rng(1).uniform(-0.1, 0.1, (3, target.start.size))
    values, gradients = zip(*map(target_of(full).exact_objective, points), strict=True)
    assert_allclose(target.log_density(points), values, rtol=1e-10)
    assert_allclose([target.exact_objective(point)[1] for point in points], gradients, rtol=1e-8, atol=1e-8)
    assert_allclose(target.gradients(points), gradients, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("right", ["x + g", "x + I(x + z / 1e5) + g"])
def test_the_triangle_is_that_of_the_centred_columns(right):
    sample = read_sample(f"Surv(time, event) ~ {right} + strata(s)", table())
    full, stratum, weights = np.asarray(sample.matrix), sample.covariates.stratum, table().n.to_numpy() - 1.0
    means = np.array([np.average(full, axis=0, weights=weights * (stratum == k)) for k in range(3)])
    expected = np.linalg.qr((full - means[stratum]) / np.ptp(full, axis=0) * np.sqrt(weights)[:, None], mode="r")
    assert_allclose(np.abs(WithinStrata(sample.matrix, stratum, weights).triangle()), np.abs(expected), atol=1e-7)


def test_a_redundant_level_and_one_with_no_events_are_named():
    rows = table()
    with pytest.raises(bsv.DataError, match=r"'g\[g7\]' is collinear with 'copy'"):
        read_sample("Surv(time, event) ~ copy + g", rows.assign(copy=1.0 * (rows.g == "g7")))
    model = bsv.Cox("Surv(time, event) ~ x + g", rows.assign(event=rows.event & (rows.g != "g7")))
    (found,) = model.specification.lifetimes.unbounded
    assert (found.cause, found.terms) == ("There are no events in the group g = 'g7'", ("g[g7]",))


@pytest.mark.parametrize("data", [True, False])
def test_predictions_are_those_of_the_formula_and_survive_saving(data, tmp_path):
    new = table().head(4)
    fit = bsv.ProportionalHazards("Surv(time, event) ~ z + g", table(), baseline="exponential").fit(random_seed=1)
    fit.save(tmp_path / "fit", data=data)
    posterior = fit.idata.posterior
    eta = [
        row.z * posterior["coef"].sel(term="z") + posterior["coef"].sel(term=f"g[{row.g}]") for row in new.itertuples()
    ]
    expected = [np.exp(-0.7 * posterior["rate"] * np.exp(each)).mean() for each in eta]
    for each in (fit, bsv.load_fit(tmp_path / "fit")):
        assert_allclose(each.survival(new, 0.7).summary()["mean"], expected, rtol=1e-5)


def test_nothing_takes_the_room_of_a_column_for_each_level():
    rows = table(40_000, 400)
    tracemalloc.start()
    try:
        model = bsv.ProportionalHazards("Surv(time, event) ~ x + g + h", rows, baseline="weibull")
        assert not model.specification.lifetimes.unbounded
        target = target_of(model)
        target.exact_objective(target.start)
        model.specification.sample.encode(rows)
        assert tracemalloc.get_traced_memory()[1] < 8 * 40_000 * 400 / 2
    finally:
        tracemalloc.stop()
