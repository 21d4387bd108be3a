"""Every prior of a model, and the rules by which stated priors replace others."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

from bayesurv import markup
from bayesurv.errors import ModelError, listing, unknown_name
from bayesurv.numerics.arrays import real_number
from bayesurv.priors.anchor import Anchor, flattened
from bayesurv.priors.block import BlockPrior, Setting
from bayesurv.priors.by_element import ByElement, by_element
from bayesurv.priors.fixed import FixedValue
from bayesurv.priors.keys import Reach, named_terms
from bayesurv.priors.prior import Prior


@dataclass(frozen=True)
class TermPrior:
    """The prior of one coefficient: on itself, under its vector's name, or on the ``"effect"``, its exponential.

    The terms that one key names hold the very same object, and so share its prior's hyperparameters.
    """

    scale: str
    prior: BlockPrior

    @property
    def kinship(self) -> Hashable:
        """What is equal for the coefficients that make one variable."""
        return self.scale, self.prior._kinship() or id(self)


class _Claim(NamedTuple):
    """One key of ``priors=``, with its prior and the terms that it names."""

    key: object
    scale: str
    prior: BlockPrior
    terms: Mapping[str, Reach]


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
    variables, labels
        For each vector, the terms of each variable; and for each other parameter, the labels of its elements.
    moved
        The parameters whose values depend on the covariates that they are for.
    """

    blocks: Mapping[str, Mapping[str, TermPrior]]
    baseline: Mapping[str, BlockPrior]
    ranges: Mapping[str, tuple[float, float]]
    stated: frozenset[str] = frozenset()
    fixed: Mapping[str, str] = field(default_factory=dict)
    ratios: bool = True
    scale: str | None = None
    anchor: Anchor | None = None
    variables: Mapping[str, Mapping[str, Sequence[str]]] = field(default_factory=dict)
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    moved: frozenset[str] = frozenset()
    setting: Setting = field(default_factory=lambda: Setting(1, {}))

    def _key(self, name: str) -> str:
        return self.anchor.key if self.anchor and name == self.scale else name

    def entries(self) -> Iterator[tuple[str, str, BlockPrior]]:
        """Each parameter's name in ``summary()``, its key in ``priors=``, and its prior."""
        for block, terms in self.blocks.items():
            yield from ((f"{block}[{term}]", f"{entry.scale}[{term}]", entry.prior) for term, entry in terms.items())
        yield from ((name, self._key(name), prior) for name, prior in self.baseline.items())

    def elements(self) -> Iterator[tuple[str, str, BlockPrior]]:
        """`entries`, with one for each element of a parameter that has several."""
        for name, key, prior in self.entries():
            labels = self.labels.get(name, [""])
            if labels == [""] or key != name:
                yield name, key, prior
            else:
                each = prior.priors if isinstance(prior, ByElement) else dict.fromkeys(labels, prior)
                yield from ((f"{name}[{label}]", f"{name}[{label}]", own) for label, own in each.items())

    def _shared(self, block: str) -> Iterator[tuple[tuple[str, ...], TermPrior]]:
        """Each prior of a vector's coefficients, with its term, or with all the terms that share it."""
        sharing: dict[Hashable, list[str]] = {}
        for term, entry in self.blocks[block].items():
            independent = entry.prior._kinship() and not entry.prior.hyperparameters()
            sharing.setdefault(term if independent else entry.kinship, []).append(term)
        for terms in sharing.values():
            first, *others = (self.blocks[block][term] for term in terms)
            joined = first.prior._joined([entry.prior for entry in (first, *others)]) if others else first.prior
            yield tuple(terms), TermPrior(first.scale, joined)

    def nested(self, wanted: Callable[[str, BlockPrior], bool] = lambda name, prior: True) -> dict[str, Any]:
        """In the form that ``priors=`` takes, those that are ``wanted``, by their names in ``summary()``."""
        nested: dict[str, Any] = {}
        for block in self.blocks:
            for terms, entry in self._shared(block):
                if wanted(f"{block}[{terms[0]}]", entry.prior):
                    nested.setdefault(entry.scale, {})[terms if len(terms) > 1 else terms[0]] = entry.prior
        return nested | {self._key(name): prior for name, prior in self.baseline.items() if wanted(name, prior)}

    def __getitem__(self, key: str) -> Any:
        return self.nested()[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.nested())

    def __len__(self) -> int:
        return len(self.nested())

    def as_stated(self) -> dict[str, Any]:
        """Those that are not defaults, in a form that ``priors=`` takes."""
        return self.nested(lambda name, prior: name in self.stated)

    def _printed(self) -> Iterator[tuple[str, str, BlockPrior]]:
        """A name in ``summary()``, a label and a prior for each line."""
        for block in self.blocks:
            for terms, entry in self._shared(block):
                shown = ", ".join(terms) if len(terms) <= 3 else f"{terms[0]}, ..., {terms[-1]}: {len(terms)} terms"
                yield f"{block}[{terms[0]}]", f"{entry.scale}[{shown}]", entry.prior
        for name, prior in self.baseline.items():
            if isinstance(prior, ByElement):
                yield from ((name, f"{name}[{label}]", own) for label, own in prior.priors.items())
            else:
                yield name, self._key(name), prior

    def in_words(self) -> dict[str, str]:
        """Each prior as it is printed, under its label."""
        rows = {key: f"{prior}{'' if name in self.stated else '  (default)'}" for name, key, prior in self._printed()}
        return rows | dict(self.fixed)

    def lines(self) -> list[str]:
        """One aligned line per prior."""
        rows = self.in_words()
        width = max(map(len, rows), default=0)
        return [f"{label:<{width}} ~ {text}" for label, text in rows.items()]

    def __repr__(self) -> str:
        return "\n".join(self.lines()) or "(no priors)"

    def _repr_html_(self) -> str:
        return markup.in_notebook(markup.bold("Priors"), markup.definitions(self.in_words().items()))

    def updated(self, stated: object) -> Priors:
        """These priors, with those in ``stated`` replaced. Where several keys name a term, the narrowest wins."""
        if stated is None:
            return self
        if not isinstance(stated, Mapping):
            raise ModelError(f"priors must be a dict, as in {{'coef': Prior(...)}}, not {type(stated).__name__}.")
        homes = {block: block for block in self.blocks}
        if self.ratios and "coef" in self.blocks:
            homes["effect"] = "coef"
        baseline: dict[str, BlockPrior] = {}
        elements: dict[str, dict[str, object]] = {}
        claims: dict[str, list[_Claim]] = {block: [] for block in self.blocks}
        anchor = None if self.scale in stated else self.anchor
        for key, value in flattened(stated):
            name, bracket, rest = str(key).partition("[")
            value = value.priors if isinstance(value, ByElement) else value
            by_label = {rest[:-1]: value} if rest.endswith("]") else value if isinstance(value, Mapping) else None
            if self.scale and (point := Anchor.read(key)):
                if self.scale in baseline or self.scale in stated:
                    raise ModelError(f"A prior on {key} takes the place of the one on {self.scale}. State only one.")
                anchor, baseline[self.scale] = point, _of_anchor(point, value)
            elif name in self.fixed:
                raise ModelError(
                    f"The prior of {name} is set through baseline=, not priors=. It is {self.fixed[name]}."
                )
            elif name not in (*homes, *self.baseline) or (bracket and by_label is None):
                raise ModelError(unknown_name("key in priors", key, [*homes, *self.baseline]))
            elif name in homes:
                claims[homes[name]] += self._claims(homes[name], name, value, by_label)
            elif by_label is None:
                baseline[name] = self._of_parameter(name, value)
            else:
                elements.setdefault(name, {}).update(by_label)
        for name, by_label in elements.items():
            baseline[name] = self._with_elements(name, baseline.get(name, self.baseline[name]), by_label)
        new = {block: self._settled(block, own) for block, own in claims.items()}
        return replace(
            self,
            blocks={block: {**terms, **new[block]} for block, terms in self.blocks.items()},
            baseline={**self.baseline, **baseline},
            anchor=anchor,
            stated=self.stated | baseline.keys() | {f"{block}[{term}]" for block in new for term in new[block]},
        )

    def _claims(self, block: str, scale: str, value: object, by_key: Mapping[Any, object] | None) -> Iterator[_Claim]:
        """What the value under ``"coef"``, ``"effect"`` or another vector's name says."""
        allowed, terms = (0 if scale == "effect" else -math.inf, math.inf), self.blocks[block]
        variables, what = self.variables.get(block, {}), f"term in the {scale!r} priors"
        for key, stated in (by_key or {}).items():
            prior = _checked(f"{scale}[{key}]", stated, allowed)
            yield _Claim(key, scale, prior, named_terms(key, terms, variables, what))
        if by_key is not None:
            return
        prior = _checked(scale, value, allowed)
        if own := prior._named_terms(block):
            yield _Claim(scale, scale, prior, dict.fromkeys(named_terms(tuple(own), terms, {}, what), Reach.ALL))
        else:  # an intercept is no effect among the others, to be pooled with them
            pooled = [
                term for term in terms if not (prior.hyperparameters() and (block, term) == ("cure", "Intercept"))
            ]
            yield _Claim(scale, scale, prior, dict.fromkeys(pooled, Reach.ALL))

    def _settled(self, block: str, claims: Sequence[_Claim]) -> dict[str, TermPrior]:
        """The new prior of each term that is claimed."""
        won: dict[int, list[str]] = {}
        for term in self.blocks[block]:
            rivals = sorted((claim.terms[term], k) for k, claim in enumerate(claims) if term in claim.terms)
            if len(rivals) > 1 and rivals[0][0] == rivals[1][0]:
                raise ModelError(_two_priors(term, rivals[0][0], [claims[k].key for _, k in rivals[:2]]))
            if rivals:
                won.setdefault(rivals[0][1], []).append(term)
        settled: dict[str, TermPrior] = {}
        for k, terms in won.items():
            priors = claims[k].prior._for_elements(block, terms, self.setting)
            entries = {id(prior): TermPrior(claims[k].scale, prior) for prior in priors}
            settled |= {term: entries[id(prior)] for term, prior in zip(terms, priors, strict=True)}
        return settled

    def _of_parameter(self, name: str, value: object) -> BlockPrior:
        """The prior of all elements of a parameter that is no coefficient."""
        labels = self.labels.get(name, [""])
        prior = _checked(name, value, self.ranges[name])
        if (own := prior._named_terms(name)) and set(own) < set(labels):
            return self._with_elements(name, self.baseline[name], dict.fromkeys(own, prior))
        priors = prior._for_elements(name, labels, self.setting)
        return priors[0] if all(prior is priors[0] for prior in priors) else by_element(labels, priors)

    def _with_elements(self, name: str, present: BlockPrior, stated: Mapping[str, object]) -> BlockPrior:
        """Its prior, with those of some elements replaced."""
        if (labels := self.labels.get(name, [""])) == [""]:
            raise ModelError(f"{name} is one number, so it takes one prior, and none by element.")
        priors = dict(present.priors) if isinstance(present, ByElement) else dict.fromkeys(labels, present)
        if present.hyperparameters() and not stated.keys() >= priors.keys():
            raise ModelError(f"The elements of {name} share a hyperprior, so one cannot be given a prior of its own.")
        for label, value in stated.items():
            if (label := str(label)) not in priors:
                raise ModelError(unknown_name(f"element of {name}", label, labels))
            prior = _checked(f"{name}[{label}]", value, self.ranges[name])
            (priors[label],) = prior._for_elements(name, [label], self.setting)
        first = priors[labels[0]]
        if name in self.moved and any(
            (own.centred, own._rows) != (first.centred, first._rows) for own in priors.values()
        ):
            raise ModelError(
                f"The priors of {name} would be for different covariates, as its default is for their means. State one "
                f"for each of {listing(labels)}, or state yours with centred=True."
            )
        return by_element(labels, list(priors.values()))


