"""Medians, survival at landmark times and restricted means, for each arm and against the first."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayesurv.drawing.bands import draw_band, finish
from bayesurv.numerics.arrays import Array
from bayesurv.report.analysis import Analysis
from bayesurv.report.document import Block, Figure, Line, Passage, Section, Table
from bayesurv.report.lives import is_life_test
from bayesurv.report.phrases import CREDIBLE, Estimate, in_a_list

_POINTS_DRAWN, _DRAWS_DRAWN = 31, 100


@dataclass(frozen=True)
class Outcome:
    """The draws of one quantity in each arm. A chance is shown in percent, and a time only up to its ``limit``."""

    name: str
    draws: Sequence[Array]
    chance: bool = False
    limit: float = math.inf

    def estimate(self, arm: int, unit: str = "") -> str:
        """With its interval."""
        estimate = Estimate.of_draws(self.draws[arm])
        return estimate.percent() if self.chance else estimate.text(unit, self.limit)

    def difference(self, arm: int, unit: str = "") -> str:
        """From the first arm, draw by draw; nothing if either arm's interval passes the limit."""
        if any(Estimate.of_draws(self.draws[k]).upper > self.limit for k in (0, arm)):
            return ""
        with np.errstate(invalid="ignore"):
            differences = (self.draws[arm] - self.draws[0]) * (100 if self.chance else 1)
        return Estimate.of_draws(differences[~np.isnan(differences)]).aligned(unit)


def _survival(analysis: Analysis) -> str:
    """What the curves are called."""
    if analysis.posteriors.first.specification.hazard.predictors.background is not None:
        return "net survival"
    return "event-free survival" if analysis.rows.recurs else "survival"


def _at_landmarks(analysis: Analysis) -> Iterator[list[Outcome]]:
    """Survival at each time, or else each cause's incidence at each time."""
    causes, times = analysis.rows.names, analysis.landmarks
    if len(causes) == 1:
        each = analysis.curves.predicted("survival", times)
        name = _survival(analysis).capitalize()
        yield [Outcome(f"{name} at {analysis.time(t)}", [x[:, j, 0] for x in each], True) for j, t in enumerate(times)]
        return
    each = analysis.curves.predicted("cumulative_incidence", times)
    for k, cause in enumerate(map(analysis.wording.variable, causes)):
        name = f"Cumulative incidence of {cause} by"
        yield [Outcome(f"{name} {analysis.time(t)}", [x[:, j, k] for x in each], True) for j, t in enumerate(times)]


def _median(analysis: Analysis) -> Outcome:
    name = "Median time to the first event" if _several_events(analysis) else f"Median {_survival(analysis)} time"
    return Outcome(name, analysis.curves.median(), limit=analysis.rows.seen.follow_up)


def _restricted_mean(analysis: Analysis) -> Outcome:
    span = f"from {analysis.time(analysis.start)} " if analysis.start else ""
    span += f"to {analysis.time(analysis.restricted_to)}"
    name = "Restricted mean event-free time" if _several_events(analysis) else f"Restricted mean {_survival(analysis)}"
    return Outcome(f"{name} {span}", analysis.curves.restricted_mean(analysis.restricted_to))


def _cured(analysis: Analysis) -> list[Outcome]:
    if len(specs := analysis.posteriors.specifications) > 1 or specs[0].hazard.predictors.cure is None:
        return []
    return [Outcome("Cured share", [x[:, 0, 0] for x in analysis.curves.predicted("cure_fraction")], True)]


def _several_events(analysis: Analysis) -> bool:
    return analysis.rows.recurs or len(analysis.rows.names) > 1


def _table(analysis: Analysis, outcomes: Sequence[Outcome]) -> Table:
    arms, header = analysis.arms, ["", f"Estimate ({CREDIBLE})"]
    lines = []
    for outcome in outcomes:
        name = f"{outcome.name}, in {analysis.unit}" if analysis.unit and not outcome.chance else outcome.name
        for k, arm in enumerate(arms.names):
            difference = [outcome.difference(k) if k else "reference"] if arms.compared else []
            lines.append(Line([arm or name, outcome.estimate(k), *difference], name if arm else ""))
    notes, follow_up = analysis.curve_notes, analysis.rows.seen.follow_up
    if arms.compared:
        header.append(f"Difference ({CREDIBLE})")
        notes.append("Differences of percentages are in percentage points.")
    if any(Estimate.of_draws(x).upper > outcome.limit for outcome in outcomes for x in outcome.draws):
        notes.append(f"“Not reached” is later than the end of follow-up, at {analysis.time(follow_up)}.")
    return Table(header, lines, [" ".join(notes)])


