"""Checks on sorted, split, inspected and lopsided tables."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv.studies.ranking import Stacked
from tests.support import fit_at

TRUTH, LATE = {"coef": 0.6, "shape": 1.3, "scale": 6}, "Surv(entry, time, event) ~ x"


def cohort(size=300):
    rng = np.random.default_rng(0)
    x = np.arange(size) % 2
    life, limit = 6 * (rng.exponential(size=size) * np.exp(-0.6 * x)) ** (1 / 1.3), 2 * rng.integers(3, 9, size)
    return pd.DataFrame(
        {"id": range(size), "x": x, "entry": 0.0, "time": np.minimum(life, limit), "event": life <= limit}
    )


def known(table, formula=LATE, **options):
    return fit_at(bsv.ProportionalHazards(formula, table, baseline="weibull", **options), TRUTH, 100)


def test_splitting_rows_or_inspecting_them_leaves_the_replicated_events_and_the_concordance():
    table = cohort()
    split = pd.concat([table[table.time > t].assign(entry=t) for t in range(0, 16, 2)], ignore_index=True)
    split = split.assign(
        time=np.minimum(split.time, split.entry + 2), event=split.event & (split.time <= split.entry + 2)
    )
    upper = 2 * np.ceil(table.time / 2)
    visits = table.assign(lower=np.where(table.event, upper - 2, table.time), upper=upper.where(table.event))
    fits = known(table), known(split, subject="id"), known(visits, "Interval(lower, upper) ~ x")
    for line in (fit.predictive_check(replicates=100, random_seed=1).table.iloc[0] for fit in fits):
        assert line.lower < line.events < line.upper < 300
    assert_allclose(fits[1].concordance(), fits[0].concordance())


def test_one_row_that_leaves_before_the_others_enter_changes_little():
    table = cohort().query("time > 1").assign(entry=1.0)
    fits = known(table), known(pd.concat([table, table.head(1).assign(entry=0.1, time=0.5, event=False)]))
    assert_allclose(*(fit.brier_score(7).brier for fit in fits))
    line = fits[1].predictive_check(replicates=100, random_seed=1).table.iloc[0]
    assert line.lower < line.events < line.upper
    with pytest.raises(bsv.ModelError, match="Choose a later horizon"):
        fits[1].calibration(0.8)


def test_the_mean_hazard_of_a_table_in_pairs():
    fit = known(table := cohort(2000))
    drawn = fit.plot_hazard(times=[1, 2]).lines[0].get_ydata()
    assert_allclose(drawn, fit.hazard(table, [1, 2], average=True).summary()["median"], rtol=0.03)
    plt.close("all")


def test_a_rare_level_is_a_group_of_its_own():
    fit = known(cohort().assign(x=lambda t: 1 * (t.id % 7 > 0)))
    assert list(fit.calibration(5).table.n) == [43, 257]
    assert len(fit.predictive_check(np.maximum(np.arange(300.0) - 210, 0), 20).table) == 2


def test_what_is_ambiguous_or_mistaken_is_refused(tmp_path):
    table = cohort()
    fit, cure = known(table), bsv.ProportionalHazards(LATE, table, baseline="weibull", cure="~ x")
    other = bsv.ProportionalHazards("Surv(entry, time, event) ~ z", table.assign(z=-table.x), baseline="weibull")
    halves = Stacked({"a": fit, "b": fit_at(other, TRUTH, 100)}, pd.Series({"a": 0.5, "b": 0.5}))
    for call, message in [
        (lambda: cure.sample_prior(100).power_scale("cure[x]"), r"exp\(cure\[x\]\)"),
        (lambda: halves.hazard_ratio(times=1), "different rows, terms"),
        (lambda: fit.report(tmp_path / "a.html", by="sex"), "not among the model's columns"),
        (lambda: fit.plot_survival(np.append(np.arange(299), np.inf)), "by is infinite"),
        (lambda: fit.concordance(table.assign(event=False)), "no failures"),
        (lambda: bsv.calibrate(bsv.Cox("Surv(time) ~ 1", table), 10), "no parameters"),
        (lambda: bsv.calibrate(known(table, "Interval(time, time + 1) ~ x").model, 10, censor_at=5), "intervals"),
    ]:
        with pytest.raises(bsv.BayesurvError, match=message):
            call()
