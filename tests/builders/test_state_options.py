"""Models of several states, together with borrowing, life tables and covariates that a prediction cannot hold."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from tests.states import ILLNESS, RECOVERY, SPAN, bosms3, parametric, recoveries, states_at

RATES = bsv.LifeTable(pd.DataFrame({"age": np.arange(110), "rate": 0.01}), age="age")


def tally(table):
    """For each transition, its events and its time at risk."""
    exposure = (table.stop - table.start).groupby(table.state).sum()
    return np.array([[((table.state == a) & (table.to == b)).sum(), exposure[a]] for a, b in RECOVERY])


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_each_transition_borrows_from_its_own_stays(clock):
    # Under a power prior of weight w, a constant rate has its maximum at (d + w·d0)/(T + w·T0).
    trial, earlier = recoveries(30), recoveries(40, seed=1, shape=2).assign(event=True)
    model = parametric(trial, baseline="exponential", clock=clock, borrow=bsv.PowerPrior(earlier, weight=0.4))
    events, exposure = (tally(trial) + 0.4 * tally(earlier)).T
    assert_allclose(model.mle().table.estimate[[f"{a}->{b}::rate" for a, b in RECOVERY]], events / exposure, rtol=1e-4)


def test_a_fit_that_borrows_and_shares_predicts_and_is_saved(tmp_path):
    earlier = recoveries(40, seed=1)
    options = {"baseline": "exponential", "shared": "x", "borrow": bsv.PowerPrior(earlier, weight=0.5)}
    fit = parametric(recoveries(30), "x", **options).fit(400, random_seed=1)
    fit.save(tmp_path / "fit.nc")
    again = bsv.load_fit(tmp_path / "fit.nc")
    assert again.transitions["well", "ill"].borrowed_events() == tally(earlier)[0, 0] / 2
    assert_allclose(*(each.occupancy({"x": 1}, 2, draws=20).draws for each in (fit, again)))
    with pytest.raises(bsv.ModelError, match="Ask a transition's own fit"):
        fit.borrowed_events()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"background": RATES}, "Give it only to those into death"),
        ({"clock": "reset", "overrides": {ILLNESS[2]: {"background": RATES}}}, "too young"),
        (
            {"clock": "reset", "overrides": {ILLNESS[2]: {"formula": "~ varying(x, form='linear', since=w)"}}},
            "since=w counts from time 0",
        ),
        ({"overrides": {ILLNESS[2]: {"formula": "Surv(12 * start, 12 * stop) ~ 1"}}}, "All transitions have the times"),
        ({"overrides": {ILLNESS[2]: {"model": bsv.Cox}}}, "Cox takes no baseline="),
        ({"prior": {}}, "Did you mean 'priors'"),
        ({"borrow": bsv.PowerPrior(bosms3().query("state == 'well'"))}, "No historical row is in the state 'ill'"),
        ({"borrow": bsv.PowerPrior(bosms3().drop(columns="start"))}, "In the historical table: Unknown column"),
        ({"borrow": bsv.PowerPrior(pd.concat([bosms3()] * 2))}, "In the historical table: Rows overlap"),
    ],
)
def test_what_would_be_on_the_wrong_clock_or_rows_is_refused(options, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        parametric(bosms3().assign(age=50, w=0, x=lambda d: d.id % 2), **options)


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_the_time_of_entry_to_a_state_is_not_known_beforehand(clock):
    table = bosms3().assign(onset=lambda d: 12 * d.groupby("id").start.transform("max"))
    model = parametric(table, baseline="exponential", clock=clock, overrides={ILLNESS[2]: {"formula": "~ onset"}})
    values = {"well->ill::": {"rate": 1}, "well->dead::": {"rate": 1}, "ill->dead::": {"rate": 0.5, "coef": 0.1}}
    fit = states_at(model, [values[prefix] for prefix in model._specifications])
    with pytest.raises(bsv.ModelError, match="'onset' is the time at which 'ill' was entered"):
        fit.occupancy(times=5, average=True)
    ill = fit.occupancy({"onset": 12}, 3, start="ill", given=1).for_state("ill")
    assert_allclose(ill.draws, np.exp(-2 * 0.5 * np.exp(1.2)), rtol=1e-4)


def test_a_figure_of_many_kinds_of_subject_takes_few_draws(monkeypatch):
    table = bosms3().assign(x=lambda d: np.sin(d.id))
    model = bsv.MultiState.from_rows(f"{SPAN} ~ x", table, model=bsv.ProportionalHazards, baseline="exponential")
    fit, drawn = states_at(model, [{"rate": 0.2, "coef": 0.1}] * 3, copies=1000), []
    monkeypatch.setattr("bayesurv.fit.multi_state.draw_occupancy", lambda overlays, *_: drawn.extend(overlays))
    fit.plot_occupancy(times=[1, 2])
    assert drawn[0].predicted.draws.size / 6 * table.id.nunique() <= 6000
