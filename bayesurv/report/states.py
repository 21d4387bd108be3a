"""The report of a model of several states."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from bayesurv.checks.fitted import Fitted
from bayesurv.checks.occupancy import (
    FOR_INTERVALS,
    FOR_MEANS,
    Effort,
    Overlay,
    draw_occupancy,
    landmark,
    observed_chances,
    occupancy_overlays,
)
from bayesurv.compositions.composition import Composition, Posteriors
from bayesurv.data.columns import level_name
from bayesurv.errors import ModelError
from bayesurv.numerics import weighted
from bayesurv.numerics.arrays import Array, one_of, read_grid
from bayesurv.prediction.result import Prediction
from bayesurv.reference.comparison import check_engine
from bayesurv.report import methods, parameters
from bayesurv.report.analysis import Analysis, round_times
from bayesurv.report.checking import checks
from bayesurv.report.contents import summary
from bayesurv.report.document import Block, Figure, Line, Paragraph, Passage, Section, Table, attempt
from bayesurv.report.effects import effects
from bayesurv.report.phrases import CREDIBLE, Estimate, counted, in_a_list
from bayesurv.specification.levels import levels_of

_MOST_ROWS = 300
_FAR, _LEAST_GAP = 3.0, 0.02  # in the estimate's standard errors, and as a chance


@dataclass(frozen=True)
class _Compared:
    by: str | None


class StateAnalysis(Analysis):
    """Its ``rows`` are those of the first transition, and ``by`` is the name of a covariate."""

    def __post_init__(self) -> None:
        check_engine(self.engine)
        if self.use is not None:
            raise ModelError("use= is for an accelerated test of one lifetime. Leave it out.")
        if self.by is not None:
            one_of("covariate for by", self.by, self.fit._state_predictor.columns)
        self.table  # noqa: B018 (refuses a mistake in labels, per or benefit)
        if self.has_data and min(self.landmarks[0], self.restricted_to) <= self.start:
            raise ModelError(f"times and horizon must be later than {self.start:g}, where the curves start.")

    @cached_property
    def rows(self) -> Fitted:
        return Fitted.of(Posteriors(Composition(), {"": self.posteriors.first}))

    @cached_property
    def arms(self) -> _Compared:  # type: ignore[override]
        """The stated covariate, or the first that has two to four values."""
        names, specs = self.fit._state_predictor.columns, self.posteriors.specifications
        few = (name for name in names if 2 <= len(levels_of(specs, name) or ()) <= 4)
        return _Compared(self.by if isinstance(self.by, str) else next(few, None))

    @property
    def groups(self) -> None:
        return None

    @cached_property
    def start(self) -> float:
        stays = self.fit.model._composition.stays
        return 0.0 if stays is None else landmark(stays, 0)

    @cached_property
    def landmarks(self) -> Array:
        if self.times is not None:
            return np.unique(read_grid("times", self.times))
        if self.horizon is not None:
            return np.array([self.restricted_to])
        seen = self.fit._state_predictor.seen
        end = float(weighted.quantile(seen.exit, seen.weights, 0.9))
        return round_times(self.start, end if end > self.start else seen.follow_up)

    def overlays(self, times: object, effort: Effort) -> list[Overlay]:
        """The subjects in the first state when the curves start."""
        composition, predictor = self.fit.model._composition, self.fit._state_predictor
        return occupancy_overlays(composition, predictor, None, times, None, self.start, None, effort)


def _overview(analysis: StateAnalysis) -> str:
    model, stays = analysis.fit.model, analysis.fit.model._composition.stays
    words = f"A Bayesian model of {len(model.states)} states ({in_a_list(map(level_name, model.states), 10)})"
    if not analysis.has_data:
        return f"{words} was saved without its data, so there are no counts, curves or checks against them."
    events = counted(model.counts["events"].sum(), "transition")
    subjects = "" if stays is None else f"{counted(stays.weights[stays.first].sum(), 'subject')} with "
    return f"{words} was {'fitted to' if analysis.fitted else 'set up for'} {subjects}{events}."


def _states(analysis: StateAnalysis) -> Passage:
    blocks: list[Block] = [Paragraph(" ".join(analysis.composition.notes()))]
    if analysis.has_data:
        counts = analysis.fit.model.counts.rename_axis("name").reset_index()
        counts["time_at_risk"] = [f"{time:,.0f}" if time >= 1000 else f"{time:.4g}" for time in counts["time_at_risk"]]
        headings = {"name": "Transition", "events": "Events", "time_at_risk": "Time at risk"}
        blocks.append(Table.of_numbers(counts, headings))
        blocks.append(Figure("The states, with the number of each transition", analysis.fit.plot_states, 3.2))
    return Passage([Section("States", blocks)])


def _cells(prediction: Prediction) -> Array:
    """Estimates with their intervals, as an array of row, time and state."""
    texts = [Estimate.of_row(line).text() for _, line in prediction.summary().iterrows()]
    return np.array(texts, dtype=object).reshape(len(prediction.labels), len(prediction.grid), -1)


def _misses(analysis: StateAnalysis, overlay: Overlay) -> list[str]:
    """Where the model lies far outside the estimate's interval."""
    if overlay.observed is None or not analysis.fitted:
        return []
    graph, times = analysis.fit._state_predictor.graph, overlay.predicted.grid
    estimate, se = (observed_chances(overlay.observed, graph, times, name) for name in ("occupancy", "se"))
    draws = overlay.predicted._values.whole()[:, 0]
    gap = np.nan_to_num(np.abs(draws.mean(axis=0) - estimate))
    if not (far := gap > np.maximum(_FAR * np.fmax(se, draws.std(axis=0)), _LEAST_GAP)).any():
        return []
    time, state = np.unravel_index((gap * far).argmax(), gap.shape)
    return [
        f"At {analysis.time(float(times[time]))} the model has {draws[:, time, state].mean():.0%} in "
        f"{level_name(graph.states[state])}, and Aalen–Johansen has {estimate[time, state]:.0%}. Try the other clock, "
        "or a freer baseline."
    ]


