"""Every prior of a model, and the rules by which stated priors replace others."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bayesurv.errors import ModelError, unknown_name
from bayesurv.priors.anchor import Anchor, flattened
from bayesurv.priors.block import BlockPrior
from bayesurv.priors.prior import Prior


@dataclass(frozen=True)
class TermPrior:
    """The prior of one coefficient: on itself, under its vector's name, or on the ``"effect"``, its exponential."""

    scale: str
    prior: BlockPrior


@dataclass(frozen=True, eq=False, repr=False)
class Priors(Mapping[str, Any]):
    """The priors in force. As a mapping it has the form that ``priors=`` takes, and can be passed back.

    Attributes
    ----------
    blocks
        The priors of each vector of coefficients, such as ``coef`` and ``cure``, by term.
    baseline, ranges
        The priors of the other parameters, and the values that each can take.
    stated
        The names, as in ``summary()``, of the parameters whose prior is not the default.
    fixed
        In words, the priors that a baseline's own settings determine.
    ratios
        Whether the exponential of a coefficient has a meaning, so that it can have a prior.
    scale, anchor
        The parameter that a point on the survival curve can replace, and the point that has its prior if one does.
    """

    blocks: Mapping[str, Mapping[str, TermPrior]]
    baseline: Mapping[str, BlockPrior]
    ranges: Mapping[str, tuple[float, float]]
    stated: frozenset[str] = frozenset()
    fixed: Mapping[str, str] = field(default_factory=dict)
    ratios: bool = True
    scale: str | None = None
    anchor: Anchor | None = None

    def _key(self, name: str) -> str:
        return self.anchor.key if self.anchor and name == self.scale else name

    def entries(self) -> Iterator[tuple[str, str, BlockPrior]]:
        """Each parameter's name in ``summary()``, its key in ``priors=``, and its prior."""
        for block, terms in self.blocks.items():
            yield from ((f"{block}[{term}]", f"{entry.scale}[{term}]", entry.prior) for term, entry in terms.items())
        yield from ((name, self._key(name), prior) for name, prior in self.baseline.items())

    def _nested(self) -> dict[str, Any]:
        nested: dict[str, Any] = {}
        for terms in self.blocks.values():
            for term, entry in terms.items():
                nested.setdefault(entry.scale, {})[term] = entry.prior
        return nested | {self._key(name): prior for name, prior in self.baseline.items()}

    def __getitem__(self, key: str) -> Any:
        return self._nested()[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._nested())

    def __len__(self) -> int:
        return len(self._nested())

    def as_stated(self) -> dict[str, BlockPrior]:
        """Those that are not defaults, in a form that ``priors=`` takes."""
        return {key: prior for name, key, prior in self.entries() if name in self.stated}

    def lines(self) -> list[str]:
        """One aligned line per prior."""
        rows = {key: f"{prior}{'' if name in self.stated else '  (default)'}" for name, key, prior in self.entries()}
        rows |= self.fixed
        width = max(map(len, rows), default=0)
        return [f"{label:<{width}} ~ {text}" for label, text in rows.items()]

    def __repr__(self) -> str:
        return "\n".join(self.lines()) or "(no priors)"

    def updated(self, stated: object) -> Priors:
        """These priors, with those in ``stated`` replaced. A prior for one term overrides one for all terms."""
        if stated is None:
            return self
        if not isinstance(stated, Mapping):
            raise ModelError(f"priors must be a dict, as in {{'coef': Prior(...)}}, not {type(stated).__name__}.")
        homes = {block: block for block in self.blocks} | (
            {"effect": "coef"} if self.ratios and "coef" in self.blocks else {}
        )
        baseline: dict[str, BlockPrior] = {}
        general: dict[str, TermPrior] = {}
        specific: dict[tuple[str, str], TermPrior] = {}
        anchor = None if self.scale in stated else self.anchor
        for key, value in flattened(stated):
            scale, bracket, rest = str(key).partition("[")
            allowed = (0 if scale == "effect" else -math.inf, math.inf)
            if key in self.baseline:
                baseline[key] = _checked(key, value, self.ranges[key])
            elif self.scale and (point := Anchor.read(key)):
                if self.scale in baseline or self.scale in stated:
                    raise ModelError(f"A prior on {key} takes the place of the one on {self.scale}. State only one.")
                anchor, baseline[self.scale] = point, _checked(key, value, point.range, Prior).with_centring(False)
            elif key in self.fixed:
                raise ModelError(f"The prior of {key} is set through baseline=, not priors=. It is {self.fixed[key]}.")
            elif scale not in homes or (bracket and not rest.endswith("]")):
                raise ModelError(unknown_name("key in priors", key, [*homes, *self.baseline]))
            elif not bracket and not isinstance(value, Mapping):
                if homes[scale] in general:
                    raise ModelError("'coef' and 'effect' each give a prior for all terms. State one of them.")
                general[homes[scale]] = TermPrior(scale, _checked(scale, value, allowed))
            else:
                for term, prior in ({rest[:-1]: value} if bracket else value).items():
                    if term not in self.blocks[homes[scale]]:
                        raise ModelError(unknown_name(f"term in the {scale!r} priors", term, self.blocks[homes[scale]]))
                    if (homes[scale], term) in specific:
                        raise ModelError(f"The term {term!r} has two priors. State one, under 'coef' or 'effect'.")
                    specific[homes[scale], term] = TermPrior(scale, _checked(f"{scale}[{term}]", prior, allowed))
        new = {(block, term): entry for block, entry in general.items() for term in self.blocks[block]} | specific
        return replace(
            self,
            blocks={b: {t: new.get((b, t), old) for t, old in terms.items()} for b, terms in self.blocks.items()},
            baseline={**self.baseline, **baseline},
            anchor=anchor,
            stated=self.stated | baseline.keys() | {f"{block}[{term}]" for block, term in new},
        )


def _checked(name: str, prior: object, allowed: tuple[float, float], kind: type[BlockPrior] = BlockPrior) -> BlockPrior:
    if not isinstance(prior, kind):
        raise ModelError(
            f"The prior for {name} must be a bayesurv.Prior, as in Prior('LogNormal', mu=0, sigma=1), not {prior!r}."
        )
    (low, high), (least, most) = allowed, prior.support
    if allowed == (0, math.inf) and least < 0:
        raise ModelError(
            f"{name} is positive, but its prior {prior} allows negative values. "
            "Use LogNormal, Gamma, or TruncatedNormal with lower=0."
        )
    if least < low or most > high:
        raise ModelError(
            f"{name} lies between {low:g} and {high:g}, but its prior {prior} allows other values. "
            "Use Uniform or TruncatedNormal with bounds inside that range."
        )
    return prior
