"""A multivariate normal prior for named parameters, each on the scale on which its range is the whole line."""

from __future__ import annotations

import math
import zlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesurv.errors import ModelError, listing
from bayesurv.numerics.arrays import Array, Tensor, number_vector
from bayesurv.priors.block import Block, BlockPrior, Elementwise, Hyperparameter, Rows, Setting
from bayesurv.priors.plain import PlainPrior

_LINE = (-math.inf, math.inf)


@dataclass(frozen=True, eq=False, repr=False)
class JointNormal(PlainPrior):
    """What `Prior.multivariate_normal` and ``as_priors`` make. A parameter that is not given it is integrated out.

    Attributes
    ----------
    names, ranges
        Terms, or names as in ``summary()``; and the values that each can take. What is normal is the log of a
        positive parameter, and the logit of one between two ends.
    meanings
        By name, what a parameter meant in the fit from which this was made. It must mean the same where it is used.
    rows
        In that fit, the covariates for which the parameters of its baseline held.
    """

    names: tuple[str, ...]
    mean: Array
    covariance: Array
    ranges: tuple[tuple[float, float], ...]
    meanings: Mapping[str, str] = field(default_factory=dict)
    rows: Rows | None = None

    _known_as = "MultivariateNormal"

    @classmethod
    def of(cls, mean: object, covariance: object) -> JointNormal:
        """From a user's Series and DataFrame, which are checked."""
        if not isinstance(mean, pd.Series | Mapping) or not isinstance(covariance, pd.DataFrame):
            raise ModelError(
                "A multivariate normal prior takes its mean as a Series, and its covariance as a DataFrame, both "
                "labelled by term."
            )
        names = list(mean.keys())
        for labels in (covariance.index, covariance.columns):
            if not names or len(labels) != len(names) or set(labels) != set(names) or not labels.is_unique:
                raise ModelError(
                    f"The covariance must have a row and a column for each of {listing(names)}, once each; "
                    f"it has {listing(labels)}."
                )
        cells = number_vector("covariance", covariance.loc[names, names].to_numpy().ravel())
        means = number_vector("mean", [mean[name] for name in names])
        return cls(tuple(map(str, names)), means, cells.reshape(len(names), -1), (_LINE,) * len(names))

    def __post_init__(self) -> None:
        if not (np.isfinite(self.mean).all() and np.isfinite(self.covariance).all()):
            raise ModelError("The mean and the covariance of a multivariate normal prior must be finite.")
        sds = np.sqrt(np.abs(np.diag(self.covariance)))
        correlation = self.covariance / np.outer(sds, sds) if sds.all() else np.zeros(self.covariance.shape)
        if not np.allclose(correlation, correlation.T, atol=1e-6):
            raise ModelError("The covariance of a multivariate normal prior must be symmetric.")
        if np.linalg.eigvalsh(correlation).min() < 1e-13:
            raise ModelError(
                "The covariance of a multivariate normal prior must be positive definite: no variance may be 0, and "
                "no parameter may follow from the others. To fix one, give a number in place of its prior."
            )

    def variable(self, block: Block, given: Mapping[str, Tensor]) -> Tensor:
        """It is divided among the parameters that it is given to before they are declared."""
        raise ModelError("A multivariate normal prior is given to parameters by name, through priors=.")

    def _named_terms(self, vector: str) -> Sequence[str]:
        return self.names

    def _for_elements(self, owner: str, labels: Sequence[str], setting: Setting) -> Sequence[BlockPrior]:
        whole = replace(self, names=tuple(f"{owner}[{name}]" for name in self.names))
        return PartOfJoint(whole, whole.names)._for_elements(owner, labels, setting)

    def to_dict(self) -> dict[str, Any]:
        """The arguments that make this prior."""
        described = {"names": list(self.names), "mean": self.mean.tolist(), "covariance": self.covariance.tolist()}
        if self.meanings:
            ranges = [[end if math.isfinite(end) else None for end in own] for own in self.ranges]
            return {
                "distribution": self._known_as,
                **described,
                "ranges": ranges,
                "meanings": self.meanings,
                "rows": self.rows,
            }
        return {"distribution": self._known_as, **described}

    @classmethod
    def _from_arguments(cls, distribution: str, arguments: dict[str, Any]) -> JointNormal:
        names = arguments["names"]
        plain = cls.of(pd.Series(arguments["mean"], names), pd.DataFrame(arguments["covariance"], names, names))
        if "meanings" not in arguments:
            return plain
        ranges = [
            (-math.inf if low is None else low, math.inf if high is None else high) for low, high in arguments["ranges"]
        ]
        return replace(plain, ranges=tuple(ranges), meanings=arguments["meanings"], rows=arguments["rows"])

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, JointNormal) and self.to_dict() == other.to_dict())

    def __hash__(self) -> int:
        return hash(self.names)

    def __repr__(self) -> str:
        return f"<multivariate normal prior for {listing(self.names)}>"


