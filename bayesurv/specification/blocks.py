"""Which elements share a prior, and the hyperparameters that those priors declare."""

from __future__ import annotations

import itertools
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

from bayesurv.hazards.parameters import Dims, Link, Parameter
from bayesurv.priors import BlockPrior, Priors
from bayesurv.priors.block import Hyperparameter
from bayesurv.priors.by_element import ByElement
from bayesurv.priors.in_force import TermPrior
from bayesurv.priors.plain import Univariate
from bayesurv.terms.coefficients import Coefficients


@dataclass(frozen=True, eq=False)
class Group:
    """The elements at some positions that make one variable: themselves, or their ``"effect"``s, by ``scale``.

    Their prior's hyperparameters are named after ``owner``.
    """

    scale: str
    positions: list[int]
    priors: list[BlockPrior]
    dims: Dims
    owner: str


def _common_start(labels: Sequence[str]) -> str:
    alike = itertools.takewhile(lambda letters: len(set(letters)) == 1, zip(*labels, strict=False))
    return "".join(letters[0] for letters in alike)


def _owners(name: str, labels: Sequence[Sequence[str]]) -> list[str]:
    """The vector's name for a single group; for several, also what each one's labels start with, or else its number."""
    if len(labels) < 2:
        return [name] * len(labels)
    stems = [re.sub(r"\W+", "_", _common_start(own)).strip("_") for own in labels]
    usable = all(stems) and len(set(stems)) == len(stems)
    return [f"{name}_{stem if usable else number}" for number, stem in enumerate(stems, start=1)]


def _groups(name: str, axis: str, labels: Sequence[str], entries: Sequence[TermPrior]) -> list[Group]:
    """Each has an axis of its own."""
    kin: dict[Hashable, list[int]] = {}
    for position, entry in enumerate(entries):
        kin.setdefault(entry.kinship, []).append(position)
    named = [key for key, own in kin.items() if any(not x.shared_as for x in entries[own[0]].prior.hyperparameters())]
    owners = dict(zip(named, _owners(name, [[labels[j] for j in kin[key]] for key in named]), strict=True))
    return [
        Group(
            scale=entries[own[0]].scale,
            positions=own,
            priors=[entries[j].prior for j in own],
            dims={f"{axis}_block{number}": [labels[j] for j in own]},
            owner=owners.get(key, name),
        )
        for number, (key, own) in enumerate(kin.items(), start=1)
    ]


def _on_coefficient(entry: TermPrior) -> TermPrior:
    """A log-normal ratio is a normal coefficient, which can be sampled in the covariate's own units."""
    logarithm = entry.prior._of_logarithm() if entry.scale == "effect" else None
    return entry if logarithm is None else TermPrior("coef", logarithm)


def coefficient_groups(vector: Coefficients, priors: Priors) -> list[Group]:
    """Those of a predictor's coefficients."""
    stated, (axis,) = [priors.blocks[vector.name][term] for term in vector.names], vector.dims
    sampled = {id(entry): _on_coefficient(entry) for entry in stated}
    return _groups(vector.name, axis, vector.names, [sampled[id(entry)] for entry in stated])


def element_groups(name: str, prior: ByElement) -> list[Group]:
    """Those of another parameter's elements."""
    return _groups(name, f"{name}_element", list(prior.priors), [TermPrior(name, own) for own in prior.priors.values()])


def _as_parameter(declared: Hyperparameter, owner: str, dims: Dims) -> Parameter:
    link, prior = Link.for_range(declared.prior.support), declared.prior
    lower, start, upper = prior._quartiles() if isinstance(prior, Univariate) else link.backward([-0.5, 0.0, 0.5])
    if declared.shared_as:
        dims = {f"{declared.shared_as}_element": declared.labels}
    return Parameter(
        name=declared.shared_as or f"{owner}_{declared.name}",
        link=link,
        start=start,
        prior=prior,
        unit=upper - lower if link is Link.IDENTITY else 1.0,
        dims=dims if declared.per_element or declared.shared_as else {},
        hidden=declared.hidden,
        smoothing=link is Link.LOG and not declared.per_element,
        latent=declared.per_element,
    )


def hyperparameters_of(owner: str, prior: BlockPrior, dims: Dims) -> dict[str, Parameter]:
    """Those of the prior of a vector called ``owner``, under the names by which the prior knows them."""
    return {each.name: _as_parameter(each, owner, dims) for each in prior.hyperparameters()}


def all_hyperparameters(
    vectors: Iterable[Coefficients], parameters: Sequence[Parameter], priors: Priors
) -> list[Parameter]:
    """Those of every prior in force, and of theirs in turn."""
    groups = [group for vector in vectors for group in coefficient_groups(vector, priors)]
    blocks = []
    for p in parameters:
        if isinstance(prior := priors.baseline.get(p.name, p.prior), ByElement):
            groups += element_groups(p.name, prior)
        else:
            blocks.append((p.name, prior, p.dims))
    blocks = [(group.owner, group.priors[0], group.dims) for group in groups] + blocks
    found: list[Parameter] = []
    shared = set()
    while blocks:
        owner, prior, dims = blocks.pop(0)
        for declared in prior.hyperparameters():
            if declared.shared_as is None or declared.shared_as not in shared:
                shared.add(declared.shared_as)
                found.append(p := _as_parameter(declared, owner, dims))
                blocks.append((p.name, p.prior, p.dims))
    return found
