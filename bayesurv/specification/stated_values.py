"""Reads parameter values that a user states under the names of ``summary()``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.errors import ModelError, listing, unknown_name
from bayesurv.hazards.parameters import Link, Parameter, element_names
from bayesurv.numerics.arrays import Array, number_vector, real_number
from bayesurv.numerics.evaluation import evaluate
from bayesurv.numerics.special import double
from bayesurv.specification.description import Specification


def element_name(spec: Specification, name: object) -> str:
    """The name in ``summary()`` of a parameter, or of a term's coefficient."""
    for candidate in (name, f"coef[{name}]"):
        if candidate in spec.element_names:
            return str(candidate)
    raise ModelError(unknown_name("parameter", name, spec.element_names))


def _in_range(name: str, value: object, parameter: Parameter | None) -> float:
    """A local parameter may be at an end of its range."""
    if parameter is None:
        return real_number(name, value)
    link = parameter.link
    number = real_number(name, value, positive=link is Link.LOG and not parameter.local)
    if not link.low <= number <= link.high or (number in link.value and not parameter.local):
        kind = "is a probability" if link is Link.LOGIT else f"lies between {link.low:g} and {link.high:g}"
        raise ModelError(f"{name} {kind}, so it cannot be {value!r}.")
    return number


def read_elements(spec: Specification, stated: Any) -> dict[str, float]:
    """From ``{"coef[age]": 0.1}``, ``{"coef": {"age": 0.1}}`` or ``{"coef": [0.1]}``, to the first form."""
    if not isinstance(stated, Mapping | pd.Series):
        raise ModelError(f"Parameters must be a dict or a Series with the keys {listing(spec.element_names, 20)}.")
    elements: dict[str, float] = {}
    owners = {p.name: p for p in spec.parameters}
    for key, value in stated.items():
        if isinstance(value, Mapping):
            pairs = [(f"{key}[{label}]", item) for label, item in value.items()]
        elif spec.layout.dims.get(key):
            names, vector = element_names(key, spec.layout.dims[key]), number_vector(key, np.ravel(value))
            if len(vector) not in (1, len(names)):
                raise ModelError(f"{key} needs {len(names)} values, for {listing(names)}, not {len(vector)}.")
            pairs = list(zip(names, np.broadcast_to(vector, len(names)), strict=True))
        else:
            pairs = [(key, value)]
        for label, item in pairs:
            name = element_name(spec, label)
            elements[name] = _in_range(name, item, owners.get(name.partition("[")[0]))
    return elements


def centred_values(spec: Specification, stated: object) -> dict[str, Array]:
    """The centred values of ``spec.unpenalized`` that a complete set of reported ones stands for."""
    if isinstance(stated, Mapping | pd.Series):
        # What only the prior needs may be left in, so that a column of summary() can be passed as it is.
        needed = spec.unpenalized.layout.dims.keys() - spec.lifetimes.derived().keys()
        unneeded = spec.layout.dims.keys() - needed
        stated = {key: value for key, value in stated.items() if str(key).partition("[")[0] not in unneeded}
    spec = spec.unpenalized
    elements = read_elements(spec, stated)
    given = {
        name: np.reshape([elements[element] for element in names], tuple(map(len, dims.values())))
        for name, dims in spec.layout.dims.items()
        if elements.keys() >= set(names := element_names(name, dims))
    }
    with np.errstate(all="ignore"):
        implied = {name: x for name, x in spec.baseline.underive(given).items() if name not in given}
    try:
        elements |= read_elements(spec, {name: np.asarray(x)[()] for name, x in implied.items()})
    except ModelError as error:
        raise ModelError(f"The stated values are out of order or out of range. They imply that {error}") from None
    if absent := [name for name in spec.layout.parameter_names if name not in elements]:
        raise ModelError(f"A value is needed for {listing(absent, 20)}.")
    reported = {name: double((given | implied)[name]) for name in spec.layout.parameter_dims}
    return dict(zip(reported, evaluate(*spec.layout.centred(reported, reported).values()), strict=True))