@dataclass(frozen=True, repr=False)
class PartOfJoint(PlainPrior):
    """Some of the parameters of a `JointNormal`. All its parts are made from the same standard normal scores."""

    whole: JointNormal
    names: tuple[str, ...]

    _known_as = "PartOfMultivariateNormal"

    @property
    def _positions(self) -> list[int]:
        return [self.whole.names.index(name) for name in self.names]

    @property
    def support(self) -> tuple[float, float]:  # type: ignore[override]
        return self.whole.ranges[self._positions[0]]

    @property
    def _rows(self) -> Rows | None:  # type: ignore[override]
        return self.whole.rows

    def hyperparameters(self) -> Sequence[Hyperparameter]:
        name = f"joint_{zlib.crc32(repr(self.whole.names).encode() + self.whole.mean.tobytes()):08x}"
        scores = Elementwise("Normal", {"mu": 0, "sigma": 1})
        return [Hyperparameter("scores", scores, hidden=True, shared_as=name, labels=self.whole.names)]

    def variable(self, block: Block, given: Mapping[str, Tensor]) -> Tensor:
        root, own = np.linalg.cholesky(self.whole.covariance), self._positions
        linked = given["scores"].dot(root[own].T) + self.whole.mean[own]
        return block.from_line(linked if block.units.ndim == 1 else linked.reshape(block.units.shape))

    def _named_terms(self, vector: str) -> Sequence[str]:
        return [name[len(vector) + 1 : -1] for name in self.names if name.startswith(f"{vector}[")]

    def _for_elements(self, owner: str, labels: Sequence[str], setting: Setting) -> Sequence[BlockPrior]:
        names = [f"{owner}[{label}]" if label else owner for label in labels]
        if unknown := [name for name in names if name not in self.names]:
            raise ModelError(f"The multivariate normal prior is for {listing(self.names)}, and not {listing(unknown)}.")
        for name in (name for name in (owner, *names) if name in self.whole.meanings):
            if (earlier := self.whole.meanings[name]) != (now := setting.meanings.get(name, "something else")):
                raise ModelError(
                    f"In the earlier fit {name} was {earlier}, and here it is {now}. Make the two models alike, or "
                    "leave it out of the priors. as_priors(baseline=False) leaves out the whole baseline."
                )
        return [PartOfJoint(self.whole, (name,)) for name in names]

    def _kinship(self) -> Hashable:
        return self.whole

    def _joined(self, kin: Sequence[Any]) -> BlockPrior:
        return PartOfJoint(self.whole, tuple(name for part in kin for name in part.names))

    def to_dict(self) -> dict[str, Any]:
        return {"distribution": self._known_as, "names": list(self.names), "whole": self.whole.to_dict()}

    @classmethod
    def _from_arguments(cls, distribution: str, arguments: dict[str, Any]) -> PartOfJoint:
        return cls(cls.from_dict(arguments["whole"]), tuple(arguments["names"]))

    def __repr__(self) -> str:
        if len(self.names) > 1:
            others = [name for name in self.whole.names if name not in self.names]
            return "multivariate Normal" + (f", jointly with {listing(others)}" if others else "")
        position, more = self._positions[0], len(self.whole.names) - 1
        mean, sd = self.whole.mean[position], np.sqrt(self.whole.covariance[position, position])
        family = {_LINE: "Normal", (0, math.inf): "LogNormal"}.get(self.support, "transformed Normal")
        return f"{family}(mu={mean:.4g}, sigma={sd:.4g})" + (f", jointly with {more} more" if more else "")
