"""Every prior of a model, and the rules by which stated priors replace others."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bayesurv.errors import ModelError, unknown_name
from bayesurv.priors.prior import Prior


@dataclass(frozen=True)
class TermPrior:
    """The prior of one coefficient: on ``"coef"`` itself, or on the ``"effect"``, its exponential."""

    scale: str
    prior: Prior


@dataclass(frozen=True, eq=False, repr=False)
class Priors(Mapping[str, Any]):
    """The priors in force. As a mapping it has the form that ``priors=`` takes, and can be passed back.

    Attributes
    ----------
    terms, baseline
        The priors of the coefficients and of the baseline's parameters.
    positive
        The baseline's parameters that cannot be negative.
    stated
        The names, as in ``summary()``, of the parameters whose prior is not the default.
    fixed
        In words, the priors that a baseline's own settings determine.
    ratios
        Whether the exponential of a coefficient has a meaning, so that it can have a prior.
    """

    terms: Mapping[str, TermPrior]
    baseline: Mapping[str, Prior]
    positive: frozenset[str]
    stated: frozenset[str] = frozenset()
    fixed: Mapping[str, str] = field(default_factory=dict)
    ratios: bool = True

    def _nested(self) -> dict[str, Any]:
        nested: dict[str, Any] = {}
        for term, entry in self.terms.items():
            nested.setdefault(entry.scale, {})[term] = entry.prior
        return {**nested, **self.baseline}

    def __getitem__(self, key: str) -> Any:
        return self._nested()[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._nested())

    def __len__(self) -> int:
        return len(self._nested())

    def lines(self) -> list[str]:
        """One aligned line per prior."""
        marks = dict.fromkeys(self.stated, "")
        rows = {f"{e.scale}[{t}]": f"{e.prior}{marks.get(f'coef[{t}]', '  (default)')}" for t, e in self.terms.items()}
        rows |= {name: f"{prior}{marks.get(name, '  (default)')}" for name, prior in self.baseline.items()}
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
        scales = () if not self.terms else ("coef", "effect") if self.ratios else ("coef",)
        baseline: dict[str, Prior] = {}
        general: list[TermPrior] = []
        specific: dict[str, TermPrior] = {}
        for key, value in stated.items():
            scale, bracket, rest = str(key).partition("[")
            if key in self.baseline:
                baseline[key] = _checked(key, value, key in self.positive)
            elif key in self.fixed:
                raise ModelError(f"The prior of {key} is set through baseline=, not priors=. It is {self.fixed[key]}.")
            elif scale not in scales or (bracket and not rest.endswith("]")):
                raise ModelError(unknown_name("key in priors", key, [*scales, *self.baseline]))
            elif not bracket and not isinstance(value, Mapping):
                general.append(TermPrior(scale, _checked(scale, value, scale == "effect")))
            else:
                for term, prior in ({rest[:-1]: value} if bracket else value).items():
                    if term not in self.terms:
                        raise ModelError(unknown_name(f"term in the {scale!r} priors", term, self.terms))
                    if term in specific:
                        raise ModelError(f"The term {term!r} has two priors. State one, under 'coef' or 'effect'.")
                    specific[term] = TermPrior(scale, _checked(f"{scale}[{term}]", prior, scale == "effect"))
        if len(general) > 1:
            raise ModelError("'coef' and 'effect' each give a prior for all terms. State one of them.")
        terms = {**(dict.fromkeys(self.terms, general[0]) if general else {}), **specific}
        return replace(
            self,
            terms={**self.terms, **terms},
            baseline={**self.baseline, **baseline},
            stated=self.stated | baseline.keys() | {f"coef[{term}]" for term in terms},
        )


def _checked(name: str, prior: object, positive: bool) -> Prior:
    if not isinstance(prior, Prior):
        raise ModelError(
            f"The prior for {name} must be a bayesurv.Prior, as in Prior('LogNormal', mu=0, sigma=1), not {prior!r}."
        )
    if positive and prior.support[0] < 0:
        raise ModelError(
            f"{name} is positive, but its prior {prior} allows negative values. "
            "Use LogNormal, Gamma, or TruncatedNormal with lower=0."
        )
    return prior
