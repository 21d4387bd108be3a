"""Assembles a specification into a ``pm.Model``."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayesurv.builders.linked_distributions import LINKED
from bayesurv.builders.variables import Variables, add_dims, deterministic
from bayesurv.data.sample import BACKGROUND
from bayesurv.hazards.additive import BoxCox
from bayesurv.hazards.conjugate import Conjugate, Strata
from bayesurv.hazards.parameters import FixedPrior, Link
from bayesurv.hazards.regressions import PROPORTIONAL_HAZARDS
from bayesurv.inference.target import Assembly
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.prediction.simulation import EarliestTimes
from bayesurv.priors import Prior, Priors
from bayesurv.priors.in_force import TermPrior
from bayesurv.specification import Specification
from bayesurv.specification.anchored import anchored_scale
from bayesurv.specification.coefficients import Coefficients
from bayesurv.specification.dependence.joined import CommonShock

_MOST_FREE_JUMPS = 40


def _on_coefficient(entry: TermPrior) -> TermPrior:
    """A log-normal ratio is a normal coefficient, which can be sampled in the covariate's own units."""
    if entry.scale == "effect" and entry.prior.distribution == "LogNormal":
        return TermPrior("coef", Prior("Normal", centred=entry.prior.centred, **entry.prior.parameters))
    return entry


def _coefficients(block: Coefficients, priors: Priors, variables: Variables) -> Tensor:
    """A variable of its own where one distribution serves all terms, else put together from several."""
    entries = [_on_coefficient(priors.blocks[block.name][term]) for term in block.names]
    groups: dict[tuple[object, ...], list[int]] = {}
    for j, entry in enumerate(entries):
        groups.setdefault((entry.scale, entry.prior.distribution, *entry.prior.parameters), []).append(j)
    mixing, (axis,) = block.uncentring(np.array([entry.prior.centred for entry in entries])), block.dims
    direct = len(groups) == 1 and entries[0].scale != "effect" and np.array_equal(mixing, np.eye(len(entries)))
    pieces = []
    for number, ((scale, *_), members) in enumerate(groups.items(), start=1):
        name, dim = (block.name, axis) if direct else (f"{scale}_block{number}", f"{axis}_block{number}")
        piece = variables.add(
            name,
            [entries[j].prior for j in members],
            {dim: [block.names[j] for j in members]},
            np.full(len(members), 1.0 if scale == "effect" else 0.0),
            block.units[members],
        )
        pieces.append(pt.log(piece) if scale == "effect" else piece)
    if direct:
        return pieces[0]
    order = [j for members in groups.values() for j in members]
    return deterministic(block.name, pt.dot(mixing[:, order], pt.concatenate(pieces)), block.dims)


def _coordinates(labels: pd.Index) -> Array:
    """The table's own labels where they can index an ArviZ dimension, and positions otherwise."""
    usable = labels.is_unique and labels.inferred_type in ("integer", "floating", "string") and not labels.hasnans
    return labels.to_numpy() if usable else np.arange(len(labels))


def _conjugate(
    spec: Specification, values: dict[str, Tensor], at_zero: set[str]
) -> tuple[Conjugate | None, Tensor | None]:
    """The baseline's closed-form posterior given the rows' relative risks, and the log of those."""
    sample = spec.sample
    log_risk = spec.linear_predictor(values, sample.covariates)
    if (
        spec.varying.effects
        or sample.sides
        or spec.priors.anchor
        or sample.groupings
        or (log_risk is not None and spec.regression != PROPORTIONAL_HAZARDS)
    ):
        return None, None
    strata = Strata(sample.covariates.stratum, max(len(sample.design.strata), 1))
    if (conjugate := spec.baseline.conjugate(spec.priors, sample.observations, strata)) is None:
        return None, None
    if conjugate.name in at_zero:
        return conjugate, log_risk + spec.eta_at_reference(values)
    return replace(conjugate, name=spec.centred_name(conjugate.name)), log_risk


