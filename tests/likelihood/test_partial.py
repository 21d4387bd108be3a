"""The partial likelihood on tables small enough for paper, and against plain enumeration."""

from itertools import combinations

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from tests.support import assert_same_posterior, rows, target_of

SIX = rows("time event x", (1, 1, 1), (1, 0, 1), (6, 1, 1), (6, 1, 0), (8, 0, 0), (9, 1, 0))


@pytest.mark.parametrize(("ties", "tied"), [("breslow", 2 / 5**2), ("efron", 2 / (5 * 3.5)), ("exact", 2 / 9)])
@pytest.mark.parametrize("form", ["exponential", "linear", "softplus"])
def test_six_rows(ties, tied, form):
    # At a risk ratio of 2 the first failure has 2/9. At time 6 the risks are 2, 1, 1, 1 and the first two fail: Efron
    # takes half their 3 off the second denominator, and the six possible pairs sum to 9. The last failure is certain.
    coefficient = {"exponential": np.log(2), "linear": 1, "softplus": np.log(3)}[form]
    model = bsv.Cox("Surv(time, event) ~ x", SIX, ties=ties, relative_risk=form, baseline_at={"x": 0})
    assert_allclose(model.log_likelihood({"x": coefficient}).sum(), np.log(2 / 9 * tied))


def awkward():
    rng = np.random.default_rng(0)
    start = rng.integers(0, 4, 22)
    return pd.DataFrame(
        {
            "start": start,
            "stop": start + rng.integers(1, 5, 22),
            "event": rng.random(22) < 0.7,
            "x": rng.normal(size=22),
            "z": rng.integers(0, 3, 22),
            "site": rng.choice(["a", "b"], 22),
            "n": rng.integers(0, 3, 22),
        }
    )


def enumerated(table, ties, log_risk):
    total, table = 0, table.loc[table.index.repeat(table.n)]
    for (site, t), _ in table[table.event].groupby(["site", "stop"]):
        at_risk = table[(table.site == site) & (table.start < t) & (t <= table.stop)]
        risk, failing = np.exp(log_risk(at_risk, t).to_numpy()), (at_risk.event & (at_risk.stop == t)).to_numpy()
        d = failing.sum()
        if ties == "exact":
            denominator = sum(np.prod(subset) for subset in combinations(risk, d))
        else:
            denominator = np.prod(risk.sum() - (ties == "efron") * np.arange(d) / d * risk[failing].sum())
        total += np.log(risk[failing].prod() / denominator)
    return total


@pytest.mark.parametrize("ties", ["efron", "breslow", "exact"])
def test_everything_at_once_equals_enumeration_and_has_its_gradient(ties):
    model = bsv.Cox("Surv(start, stop, event) ~ x + varying(z) + strata(site)", awkward(), ties=ties, weights="n")
    expected = enumerated(awkward(), ties, lambda d, t: 0.7 * d.x + d.z * (-0.4 + 0.3 * np.log(t)))
    assert_allclose(model.log_likelihood({"coef": [0.7, -0.4, 0.3]}).sum(), expected)
    target, steps = target_of(model), 1e-6 * np.eye(3)
    point = target.start + 0.3
    assert_allclose(
        target.exact_objective(point)[1],
        (target.log_density(point + steps) - target.log_density(point - steps)) / 2e-6,
        rtol=1e-6,
    )


def test_a_huge_risk_elsewhere_does_not_swamp_a_small_risk_set():
    # e^40 enters late in one stratum, and sits in the other too.
    table = rows(
        "start stop event x site n",
        *[
            (0, 1, 1, 0.3, "a", 1),
            (0, 2, 0, 0, "a", 1),
            (3, 4, 1, 40, "a", 1),
            (0, 5, 1, 40, "b", 1),
            (0, 6, 1, 39, "b", 1),
        ],
    )
    table["event"] = table.event == 1
    model = bsv.Cox("Surv(start, stop, event) ~ x + strata(site)", table)
    assert_allclose(model.log_likelihood({"x": 1}).sum(), enumerated(table, "efron", lambda d, t: d.x), rtol=1e-9)


def test_many_exact_ties_do_not_overflow():
    # With equal risks every subset is as likely as any other: 1/C(2000, 900).
    table = rows("time event x n", (1, 1, 0, 400), (1, 1, 1, 500), (2, 0, 0, 600), (2, 0, 1, 500))
    value = bsv.Cox("Surv(time, event) ~ x", table, ties="exact", weights="n").log_likelihood({"x": 0}).sum()
    assert_allclose(value, -np.log(np.arange(1101, 2001) / np.arange(1, 901)).sum())
    with pytest.raises(bsv.ModelError, match="ties='efron'"):
        bsv.Cox("Surv(time, event) ~ x", table.assign(n=table.n * 10), ties="exact", weights="n")


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
@pytest.mark.slow
def test_is_a_real_pymc_model():
    model = bsv.Cox("Surv(start, stop, event) ~ x + z + strata(site)", awkward(), weights="n")
    fit = model.fit(random_seed=0)
    assert_same_posterior(fit, model.fit(engine="nutpie", random_seed=1))
    idata = fit.idata.sel(draw=slice(0, 4))
    computed = pm.compute_log_likelihood(idata, model=model.to_pymc(), extend_inferencedata=False, progressbar=False)
    assert_allclose(computed["lifetime"], idata.log_likelihood["lifetime"], atol=1e-12)


@pytest.mark.parametrize("ties", ["efron", "breslow", "exact"])
def test_a_table_of_counts_gives_what_the_running_sums_do(ties, monkeypatch):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({name: rng.integers(top, size=90) for name, top in {"a": 3, "b": 2, "s": 2, "d": 2}.items()})
    table = table.assign(entry=rng.integers(4, size=90), w=rng.integers(1, 3, 90))
    table["exit"] = table.entry + rng.integers(1, 9, 90)

    def terms():
        model = bsv.Cox("Surv(entry, exit, d) ~ a + b + strata(s)", table, ties=ties, weights="w")
        return type(model.specification.lifetimes._partial.sets), model.log_likelihood({"coef": [0.4, -1.1]})

    tabled, ours = terms()
    monkeypatch.setattr("bayesurv.specification.factors.partial._MOST_KINDS", 1)
    summed, theirs = terms()
    assert tabled is not summed
    assert_allclose(ours, theirs, atol=1e-12)
