"""Assembles a specification into a ``pm.Model``."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesurv.builders.variables import Variables, deterministic
from bayesurv.hazards.conjugate import Conjugate, Strata
from bayesurv.hazards.parameters import FixedPrior
from bayesurv.hazards.regressions import PROPORTIONAL_HAZARDS
from bayesurv.inference.target import Assembly
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.priors import Prior
from bayesurv.priors.in_force import TermPrior
from bayesurv.specification import Specification


def _on_coefficient(entry: TermPrior) -> TermPrior:
    """A log-normal ratio is a normal coefficient, which can be sampled in the covariate's own units."""
    if entry.scale == "effect" and entry.prior.distribution == "LogNormal":
        return TermPrior("coef", Prior("Normal", centred=entry.prior.centred, **entry.prior.parameters))
    return entry


def _coefficients(spec: Specification, variables: Variables) -> Tensor:
    """``coef``: a variable of its own where one distribution serves all terms, else put together from several."""
    entries = [_on_coefficient(spec.priors.terms[term]) for term in spec.terms]
    groups: dict[tuple[object, ...], list[int]] = {}
    for j, entry in enumerate(entries):
        groups.setdefault((entry.scale, entry.prior.distribution, *entry.prior.parameters), []).append(j)
    mixing = spec.coefficients.uncentring(np.array([entry.prior.centred for entry in entries]))
    direct = len(groups) == 1 and entries[0].scale == "coef" and np.array_equal(mixing, np.eye(len(entries)))
    pieces = []
    for number, ((scale, *_), members) in enumerate(groups.items(), start=1):
        name, dim = ("coef", "term") if direct else (f"{scale}_block{number}", f"term_block{number}")
        piece = variables.add(
            name,
            [entries[j].prior for j in members],
            {dim: [spec.terms[j] for j in members]},
            np.full(len(members), 1.0 if scale == "effect" else 0.0),
            spec.coefficients.units[members],
        )
        pieces.append(pt.log(piece) if scale == "effect" else piece)
    if direct:
        return pieces[0]
    order = [j for members in groups.values() for j in members]
    return deterministic("coef", pt.dot(mixing[:, order], pt.concatenate(pieces)), {"term": spec.terms})


def _row_labels(spec: Specification) -> Array:
    """The table's own labels where they can index an ArviZ dimension, and positions otherwise."""
    labels = spec.sample.observations.labels
    usable = labels.is_unique and labels.inferred_type in ("integer", "string") and not labels.hasnans
    return labels.to_numpy() if usable else np.arange(len(labels))


def _conjugate(
    spec: Specification, values: dict[str, Tensor], at_zero: set[str]
) -> tuple[Conjugate | None, Tensor | None]:
    """The baseline's closed-form posterior given the rows' relative risks, and the log of those."""
    sample = spec.sample
    log_risk = spec.linear_predictor(values, sample.covariates)
    if spec.varying.effects or (log_risk is not None and spec.regression != PROPORTIONAL_HAZARDS):
        return None, None
    strata = Strata(sample.covariates.stratum, max(len(sample.design.strata), 1))
    if (conjugate := spec.baseline.conjugate(spec.priors, sample.observations, strata)) is None:
        return None, None
    if conjugate.name in at_zero:
        return conjugate, log_risk + spec.eta_at_reference(values)
    return replace(conjugate, name=spec.centred_name(conjugate.name)), log_risk


def assemble(spec: Specification) -> Assembly:
    """Each prior goes on the value that it describes, reported or centred, and the other is derived from it."""
    variables, priors = Variables(), spec.priors.baseline
    at_zero = {name for name in spec.moved if not priors[name].centred}
    with pm.Model(coords={"row": _row_labels(spec)}) as model:
        values = {"coef": _coefficients(spec, variables)} if spec.terms else {}
        for p in spec.parameters:
            name = p.name if p.name in at_zero else spec.centred_name(p.name)
            if isinstance(p.prior, FixedPrior):
                values[p.name] = variables.add_fixed(name, p.prior, p.dims, p.starts)
            else:
                values[p.name] = variables.add(
                    name, [priors[p.name]], p.dims, p.starts, p.starts if p.positive else p.unit
                )
        centred = spec.centred(values, at_zero)
        reported = spec.reported(centred)
        for name, dims in spec.dims.items():
            if name in at_zero:
                centred[name] = deterministic(spec.centred_name(name), centred[name], dims)
            elif name not in model.named_vars:
                deterministic(name, reported[name], dims)
        spec.observe("lifetime", centred, "row")
    smoothing = next((p.name for p in spec.parameters if p.smoothing), None)
    return Assembly(model, variables.starts, spec.size, *_conjugate(spec, values, at_zero), smoothing)
