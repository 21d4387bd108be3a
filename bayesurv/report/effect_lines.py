"""The lines of a table of effects: variables and levels in the user's words, reference levels, and counts."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.compositions.composition import name_of
from bayesurv.data import columns
from bayesurv.data.design import Design
from bayesurv.data.expressions import Scope
from bayesurv.data.factors import Factor
from bayesurv.data.stresses import stress_meaning
from bayesurv.errors import ModelError, unknown_name
from bayesurv.numerics.arrays import Array, one_of, real_number
from bayesurv.prediction.effect_curves import MAIN
from bayesurv.prediction.group_effects import group_sizes
from bayesurv.prediction.posterior import Posterior
from bayesurv.report.curves import described_effects
from bayesurv.report.wording import Wording
from bayesurv.specification import Specification

Line = dict[str, Any]
_ESTIMATES = ("median", "lower", "upper")
_LONGEST_PRODUCT = 5


def wanted_sign(benefit: str) -> int:
    """1 if a later event is good, and −1 if a sooner one is."""
    return 1 if one_of("value of benefit", benefit, ("later", "sooner")) == "later" else -1


def benefit_sign(spec: Specification, on: str, benefit: str) -> int:
    """1 if a positive coefficient of a predictor is good, −1 if it is bad, and 0 if it may be either."""
    wanted = wanted_sign(benefit)
    if on == "cure":
        return wanted
    if on != MAIN or not spec.regression.keeps_order:
        return 0
    return wanted if spec.regression.lengthens_life else -wanted


def chance_of_benefit(prob_positive: float, sign: int) -> float:
    """From the probability that the coefficient exceeds 0."""
    return {1: prob_positive, -1: 1 - prob_positive, 0: np.nan}[sign]


def _pieces(design: Design, name: str) -> list[tuple[Factor, str | None]]:
    """The factors of a design column as its name has them, each with the key in its brackets."""
    origin = design.origins[design.names.index(name)]
    for order in permutations(design.factors[i] for i in origin) if len(origin) <= _LONGEST_PRODUCT else ():
        patterns = (re.escape(str(factor.expression)) + r"(?:\[(.*)\])?" for factor in order)
        if found := re.fullmatch(":".join(patterns), name, re.DOTALL):
            return list(zip(order, found.groups(), strict=True))
    return []


@dataclass(frozen=True, eq=False)
class _Lines:
    """Those of one linear predictor's design. ``form`` turns a column's name into its row of ``effects``."""

    spec: Specification
    design: Design
    form: str
    effects: pd.DataFrame
    sign: int
    wording: Wording
    per: Mapping[str, float]

    def _levels(self, factor: Factor) -> list[Any] | None:
        """Those that get a line each, the reference first."""
        if factor.levels or factor.width > 1:
            return factor.levels if factor.coding == "treatment" else None
        if factor.truth:
            return [False, True]
        usual = self.spec.sample.usual_values.get(name := str(factor.expression))
        return list(usual.levels) if usual and len(usual.levels) == 2 and name not in self.per else None

    def _step(self, factor: Factor) -> float:
        """The change in a number for which its effect is shown."""
        if factor.levels is None and (levels := self._levels(factor)):
            return float(levels[1]) - float(levels[0])
        return self.per.get(str(factor.expression), 1.0)

    def _counts(self, factor: Factor, levels: list[Any] | None) -> list[Line]:
        """Of each level, or of all rows. A subject counts once in each level that it passes through."""
        sample = self.spec.sample
        if sample.kept is None:
            return [{} for _ in levels or [0]]
        codes: Array = np.zeros(len(sample.kept), dtype=int)
        if levels:
            values = Scope(sample.kept, learned=copy.deepcopy(self.design.learned)).evaluate(factor.expression)
            codes = columns.level_codes(values, levels, str(factor.expression), sample.kept.index)
        sizes = group_sizes(sample.observations, codes, len(levels or [0]))
        if sample.subjects is not None:
            first = ~pd.DataFrame({"subject": sample.subjects, "level": codes}).duplicated().to_numpy()
            subjects = np.bincount(codes, sample.observations.copies * first, len(sizes.pop("rows")))
            sizes["subjects"] = subjects.round().astype(int)
        return [dict(zip(sizes, each, strict=True)) for each in zip(*sizes.values(), strict=True)]

    def _estimate(self, name: str, step: float, sign: int) -> Line:
        row = self.effects.loc[self.form.format(name)]
        with np.errstate(over="ignore"):
            values = row[list(_ESTIMATES)].to_numpy(dtype=float)
            values = values**step if row["measure"].endswith("_ratio") else values * step
        fixed = values[1] == values[2]
        return {
            "term": self.form.format(name),
            **row[["measure", "where", "prob_positive"]],
            **dict(zip(_ESTIMATES, values, strict=True)),
            "prob_benefit": chance_of_benefit(row["prob_positive"], 0 if fixed else sign),
        }

    def _level_words(self, factor: Factor, key: str | None) -> str:
        name, levels = str(factor.expression), self._levels(factor)
        if key is not None or levels:
            return self.wording.level(name, key if key is not None else columns.level_name((levels or [])[1]))
        return f"per {self.per[name]:g}" if name in self.per else "per unit"

    def _of_factor(self, factor: Factor, names: list[str], levels: list[Any]) -> Iterator[Line]:
        name, lines = str(factor.expression), [self._estimate(own, self._step(factor), self.sign) for own in names]
        measure = lines[0]["measure"]
        term = self.form.format(f"{name}[{columns.level_name(levels[0])}]")
        reference = {"term": term, "measure": measure, "median": float(measure.endswith("_ratio")), "reference": True}
        for line, level, counts in zip([reference, *lines], levels, self._counts(factor, levels), strict=True):
            words = {"variable": self.wording.variable(name), "level": self.wording.level(name, level)}
            yield line | words | counts

    def _of_stress(self, factor: Factor, name: str, meaning: str) -> Line:
        line = self._estimate(name, 1, 0) | {"variable": self.wording.variable(name), "measure": meaning}
        return line | {key: np.log(line[key]) for key in _ESTIMATES} | self._counts(factor, None)[0]

    def _of_column(self, name: str, every: list[list[tuple[Factor, str | None]]]) -> Line:
        """Of a number, a contrast or an interaction. ``every`` has the pieces of all its term's columns."""
        if not (pieces := _pieces(self.design, name)):
            return self._estimate(name, 1, 0) | {"variable": name}
        if self.form == "{}" and self.spec.regression.stretches_time and (meaning := stress_meaning(name)):
            return self._of_stress(pieces[0][0], name, meaning)
        # A factor whose reference level has a column too only says where the effect of the others holds.
        whole = {
            f.expression.key for own in every for f, key in own if f.levels and key == columns.level_name(f.levels[0])
        }
        compared = [factor for factor, _ in pieces if factor.expression.key not in whole]
        is_effect = len(compared) == 1 and compared[0].coding == "treatment"
        line = self._estimate(name, math.prod(self._step(factor) for factor, _ in pieces), self.sign * is_effect)
        line["variable"] = " × ".join(self.wording.variable(str(factor.expression)) for factor, _ in pieces)
        line["level"] = " × ".join(self._level_words(factor, key) for factor, key in pieces)
        return line | (self._counts(pieces[0][0], None)[0] if len(pieces) == 1 and pieces[0][1] is None else {})

    def __iter__(self) -> Iterator[Line]:
        terms: dict[frozenset[int], list[str]] = {}
        for name, origin in zip(self.design.names, self.design.origins, strict=True):
            if self.form.format(name) in self.effects.index:
                terms.setdefault(origin, []).append(name)
        for origin, names in terms.items():
            factor = self.design.factors[min(origin)]
            if len(origin) == 1 and (levels := self._levels(factor)) and len(names) == len(levels) - 1:
                yield from self._of_factor(factor, names, levels)
            else:
                every = [_pieces(self.design, name) for name in names]
                yield from (self._of_column(name, every) for name in names)


