"""The user's own words for variables and levels."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from bayesurv.data.columns import level_name
from bayesurv.errors import ModelError, unknown_name
from bayesurv.specification import Specification


@dataclass(frozen=True)
class Wording:
    """Words by key: ``sex`` for a variable, and ``sex[f]`` for one of its levels."""

    words: Mapping[str, str]

    @classmethod
    def read(cls, labels: object) -> Wording:
        """From ``labels=``, in which a dict in place of a word names a variable's levels."""
        if not isinstance(labels := {} if labels is None else labels, Mapping):
            raise ModelError("labels must be a dict, as in {'trt': 'Treatment', 'trt[B]': 'New drug'}.")
        words: dict[str, str] = {}
        for key, value in labels.items():
            if isinstance(value, Mapping):
                words |= {f"{key}[{level_name(level)}]": str(word) for level, word in value.items()}
            else:
                words[str(key)] = str(value)
        return cls(words)

    def require_known(self, specs: Iterable[Specification], causes: Iterable[str], unused: Collection[object]) -> None:
        """Refuse a key that is probably misspelt: it names nothing in these models, and no ``unused`` column."""
        known = list(causes)
        for spec in specs:
            sample = spec.sample
            known += [*sample.covariate_columns, *(grouping.name for grouping in sample.groupings), *spec.terms]
            levels = [(name, usual.levels) for name, usual in sample.usual_values.items()]
            for design in (each.design for each in sample.predictors.every):
                levels += zip(map(str, design.formula.strata), map(tuple, design.stratum_levels), strict=True)
                levels += [(str(f.expression), tuple(f.levels or (False, True) * f.truth)) for f in design.factors]
            for name, own in levels:
                known += [name, *(f"{name}[{level_name(level)}]" for level in own)]
        if unknown := [key for key in self.words if key not in known and key.partition("[")[0] not in unused]:
            raise ModelError(unknown_name("key in labels", unknown[0], dict.fromkeys(known)))

    def variable(self, name: str) -> str:
        """The word for a column, or for an expression such as ``log(age)``."""
        return self.words[name] if name in self.words else self.within(name)

    def level(self, name: str, level: object) -> str:
        """The word for one level."""
        return self.words.get(f"{name}[{level_name(level)}]", level_name(level))

    def within(self, text: str) -> str:
        """A phrase such as ``at sex = f``, with the words for the variables and levels that it names."""
        replacements = dict(self.words)
        for key, word in self.words.items():
            if found := re.fullmatch(r"(.*?)\[(.*)\]", key):
                name, level = found.groups()
                replacements[f"{name} = {level}"] = f"{self.words.get(name, name)} = {word}"
        if not replacements:
            return text
        any_key = "|".join(map(re.escape, sorted(replacements, key=len, reverse=True)))
        return re.sub(rf"(?<![\w.])(?<!= )(?:{any_key})(?![\w.(])", lambda found: replacements[found[0]], text)