def _occupancy(analysis: StateAnalysis) -> Passage:
    if not analysis.predicts:
        return Passage()
    (overlay,), names = (
        analysis.overlays(analysis.landmarks, FOR_INTERVALS),
        [level_name(x) for x in analysis.fit.states],
    )
    cells = _cells(overlay.predicted)[0]
    lines = [Line([analysis.time(time), *own]) for time, own in zip(analysis.landmarks, cells, strict=True)]
    whose = f"the subjects in {names[0]} at {analysis.time(analysis.start)}"
    note = f"Each is the mean chance, with its {CREDIBLE}, of {whose}."
    caption = "The chances of the states"
    if overlay.observed is not None:
        caption += ", under the Aalen–Johansen estimate"
    figure = Figure(caption, analysis.over_time(partial(_draw, analysis)))
    shares = in_a_list((f"{text} for {name}" for name, text in zip(names, cells[-1], strict=True)), 10)
    return Passage(
        [Section("Occupancy", [Table(["", *names], lines, [note]), figure])],
        [f"At {analysis.time(analysis.landmarks[-1])}, the chance of being in a state is {shares}."],
        _misses(analysis, overlay),
    )


def _draw(analysis: StateAnalysis, ax: object) -> None:
    draw_occupancy(analysis.overlays(None, FOR_MEANS), analysis.fit._state_predictor.graph, ax)


def _stays(analysis: StateAnalysis) -> Passage:
    if not analysis.predicts:
        return Passage()
    fit, by, horizon = analysis.fit, analysis.arms.by, analysis.restricted_to
    table: pd.DataFrame = fit._state_predictor.first_rows(0)
    notes = [f"Each is the mean time up to {analysis.time(horizon)}, with its {CREDIBLE}."]
    used = fit._state_predictor.columns + fit._state_predictor.cluster_columns
    if used and len(table[used].drop_duplicates()) > _MOST_ROWS:
        table = table.sample(_MOST_ROWS, random_state=0)
        notes.append(f"Predictions are averaged over {_MOST_ROWS} subjects who were chosen at random.")
    options = {"data": table, "given": analysis.start, "draws": FOR_INTERVALS.draws(fit._state_predictor, table)}
    each = [fit.length_of_stay(horizon=horizon, average=True, **options)]
    if by is not None:
        each += [ask(by, "length_of_stay", horizon, **options) for ask in (fit.standardised, fit.contrast)]
        notes.append(f"The lines for {by} are standardised: they give every subject each value in turn.")
    lines = [Line([str(name), *own[0]]) for one in each for name, own in zip(one.labels, _cells(one), strict=True)]
    return Passage(
        [Section("Time in each state", [Table(["", *map(level_name, fit.states)], lines, [" ".join(notes)])])]
    )


def state_contents(analysis: StateAnalysis) -> Section:
    """As `contents`."""
    topics = {"The table of states": _states, "The table of effects": effects, "The table of occupancy": _occupancy}
    topics["The table of times in each state"] = _stays
    results = [attempt(what, partial(write, analysis)) for what, write in topics.items()]
    sentences = [_overview(analysis), *analysis.composition.notes()]
    for prefix, each in analysis.posteriors.items():
        sentences += methods._model_sentences(each.specification, analysis.composition.label(prefix))
    sentences += [methods._prior_sentence(analysis), *methods._sampling_sentences(analysis)]
    paragraph = Passage([Section("Methods", [Paragraph(" ".join(sentences))])])
    rest = [parameters.main_parameters(analysis), checks(analysis), methods.priors(analysis), paragraph]
    whole = Passage.joined("", [*results, *rest])
    appendix = [methods.model_details(analysis), parameters.appendix(analysis), methods.versions()]
    return Section("", [summary(analysis, whole, _overview(analysis)), *whole.blocks, Section("Appendix", appendix)])
