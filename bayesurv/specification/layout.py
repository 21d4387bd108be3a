"""The names and the axes of a model's parameters, and the passage between their centred and reported values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from functools import cached_property

import pytensor.tensor as pt

from bayesurv.errors import ModelError, listing
from bayesurv.hazards.baseline import Values
from bayesurv.hazards.parameters import Dims, Parameter, Parameterised, element_labels, element_names
from bayesurv.numerics.arrays import Tensor
from bayesurv.priors import Priors
from bayesurv.priors.block import Setting
from bayesurv.specification.factors.factor import LikelihoodFactor
from bayesurv.specification.hazard import HazardModel, by_stratum
from bayesurv.specification.meanings import meanings

_RESERVED = ("chain", "cluster", "draw", "effect", "row", "stratum", "term")


class Layout:
    """The parameters of a hazard model, of its likelihood factors, and of its priors.

    Attributes
    ----------
    vectors
        The coefficients of each predictor that has some.
    parameters
        The others on which the likelihood depends.
    hyperparameters
        Those on which only the priors do.
    """

    def __init__(
        self, hazard: HazardModel, factors: Sequence[LikelihoodFactor], hyperparameters: Sequence[Parameter] = ()
    ) -> None:
        self._hazard, self._lifetimes, self.hyperparameters = hazard, factors[0], hyperparameters
        self._owners: list[Parameterised] = [*hazard.predictors.terms, hazard.regression, *factors]
        self._owners += [] if hazard.predictors.background is None else [hazard.predictors.background]
        self.vectors = [each.coefficients for each in hazard.predictors.every if each.coefficients.names]
        declared = [*(p for owner in self._owners for p in owner.parameters()), *hazard.parameters]
        self.parameters = tuple(sorted(declared, key=lambda p: p.dependence))
        self.derived_dims = {name: by_stratum(hazard.sample, dims) for name, dims in hazard.baseline.derived().items()}
        names = [vector.name for vector in self.vectors] + [p.name for p in (*declared, *hyperparameters)]
        names += self.derived_dims
        for owner in self._owners:
            names += owner.derived()
            self.derived_dims |= owner.derived()
        names += [*(factor.name for factor in factors), *map(self.centred_name, hazard.moved), *_RESERVED]
        if clash := [name for name, count in Counter(names).items() if count > 1]:
            raise ModelError(
                f"The model has a parameter or an axis {listing(clash)} already. Rename the one in your own code."
            )

    @cached_property
    def parameter_dims(self) -> dict[str, Dims]:
        """The labels along each axis of the likelihood's parameters that are reported."""
        return {v.name: v.dims for v in self.vectors} | {p.name: p.dims for p in self.parameters if not p.hidden}

    @cached_property
    def dependence_names(self) -> list[str]:
        """What describes the dependence among rows."""
        return [*(p.name for p in self.parameters if p.dependence), *self._lifetimes.derived()]

    @cached_property
    def dims(self) -> dict[str, Dims]:
        """The labels along each axis of all that is reported, in the order of ``summary()``."""
        dims = self.parameter_dims | self.derived_dims | {p.name: p.dims for p in self.hyperparameters if not p.hidden}
        return dict(sorted(dims.items(), key=lambda item: item[0] in self.dependence_names))

    @cached_property
    def element_names(self) -> list[str]:
        """The index of ``summary()``."""
        return [element for name, dims in self.dims.items() for element in element_names(name, dims)]

    @cached_property
    def parameter_names(self) -> list[str]:
        """The elements of `parameter_dims`."""
        return [element for name, dims in self.parameter_dims.items() for element in element_names(name, dims)]

    def centred_name(self, name: str) -> str:
        """The name under which the PyMC model and the posterior hold a parameter's centred value."""
        return f"{name}_centred" if name in self._hazard.moved else name

    def symbols(self) -> dict[str, Tensor]:
        """A free tensor for each parameter of the likelihood, hidden ones included."""
        shapes = {v.name: (len(v.names),) for v in self.vectors} | {p.name: p.shape for p in self.parameters}
        return {name: pt.TensorType("float64", shape)(name) for name, shape in shapes.items()}

    def reported(self, values: Values) -> dict[str, Tensor]:
        """From centred values to those that ``summary()`` reports."""
        at_zero = {**values, **self._hazard.recentred(values, -1)}
        reported = at_zero | self._hazard.baseline.derive(at_zero)
        for owner in self._owners:
            reported |= owner.derive(values)
        return reported

    def centred(self, values: Values, reported: Collection[str]) -> dict[str, Tensor]:
        """Centred values, from a set in which those named in ``reported`` are as ``summary()`` reports them."""
        moved = self._hazard.recentred(values, 1) if self._hazard.moved.intersection(reported) else {}
        return {**values, **{name: value for name, value in moved.items() if name in reported}}

    def default_priors(self) -> Priors:
        """Each parameter's own, for covariates at their means."""
        stateable = [p for p in self.parameters if not p.set_by_settings]
        return Priors(
            blocks={vector.name: vector.default_priors() for vector in self.vectors},
            baseline={p.name: p.prior.with_centring(p.name in self._hazard.moved) for p in stateable},
            ranges={p.name: p.link.value for p in self.parameters},
            fixed={name: words for p in self.parameters for name, words in p.set_by_settings.items()},
            ratios=self._hazard.regression.ratios,
            variables={each.coefficients.name: each.variables for each in self._hazard.predictors.every},
            labels={p.name: element_labels(p.dims) for p in stateable},
            moved=self._hazard.moved,
            setting=Setting(self._hazard.sample.observations.events, meanings(self._hazard, self._lifetimes)),
        )
