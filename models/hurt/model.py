"""Hurt's joint model of lifetime and censoring time."""

import bayesurv as bsv


def build() -> bsv.CompetingRisks:
    gehan, events = bsv.datasets.load("gehan"), {"relapse": "cens == 1", "censoring": "cens == 0"}
    formulas = {cause: f"Surv(time, {event}) ~ 1" for cause, event in events.items()}
    return bsv.CompetingRisks(
        {k: bsv.ProportionalHazards(f, gehan, baseline="exponential") for k, f in formulas.items()}
    )