def _two_priors(term: str, reach: Reach, keys: Sequence[object]) -> str:
    if reach is Reach.ALL:
        return "'coef' and 'effect' each give a prior for all terms. State one of them."
    if reach is Reach.TERM:
        return f"The term {term!r} has two priors. State one, under 'coef' or 'effect'."
    return f"The term {term!r} has two priors, under {listing(keys)}. Give it one under its own name, or narrow a key."


def _of_anchor(point: Anchor, prior: object) -> BlockPrior:
    if not isinstance(prior, Prior) or prior.hyperparameters():
        raise ModelError(f"The prior for {point.key} must be a bayesurv.Prior with numbers in it, not {prior!r}.")
    return _checked(point.key, prior, point.range).with_centring(False)


def _checked(name: str, prior: object, allowed: tuple[float, float]) -> BlockPrior:
    """A prior within a parameter's range, which a number stands for too."""
    low, high = allowed
    if isinstance(prior, Real) and not isinstance(prior, bool):
        if not low < (value := real_number(name, prior)) < high:
            raise ModelError(f"{name} lies strictly between {low:g} and {high:g}, so it cannot be fixed at {value:g}.")
        return FixedValue((value,))
    if not isinstance(prior, BlockPrior):
        raise ModelError(
            f"The prior for {name} must be a bayesurv.Prior, as in Prior('LogNormal', mu=0, sigma=1), or a number at "
            f"which to fix it; not {prior!r}."
        )
    least, most = prior.support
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
