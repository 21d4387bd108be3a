"""Finds the funnels of a posterior: blocks of standard normal scores that act only when multiplied by one scale."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesurv.inference.hamiltonian.guides import Elements
from bayesurv.inference.target import Target
from bayesurv.numerics.arrays import Array

_MOST_SCALES_IN_VARIABLE = 8
_SWITCHED_OFF = -25.0  # on the scale of logarithms
_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Funnel:
    """The coordinate of the scale's logarithm, and those of the scores."""

    scale: int
    scores: Array


def _candidates(target: Target) -> list[int]:
    pieces = target.split(np.arange(target.start.size))
    return [axis for piece in pieces if piece.size <= _MOST_SCALES_IN_VARIABLE for axis in piece.ravel().tolist()]


def find_funnels(target: Target, guided: Sequence[Elements] = ()) -> list[Funnel]:
    """By trial, so that those of a user's own terms and priors are found too.

    With its scale near 0, a score feels only its prior. With the scale doubled and the scores halved, the effects are
    as they were, so the rest of a score's gradient doubles. Scores that are ``guided`` are straight already, so
    their scales' funnels are empty.
    """
    point = target.start + np.random.default_rng(0).uniform(0.05, 0.1, target.start.size)

    def beyond_prior(x: Array) -> Array:
        return np.asarray(target.gradients(x[None])[0] + x)

    usual, funnels = beyond_prior(point), []
    available = np.abs(usual) > 0
    for each in guided:
        available[each.coordinates] = False
    for scale in _candidates(target):
        if any(each.is_scale(point, scale) for each in guided):
            funnels.append(Funnel(scale, np.zeros(0, dtype=int)))
            available[scale] = False
            continue
        moved = point.copy()
        moved[scale] += _SWITCHED_OFF
        scores = available & (np.abs(beyond_prior(moved)) < _TOLERANCE)
        if not (available[scale] and scores.any()):
            continue
        moved = np.where(scores, point / 2, point)
        moved[scale] += math.log(2)
        if np.allclose(beyond_prior(moved)[scores], 2 * usual[scores], _TOLERANCE, _TOLERANCE):
            funnels.append(Funnel(scale, np.flatnonzero(scores)))
            available &= ~scores
            available[scale] = False
    return funnels