def _subject(outcome: Outcome) -> str:
    return f"The estimated {outcome.name[0].lower()}{outcome.name[1:]}"


def _levels_sentence(analysis: Analysis, outcome: Outcome) -> str:
    """An outcome in which the model does not let the arms differ is given once."""
    if all(np.array_equal(draws, outcome.draws[0]) for draws in outcome.draws):
        return f"{_subject(outcome)} is {outcome.estimate(0)}."
    each = (f"{outcome.estimate(k)} for {arm}" for k, arm in enumerate(analysis.arms.names))
    return f"{_subject(outcome)} is {in_a_list(each)}."


def _difference_sentence(analysis: Analysis, outcome: Outcome) -> str:
    first, *others = analysis.arms.names
    each = (f"{outcome.difference(k, analysis.unit)} for {arm}" for k, arm in enumerate(others, 1))
    return f"Against {first}, the difference in {outcome.name.lower()[0]}{outcome.name[1:]} is {in_a_list(each)}."


def _cautions(analysis: Analysis) -> list[str]:
    latest = max(analysis.landmarks[-1], analysis.restricted_to)
    specs, findings = analysis.posteriors.specifications, []
    changing = list(dict.fromkeys(name for spec in specs for name in spec.sample.changing_columns))
    if changing and not analysis.accelerated_test:
        findings.append(
            f"The curves hold {in_a_list(changing)} fixed, which changed over time in the data. So they are not the "
            "survival that these subjects had."
        )
    end = min(spec.evidence_end(follow_up=spec.sample.follow_up_of(spec.sample.encoded.stratum)) for spec in specs)
    if latest > end:
        some = end < min(spec.evidence_end() for spec in specs)
        where, there = (" in some strata", " there") if some else ("", "")
        findings.append(
            f"Follow-up ended at {analysis.time(end)}{where}, so the data say nothing{there} of "
            f"{analysis.time(latest)} itself."
        )
    return findings


def _draw_arms(analysis: Analysis, ax: Any) -> None:
    causes, times = analysis.rows.names, np.linspace(analysis.start, analysis.rows.seen.follow_up, _POINTS_DRAWN)
    quantity, draws = (
        "survival" if len(causes) == 1 else "cumulative_incidence",
        min(_DRAWS_DRAWN, analysis.posteriors.first.count),
    )
    for arm, own in zip(analysis.arms.names, analysis.curves.predicted(quantity, times, draws=draws), strict=True):
        for k, cause in enumerate(map(analysis.wording.variable, causes)):
            bands = np.quantile(own[..., k], [0.025, 0.5, 0.975], axis=0)
            draw_band(ax, ": ".join(filter(None, [arm, cause])), times, bands)
    finish(ax, "time", quantity.replace("_", " "))


def _figure(analysis: Analysis) -> list[Block]:
    """The estimate from the data counts deaths from the background hazard, which may be known only at a row's end."""
    backgrounds = [spec.hazard.predictors.background for spec in analysis.posteriors.specifications]
    if any(each is not None and not each.known_throughout for each in backgrounds):
        return []
    if analysis.curves.slow and analysis.curves.thinned:
        return [
            Figure("The table's curves, with 95% credible bands", analysis.over_time(partial(_draw_arms, analysis)))
        ]
    caption = "The model's curves for the fitted rows as they were observed, over the estimate from the data alone"
    caption += ", for deaths from all causes" if any(backgrounds) else ""
    return [Figure(caption, analysis.over_time(partial(analysis.fit.plot_survival, analysis.groups)), 4.6)]


def outcomes(analysis: Analysis) -> Passage:
    """A life test has its median among its B-lives, and an accelerated one a restricted mean only on request."""
    if not analysis.predicts:
        return Passage()
    curves, cured = list(_at_landmarks(analysis)), _cured(analysis)
    medians = [] if is_life_test(analysis) else [_median(analysis)]
    means = [] if analysis.accelerated_test and analysis.horizon is None else [_restricted_mean(analysis)]
    shown, sentences = [*medians, *(outcome for curve in curves for outcome in curve), *cured, *means], []
    if analysis.rows.seen.events and not analysis.accelerated_test:
        quoted = [*(curve[-1] for curve in curves), *cured]
        sentences = [_levels_sentence(analysis, outcome) for outcome in quoted]
    if analysis.arms.compared and len(curves) == 1:
        sentences.append(_difference_sentence(analysis, means[0]))
    title = "Survival" if len(curves) == 1 else "Cumulative incidence"
    section = Section(title, [_table(analysis, shown), *_figure(analysis)])
    return Passage([section], [" ".join(sentences)], _cautions(analysis))
