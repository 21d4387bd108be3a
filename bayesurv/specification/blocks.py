"""Which elements share a prior, and the hyperparameters that those priors declare."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

from bayesurv.hazards.parameters import Dims, Link, Parameter
from bayesurv.priors import BlockPrior, Prior, Priors
from bayesurv.priors.in_force import TermPrior
from bayesurv.terms.coefficients import Coefficients


@dataclass(frozen=True, eq=False)
class Group:
    """The coefficients at some positions that make one variable: themselves, or their ``"effect"``s, by ``scale``."""

    scale: str
    positions: list[int]
    priors: list[BlockPrior]
    dims: Dims


def _on_coefficient(entry: TermPrior) -> TermPrior:
    """A log-normal ratio is a normal coefficient, which can be sampled in the covariate's own units."""
    logarithm = entry.prior._of_logarithm() if entry.scale == "effect" else None
    return entry if logarithm is None else TermPrior("coef", logarithm)


def coefficient_groups(vector: Coefficients, priors: Priors) -> list[Group]:
    """The groups, each with an axis of its own."""
    entries, (axis,) = [_on_coefficient(priors.blocks[vector.name][term]) for term in vector.names], vector.dims
    kin: dict[tuple[str, Hashable], list[int]] = {}
    for position, entry in enumerate(entries):
        kin.setdefault((entry.scale, entry.prior._kinship()), []).append(position)
    return [
        Group(scale, own, [entries[j].prior for j in own], {f"{axis}_block{number}": [vector.names[j] for j in own]})
        for number, ((scale, _), own) in enumerate(kin.items(), start=1)
    ]


def hyperparameters_of(owner: str, prior: BlockPrior, dims: Dims) -> dict[str, Parameter]:
    """Those of the prior of a vector called ``owner``, under the names by which the prior knows them."""
    found = {}
    for each in prior.hyperparameters():
        link = Link.for_range(each.prior.support)
        found[each.name] = Parameter(
            name=f"{owner}_{each.name}",
            link=link,
            start=each.prior.quantile(0.5) if isinstance(each.prior, Prior) else link.backward(0.0),
            prior=each.prior,
            dims=dims if each.per_element else {},
            hidden=each.hidden,
            smoothing=link is Link.LOG and not each.per_element,
            latent=each.per_element,
        )
    return found


def all_hyperparameters(
    vectors: Iterable[Coefficients], parameters: Sequence[Parameter], priors: Priors
) -> list[Parameter]:
    """Those of every prior in force, and of theirs in turn."""
    blocks = [(v.name, group.priors[0], group.dims) for v in vectors for group in coefficient_groups(v, priors)]
    blocks += [(p.name, priors.baseline.get(p.name, p.prior), p.dims) for p in parameters]
    found: list[Parameter] = []
    while blocks:
        declared = hyperparameters_of(*blocks.pop(0)).values()
        found += declared
        blocks += [(p.name, p.prior, p.dims) for p in declared]
    return found
