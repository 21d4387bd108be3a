"""Shows a smooth, a spline or a polynomial as a curve, since its coefficients mean little one by one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.compositions.composition import stacked
from bayesurv.drawing.bands import axes, finish_effect
from bayesurv.errors import BayesurvError
from bayesurv.numerics.arrays import Array
from bayesurv.prediction.effect_curves import MAIN, Effect, EffectCurve, predictors_by_name, value_text
from bayesurv.prediction.posterior import Posterior
from bayesurv.prediction.result import Prediction
from bayesurv.prediction.single_model import ModelPredictor
from bayesurv.report.conditions import conditions
from bayesurv.specification import Specification
from bayesurv.terms.predictor import LinearPredictor

_MOST_TICKS = 500


def _curve_coefficients(predictor: LinearPredictor) -> dict[str, list[str]]:
    """By column of the table. In the design, a factor of several numeric columns is a basis."""
    design, found = predictor.design, dict[str, list[str]]()
    for name, origin in zip(design.names, design.origins, strict=True):
        for basis in (design.factors[i] for i in origin if design.factors[i].width > 1):
            for column in basis.expression.columns:
                found.setdefault(column, []).append(name)
    for term in predictor.terms:
        for column, names in term.curve_coefficients().items():
            found.setdefault(column, []).extend(names)
    return found


def curved_effects(spec: Specification) -> dict[Effect, list[str]]:
    """The effects that are shown as curves, each with the rows of ``effects()`` whose place it takes."""
    found = {}
    for on, predictor in predictors_by_name(spec).items():
        for column, names in _curve_coefficients(predictor).items():
            if (effect := Effect(spec, column, on)).usual is not None and not effect.obstacle:
                found[effect] = [name if on == MAIN else f"{on}[{name}]" for name in names]
    return found


def smoothed_over_time(spec: Specification) -> list[str]:
    """The design columns whose effects change with time in a way that no coefficient shows."""
    terms = [term for term in spec.hazard.predictors.eta.terms if term.varies and not term.coefficient_names()]
    return [name for term in terms for name in term.column_names() if name in spec.terms]


def _settings(effect: Effect, at: Any) -> list[Any]:
    """``at``, once for each level of the first covariate that has a few, changes the curve, and is not given."""
    if at is None or isinstance(at, Mapping):
        for name in effect.partners:
            if name not in (at or {}) and (usual := effect.spec.sample.usual_values.get(name)) and usual.levels:
                return [{**(at or {}), name: level} for level in usual.levels]
    return [at]


def _lines(prediction: Prediction, labels: list[str], ci_prob: float) -> pd.DataFrame:
    """As in ``effects()``."""
    measure = prediction.quantity
    table = prediction.summary(ci_prob)[["median", "lower", "upper"]].set_axis(pd.Index(labels, name="term"))
    table.insert(0, "measure", measure)
    return table.assign(prob_positive=np.ravel(prediction.probability(above=float(measure.endswith("_ratio")))))


def _curve_lines(posterior: Posterior, effect: Effect, ci_prob: float) -> Iterator[pd.DataFrame]:
    assert effect.usual is not None
    usual, where = effect.usual, "" if effect.on == MAIN else f"{effect.on}: "
    values = sorted({*(usual.levels or usual.quantiles)} - {usual.typical} or {*usual.ends} - {usual.typical})
    for at in _settings(effect, None):
        curve = effect.curve(posterior, None, values, None, at, None)
        rest = f" vs {value_text(usual.typical)}" + (f" ({curve.held})" if curve.held else "")
        lines = _lines(curve, [f"{where}{effect.column} {value_text(value)}{rest}" for value in values], ci_prob)
        levels = [f"{value_text(value)} vs {value_text(usual.typical)}" for value in values]
        yield lines.assign(variable=effect.column, level=levels, where=curve.held and f"at {curve.held}", on=effect.on)


def _time_lines(posterior: Posterior, ci_prob: float) -> Iterator[pd.DataFrame]:
    if names := smoothed_over_time(spec := posterior.specification):
        times = sorted({float(f"{time:.3g}") for time in spec.hazard.landmarks[2:-1:2]})  # every other decile
        ratios = ModelPredictor(posterior, None).hazard_ratio(names, times)
        lines = _lines(ratios, [f"{name} at time {time:g}" for name in names for time in times], ci_prob)
        moments = [f"at time {time:g}" for time in times] * len(names)
        yield lines.assign(variable=np.repeat(names, len(times)), level="", where=moments, on=MAIN)


def described_effects(posterior: Posterior, ci_prob: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of ``effects()`` that are no part of a curve, and rows like them for a few points on each curve.

    Both say ``where`` they hold. The points have their ``variable`` and ``level`` too, and what they are ``on``.
    A curve that has no value at the other covariates' typical ones, as when those make no stratum, keeps its rows.
    """
    effects, lines = posterior.effects(ci_prob), []
    for effect, names in curved_effects(posterior.specification).items():
        try:
            lines += list(_curve_lines(posterior, effect, ci_prob))
        except BayesurvError:
            continue
        effects = effects.drop(names, errors="ignore")
    lines += _time_lines(posterior, ci_prob)
    held = conditions(posterior.specification)
    effects = effects.assign(where=[held.get(term, "") for term in effects.index])
    return effects, pd.concat(lines) if lines else effects.iloc[:0]


def split_effects(posterior: Posterior, ci_prob: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The same two with the columns of ``effects()``. A label says where an effect holds, if not everywhere."""
    effects, curves = described_effects(posterior, ci_prob)
    labels = [f"{term} {where}".rstrip() for term, where in effects.pop("where").items()]
    return effects.set_axis(pd.Index(labels, name="term")), curves[effects.columns]


def shown_effects(posteriors: Mapping[str, Posterior], ci_prob: float = 0.95) -> pd.DataFrame:
    """Both of those in one table, for all the parts of a fit."""
    each = {prefix: split_effects(posterior, ci_prob) for prefix, posterior in posteriors.items()}
    return stacked({prefix: pd.concat(both) if len(both[1]) else both[0] for prefix, both in each.items()})


def _ticks(effect: Effect, curve: EffectCurve) -> Array:
    """Where the fitted rows lie along the curve. Those too close to tell apart share one."""
    if (table := effect.spec.sample.kept) is None:
        return np.zeros(0)
    values, low, high = table[effect.column].to_numpy(dtype=float), curve.labels.min(), curve.labels.max()
    values = values[(values >= low) & (values <= high)]
    return values[np.unique(np.digitize(values, np.linspace(low, high, _MOST_TICKS)), return_index=True)[1]]


def draw_effect_curves(
    posterior: Posterior,
    effect: Effect,
    ax: Any,
    *,
    values: object = None,
    reference: object = None,
    at: object = None,
    time: object = None,
    ci_prob: float = 0.95,
) -> Any:
    """See `Fit.plot_effect`."""
    curves = [effect.curve(posterior, None, values, reference, each, time) for each in _settings(effect, at)]
    bands = [curve.summary(ci_prob) for curve in curves]
    ax = axes(ax)
    for curve in curves:
        curve.plot(ax, ci_prob)
    medians = np.concatenate([band["median"] for band in bands])
    return finish_effect(ax, effect.measure.endswith("_ratio"), medians, _ticks(effect, curves[0]))
