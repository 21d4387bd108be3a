"""R's recorded answers, and the bayesurv models that they answer."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import bayesurv as bsv

BUILDERS = {"aft": bsv.AcceleratedFailureTime, "ph": bsv.ProportionalHazards, "po": bsv.ProportionalOdds}


def answers(name):
    return json.loads((Path(__file__).parent / f"{name}.json").read_text())


def turbine_inspections():
    turbine = bsv.datasets.load("turbine")
    cracked = pd.DataFrame({"lower": np.nan, "upper": turbine.hours, "wheels": turbine.failed})
    sound = pd.DataFrame({"lower": turbine.hours, "upper": np.nan, "wheels": turbine.inspected - turbine.failed})
    return pd.concat([cracked, sound])


@cache
def parametric_model(data, model, baseline):
    formula, weights = {
        "lung": ("Surv(time, status == 2) ~ age + sex", None),
        "veteran": ("Surv(time, status) ~ trt + celltype + karno", None),
        "bcdeter": ("Interval(lower, upper) ~ treat", None),
        "channing": ("Surv(ageentry, age, death) ~ gender", None),
        "turbine": ("Interval(lower, upper) ~ 1", "wheels"),
        "aids": ("Surv(induct, observed_by=8 - infect) ~ 1", None),
    }[data]
    table = turbine_inspections() if data == "turbine" else bsv.datasets.load(data)
    if data == "channing":
        table = table[table.ageentry < table.age]
    if data == "aids":
        table = table[table.adult == 0]
    return BUILDERS[model](formula, table, baseline=baseline, weights=weights)


def hazards_case(name):
    """The formula, table and options of a case in semiparametric.R."""
    lung = "Surv(time, status == 2) ~ age + sex"
    formula = {
        "lung": lung,
        "veteran": "Surv(time, status) ~ trt + celltype + karno",
        "colon": "Surv(time, status) ~ rx + sex + age + node4 + obstruct",
        "heart": "Surv(start, stop, event) ~ age + year + surgery + transplant",
        "gehan": "Surv(time, cens) ~ treat",
        "veteran_strata": "Surv(time, status) ~ trt + karno + strata(celltype)",
        "heart_strata": "Surv(start, stop, event) ~ age + transplant + strata(surgery)",
        "gehan_pairs": "Surv(time, cens) ~ treat + strata(pair)",
        "lung_offset": "Surv(time, status == 2) ~ sex + offset(age / 50)",
        "lung_weights": lung,
    }[name]
    table = bsv.datasets.load(name.partition("_")[0])
    if name == "lung_weights":
        return formula, table.assign(copies=1 + np.arange(1, 229) % 3), {"weights": "copies"}
    return formula, table[table.etype == 2] if name == "colon" else table, {"subject": "id"} if "heart" in name else {}


def mgus2():
    """The time to progression or death, whichever came first."""
    table = bsv.datasets.load("mgus2")
    cause = np.select([table.pstat == 1, table.death == 1], ["progression", "death"], "censored")
    return table.assign(time=table.ptime.where(table.pstat == 1, table.futime), cause=cause)
