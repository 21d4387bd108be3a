"""Reads the ``quantity=`` of a sensitivity analysis: parameters, effects, any prediction, or evidence."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesurv.checks.evidence import LogEstimate
from bayesurv.compositions.composition import Posteriors
from bayesurv.errors import ModelError, unknown_name
from bayesurv.numerics.arrays import Array
from bayesurv.prediction.result import Prediction

_MOST = 1000
_ERRORS = 4001


def parameters(posteriors: Posteriors) -> dict[str, Array]:
    """Every element of ``summary()``, as an array of chain and draw."""
    return {
        prefix + name: values
        for prefix, each in posteriors.items()
        for name, values in zip(each.specification.element_names, np.moveaxis(each.elements(), 2, 0), strict=True)
    }


def effects(posteriors: Posteriors) -> dict[str, Array]:
    """Every term's effect, on the scale of ``effects()``. The odds ratio of being cured is ``exp(cure[x])``."""
    every, found = parameters(posteriors), {}
    with np.errstate(over="ignore"):
        for prefix, spec in ((prefix, each.specification) for prefix, each in posteriors.items()):
            for term in spec.terms:
                found[prefix + term] = (np.exp if spec.priors.ratios else np.asarray)(every[f"{prefix}coef[{term}]"])
            for name in (f"{prefix}cure[{term}]" for term in spec.hazard.predictors.cure_effects):
                found[f"exp({name})"] = np.exp(every[name])
    return found


def read_quantity(
    fit: Any, posteriors: Posteriors, quantity: Any, name: str | None = None, *, by_draw: bool = True
) -> dict[str, Array]:
    """Named arrays of chain and draw.

    ``quantity`` is a term, for its effect; a name in ``summary()``; a function from the fit to a `Prediction`; or a
    list or a dict of those. Unless values are needed ``by_draw``, it may also be ``"log_evidence"``, or a function that
    gives that or a Bayes factor. Their values then show the Monte Carlo error.
    """
    if isinstance(quantity, Mapping | list | tuple):
        pairs = quantity.items() if isinstance(quantity, Mapping) else ((None, each) for each in quantity)
        found = [
            item for key, each in pairs for item in read_quantity(fit, posteriors, each, key, by_draw=by_draw).items()
        ]
        if not found or len(dict(found)) < len(found):
            raise ModelError("The quantities need distinct names. Give them as a dict.")
        return dict(found)
    if isinstance(quantity, str) and quantity == "log_evidence":
        return read_quantity(fit, posteriors, lambda each: each.log_evidence(), name, by_draw=by_draw)
    if isinstance(quantity, str):
        if quantity not in (known := parameters(posteriors) | effects(posteriors)):
            raise ModelError(unknown_name("quantity", quantity, known))
        if f"exp({quantity})" in known and "cure[" in quantity:
            raise ModelError(
                f"{quantity!r} is an odds ratio in effects() and its logarithm in summary(). For the odds ratio, ask "
                f"for {f'exp({quantity})'!r}."
            )
        return {quantity if name is None else str(name): known[quantity]}
    prediction = quantity(fit) if callable(quantity) else quantity
    if isinstance(prediction, LogEstimate) and by_draw:
        raise ModelError("Evidence is one number for a whole fit, and has no posterior. Use prior_sensitivity.")
    if isinstance(prediction, LogEstimate) and callable(quantity):
        return {prediction.name if name is None else str(name): prediction.errors(_ERRORS)[None]}
    if not isinstance(prediction, Prediction) or prediction._origin is not fit._origin:
        raise ModelError(
            "quantity must be a term, a parameter, or a function from a fit to one of its predictions, as in "
            "lambda fit: fit.median(new_rows)."
        )
    values = prediction.draws.to_numpy()
    if (values := values.reshape(*values.shape[:2], -1)).shape[2] > _MOST:
        raise ModelError(f"The quantity has {values.shape[2]:,} values, and may have {_MOST:,}. Try average=True.")
    cells = {key: labels for key, labels in prediction._cells().items() if len(set(labels)) > 1}
    stem = prediction.quantity if name is None else str(name)
    where = [", ".join(f"{key}={labels[k]}" for key, labels in cells.items()) for k in range(values.shape[2])]
    labels = [f"{stem}[{text}]" if text else stem for text in where]
    unique = len(set(labels)) == len(labels)
    return {label if unique else f"{label} #{k + 1}": values[..., k] for k, label in enumerate(labels)}