def _needs_nuts(spec: Specification, conjugate: Conjugate | None) -> str | None:
    """Why independent proposals would be a waste of time, if they would."""
    if spec.dependence.latent:
        return "each cluster has a latent effect"
    if spec.baseline.multimodal:
        return "the posterior can have several modes"
    jumps = [p for p in spec.parameters if isinstance(p.prior, FixedPrior) and p.prior.distribution in LINKED]
    if conjugate is None and sum(p.starts.size for p in jumps) > _MOST_FREE_JUMPS:
        return "the process prior has many atoms and is not conjugate here"
    return None


def _ceilings(spec: Specification) -> dict[str, Array]:
    """The values, by stratum, from which on a parameter makes a row impossible, where those are fixed numbers."""
    sample, seen = spec.sample, spec.sample.observations
    shifted = spec.terms or sample.design.formula.offsets or sample.groupings
    moving = (spec.regression.moves_time or isinstance(spec.regression, BoxCox)) and shifted
    others = BACKGROUND in sample.sides or isinstance(spec.dependence, CommonShock)
    if moving or others or not (pooled := spec.baseline.ceilings(seen)):
        return {}
    strata = [seen.take(sample.covariates.stratum == k) for k in range(len(sample.design.strata))]
    return {
        name: np.array([spec.baseline.ceilings(own)[name] for own in strata] if strata else value)
        for name, value in pooled.items()
        if name not in spec.moved
    }


def _parameters(spec: Specification, values: dict[str, Tensor], variables: Variables, at_zero: set[str]) -> None:
    """Add to ``values`` each parameter that is not a coefficient."""
    priors, anchor, ceilings = spec.priors.baseline, spec.priors.anchor, _ceilings(spec)
    for p in spec.parameters:
        key = p.name if p.name in at_zero else spec.centred_name(p.name)
        if isinstance(p.prior, FixedPrior):
            values[p.name] = variables.add_fixed(key, p.prior, p.dims, p.starts)
        elif not anchor or p.name != spec.priors.scale:
            step = p.starts if p.link is Link.LOG else p.unit
            values[p.name] = variables.add(key, [priors[p.name]], p.dims, p.starts, step, ceilings.get(p.name), p.knee)
    for p in (p for p in spec.parameters if anchor and p.name == spec.priors.scale):
        assert anchor is not None
        start = np.full(p.shape, priors[p.name].quantile(0.5))
        point = variables.add(anchor.name, [priors[p.name]], p.dims, start, start)
        values[p.name] = deterministic(spec.centred_name(p.name), anchored_scale(spec, values, point), p.dims)


def assemble(spec: Specification, name: str = "") -> Assembly:
    """Each prior goes on the value that it describes, reported or centred, and the other is derived from it.

    With a ``name``, the model is a part of the enclosing one, and its variables and dimensions start with ``name::``.
    """
    variables, priors = Variables(), spec.priors.baseline
    at_zero = {
        key for key in spec.moved if not priors[key].centred and not (spec.priors.anchor and key == spec.priors.scale)
    }
    with pm.Model(name) if name else pm.Model(model=None) as model:
        (unit,) = add_dims({spec.units.dim: _coordinates(spec.units.labels)})
        values = {block.name: _coefficients(block, spec.priors, variables) for block in spec.blocks}
        _parameters(spec, values, variables, at_zero)
        centred = spec.centred(values, at_zero)
        reported = spec.reported(centred)
        for key, dims in spec.dims.items():
            if key in at_zero:
                centred[key] = deterministic(spec.centred_name(key), centred[key], dims)
            elif model.name_for(key) not in model.named_vars:
                deterministic(key, reported[key], dims)
        spec.observe("lifetime", centred, unit, EarliestTimes(spec))
    conjugate, log_risk = _conjugate(spec, values, at_zero)
    return Assembly(
        model=model,
        starts=variables.starts,
        size=spec.size,
        reported=tuple(spec.dims),
        conjugate=conjugate,
        log_risk=log_risk,
        smoothing=next((p.name for p in spec.parameters if p.smoothing), None),
        needs_nuts=_needs_nuts(spec, conjugate),
        latent=spec.dependence.latent,
        multimodal=spec.baseline.multimodal,
        priors=variables.priors if spec.priors.stated else {},
    )