def _part_lines(
    posterior: Posterior, wording: Wording, per: Mapping[str, float], benefit: str, ci_prob: float
) -> list[Line]:
    spec, (effects, curves) = posterior.specification, described_effects(posterior, ci_prob)
    predictors, lines = spec.hazard.predictors, []
    for on, form, predictor in ((MAIN, "{}", predictors.eta), ("cure", "cure[{}]", predictors.cure)):
        if predictor is not None:
            sign = benefit_sign(spec, on, benefit)
            lines += [line | {"on": on} for line in _Lines(spec, predictor.design, form, effects, sign, wording, per)]
    for term, row in effects.drop([line["term"] for line in lines], errors="ignore").iterrows():
        on = "cure" if str(term).startswith("cure[") and predictors.cure is not None else MAIN
        lines.append({"term": term, **row, "variable": wording.variable(str(term)), "on": on})
    for term, row in curves.iterrows():
        chance = chance_of_benefit(row["prob_positive"], benefit_sign(spec, row["on"], benefit))
        lines.append({"term": term, **row, "variable": wording.variable(row["variable"]), "prob_benefit": chance})
    for line in lines:
        line["where"] = wording.within(line.get("where", ""))
        if predictors.cure is not None and line["on"] in (MAIN, "cure"):
            name = line["measure"].removeprefix("cure_")
            line["measure"] = f"cure_{name}" if line["on"] == "cure" else f"uncured_{name}"
        if predictors.background is not None and line["on"] == MAIN and line["measure"].endswith("_ratio"):
            line["measure"] = f"excess_{line['measure']}"
    return sorted(lines, key=lambda line: line["on"] != MAIN)


def _read_steps(specs: list[Specification], per: object) -> dict[str, float]:
    if not isinstance(per := {} if per is None else per, Mapping):
        raise ModelError("per must be a dict of steps, as in {'age': 10}.")
    factors = (factor for spec in specs for each in spec.sample.predictors.every for factor in each.design.factors)
    numbers = [str(f.expression) for f in factors if not f.levels and not f.truth and f.width == 1]
    if unknown := [name for name in per if name not in numbers]:
        raise ModelError(unknown_name("numeric term in per", unknown[0], dict.fromkeys(numbers)))
    formulas = (spec.sample.design.formula for spec in specs)
    if timed := [name for own in formulas for call in own.calls for name in map(str, call.main_effects) if name in per]:
        raise ModelError(f"The effect of {timed[0]!r} has several parts. Scale it in the formula, as in I(x / 10).")
    return {name: real_number(f"per[{name!r}]", step, positive=True) for name, step in per.items()}


def effect_lines(
    posteriors: Mapping[str, Posterior], wording: Wording, per: object, benefit: str, ci_prob: float
) -> pd.DataFrame:
    """The `PaperTable.numbers` of a fit. See `Fit.table` for the arguments."""
    specs = [posterior.specification for posterior in posteriors.values()]
    steps, lines = _read_steps(specs, per), []
    for prefix, posterior in posteriors.items():
        part = {"cause": wording.variable(name_of(prefix))} if prefix else {}
        own = _part_lines(posterior, wording, steps, benefit, ci_prob)
        lines += [line | part | {"term": prefix + line["term"]} for line in own]
    if not lines:
        raise ModelError("This model has no covariates, so it has no effects to show. summary() has its parameters.")
    return pd.DataFrame(lines).set_index("term").drop(columns="on")
