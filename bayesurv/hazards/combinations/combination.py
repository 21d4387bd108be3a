"""What all combinations share: parts whose parameters carry a prefix."""

from __future__ import annotations

from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

from bayesurv.data.observations import Observations
from bayesurv.errors import ModelError, listing
from bayesurv.hazards.baseline import Baseline, Values
from bayesurv.hazards.conditional import with_prefix
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Dims, Parameter
from bayesurv.hazards.registry import find_baseline
from bayesurv.hazards.regressions import Regression
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.priors import BlockPrior

T = TypeVar("T")
MOST_COMPONENTS = 10


def _part(baseline: Any) -> Baseline:
    if (found := find_baseline(baseline)).discrete:
        raise ModelError(f"The {found.name} baseline is discrete, so it has no hazard to combine. Use 'piecewise'.")
    if found.underlying() is not found:
        raise ModelError(f"{type(found).__name__} describes how a whole sample was taken, so it must go outermost.")
    return found


def _prefixed(prefix: str, named: Mapping[str, T]) -> dict[str, T]:
    return {prefix + name: value for name, value in named.items()}


def _own(prefix: str, named: Mapping[str, T]) -> dict[str, T]:
    return {name.removeprefix(prefix): value for name, value in named.items() if name.startswith(prefix)}


class Combination(Baseline):
    """By default it does what its parts do."""

    @property
    @abstractmethod
    def parts(self) -> dict[str, Baseline]:
        """By the prefix of their parameters' names."""

    @abstractmethod
    def _with(self, parts: list[Baseline]) -> Self:
        """The same combination of other parts."""

    def _lifetimes(self, values: Values, stratum: Tensor | None) -> list[Lifetime]:
        return [part.lifetime(_own(prefix, values), stratum) for prefix, part in self.parts.items()]

    @property
    def multimodal(self) -> bool:
        return any(part.multimodal for part in self.parts.values())

    @property
    def starts_late(self) -> bool:
        return any(part.starts_late for part in self.parts.values())

    @property
    def jumps(self) -> tuple[float, ...]:
        return tuple(sorted({time for part in self.parts.values() for time in part.jumps}))

    def for_regression(self, regression: Regression) -> Baseline:
        return self._with([part.for_regression(regression) for part in self.parts.values()])

    def covering(self, end: float) -> Baseline:
        return self._with([part.covering(end) for part in self.parts.values()])

    def prepare(self, observations: Observations, regression: Regression | None) -> Baseline:
        settled = self._with([part.prepare(observations, regression) for part in self.parts.values()])
        names = Counter([*(p.name for p in settled.declare(observations)), *settled.derived()])
        if twice := [name for name, count in names.items() if count > 1]:
            raise ModelError(f"Two parameters of {settled.describe()} are called {listing(twice)}. Rename a component.")
        return settled

    def declare(self, observations: Observations) -> list[Parameter]:
        def renamed(prefix: str, p: Parameter) -> Parameter:
            dims, words = _prefixed(prefix, p.dims), _prefixed(prefix, p.set_by_settings)
            return replace(
                p, name=prefix + p.name, prior=with_prefix(p.prior, prefix), dims=dims, set_by_settings=words
            )

        return [renamed(prefix, p) for prefix, part in self.parts.items() for p in part.declare(observations)]

    def stated_priors(self) -> dict[str, BlockPrior]:
        each = self.parts.items()
        return {prefix + name: prior for prefix, part in each for name, prior in part.stated_priors().items()}

    def absorb(self, regression: Regression, values: Values, eta: Tensor) -> dict[str, Tensor] | None:
        moved: dict[str, Tensor] = {}
        for prefix, part in self.parts.items():
            if (own := part.absorb(regression, _own(prefix, values), eta)) is None:
                return None
            moved |= _prefixed(prefix, own)
        return moved

    def derived(self) -> dict[str, Dims]:
        each = self.parts.items()
        return {
            prefix + name: _prefixed(prefix, dims) for prefix, part in each for name, dims in part.derived().items()
        }

    def derive(self, values: Values) -> dict[str, Tensor]:
        each = self.parts.items()
        return {prefix + name: x for prefix, part in each for name, x in part.derive(_own(prefix, values)).items()}

    def underive(self, stated: Mapping[str, Array]) -> dict[str, Array]:
        each = self.parts.items()
        return {prefix + name: x for prefix, part in each for name, x in part.underive(_own(prefix, stated)).items()}

    def check_maximum(self, observations: Observations) -> None:
        for part in self.parts.values():
            part.check_maximum(observations)

    def unpenalized(self) -> Baseline:
        plain = [part.unpenalized() for part in self.parts.values()]
        return self if all(a is b for a, b in zip(plain, self.parts.values(), strict=True)) else self._with(plain)

    def check_priors(self, stated: frozenset[str]) -> None:
        for prefix, part in self.parts.items():
            part.check_priors(frozenset(_own(prefix, dict.fromkeys(stated))))

    def follows_failures(self, observations: Observations) -> bool:
        return any(part.follows_failures(observations) for part in self.parts.values())


@dataclass(frozen=True, eq=False)
class Modified(Combination):
    """A combination with one part, whose parameters keep their names."""

    baseline: Any = "weibull"

    def __post_init__(self) -> None:
        object.__setattr__(self, "baseline", _part(self.baseline))

    @property
    def parts(self) -> dict[str, Baseline]:
        return {"": self.baseline}

    def _with(self, parts: list[Baseline]) -> Self:
        return replace(self, baseline=parts[0])

    def describe(self) -> str:
        return f"{self.name.replace('_', '-')} {self.baseline.describe()}"


@dataclass(frozen=True, eq=False)
class Several(Combination):
    """A combination of named components. Those in a list are named after their baselines, and numbered if alike."""

    components: Any

    def __post_init__(self) -> None:
        given = self.components
        if not isinstance(given, Mapping | list | tuple) or not 2 <= len(given) <= MOST_COMPONENTS:
            raise ModelError(
                f"{type(self).__name__} takes from 2 to {MOST_COMPONENTS} baselines, as in ['weibull', 'lognormal'] or "
                f"{{'early': 'weibull', 'late': 'weibull'}}; not {given!r}."
            )
        parts = [_part(each) for each in (given.values() if isinstance(given, Mapping) else given)]
        plain = [part.name for part in parts]
        numbered = [name + str(plain[: k + 1].count(name)) * (plain.count(name) > 1) for k, name in enumerate(plain)]
        names = list(given) if isinstance(given, Mapping) else numbered
        if odd := [name for name in names if not isinstance(name, str) or not name.isidentifier()]:
            raise ModelError(f"A component's name starts those of its parameters, so it cannot be {listing(odd)}.")
        object.__setattr__(self, "components", dict(zip(names, parts, strict=True)))

    @property
    def parts(self) -> dict[str, Baseline]:
        return {f"{name}_": part for name, part in self.components.items()}

    def _with(self, parts: list[Baseline]) -> Self:
        return replace(self, components=dict(zip(self.components, parts, strict=True)))

    def describe(self) -> str:
        each = (f"{name}: {part.describe()}" for name, part in self.components.items())
        return f"{self.name.replace('_', ' ')} ({'; '.join(each)})"
