"""Everything that defines a joint model's posterior."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesurv.data.columns import refuse
from bayesurv.data.observations import Observations, any_cause
from bayesurv.errors import ModelError, unknown_name
from bayesurv.hazards.baseline import Values
from bayesurv.hazards.parameters import Dims, Parameter, element_names
from bayesurv.numerics.arrays import Tensor
from bayesurv.numerics.special import take
from bayesurv.priors import Priors
from bayesurv.specification import Specification
from bayesurv.specification.blocks import all_hyperparameters
from bayesurv.specification.incomplete import refuse_if_imputing
from bayesurv.specification.markers.cohort import Cohort, identifiers
from bayesurv.specification.markers.likelihood import ASSOCIATION, Cause, FollowUp, MarkedLifetimes
from bayesurv.specification.markers.markers import Markers
from bayesurv.specification.markers.normal import given_measurements


def check_cause(spec: Specification) -> None:
    """Raise unless markers can multiply this model's hazard."""
    sample, seen, predictors = spec.sample, spec.sample.observations, spec.sample.predictors
    if spec.baseline.discrete or not spec.lifetimes.describes_times or not spec.regression.is_log_hazard_ratio:
        raise ModelError(
            "Markers multiply a hazard between the failure times too, which needs proportional hazards and a "
            "continuous baseline. Use ProportionalHazards; its default spline baseline is the nearest to Cox's model."
        )
    refuse_if_imputing(spec, "A joint model")
    extras = {
        "a frailty, random effects or a copula": sample.groupings,
        "cure=": predictors.cure,
        "background=": predictors.background,
        "external= or borrow=, or other evidence from outside": len(spec.factors) > 1,
        "weights or cluster()": sample.weights or sample.sampling,
        "a subdistribution hazard": sample.cause,
        "a baseline that starts at an estimated time or has several modes": (
            spec.baseline.starts_late or spec.baseline.multimodal
        ),
    }
    if found := [what for what, present in extras.items() if present]:
        raise ModelError(f"The survival model of a joint model cannot have {found[0]}. Leave that out.")
    refuse(
        seen.labels,
        (seen.failed & ~seen.exact) | np.isfinite(seen.observed_by),
        "A joint model needs exact or right-censored times, but there is an interval or right truncation",
        "If the intervals are short, use their ends as exact times.",
    )


def marked(spec: Specification, markers: Markers) -> Specification:
    """A cause's own model and stated priors, with its associations."""
    each = markers.associations
    factor = MarkedLifetimes(tuple(own.label for own in each), np.array([a.marker.spreads[a.kind] for a in each]))
    return Specification.of(spec.hazard, [factor]).with_priors(spec.priors.as_stated() or None)


@dataclass(frozen=True, eq=False)
class JointSpecification:
    """Markers with their ``priors``, and the ``causes`` of failure by the prefixes of their parameters' names.

    There is one cause with an empty prefix, or several, or none if only the markers are modelled. ``kept`` is ``None``
    in a fit that was saved without its data.

    Attributes
    ----------
    origin, end
        The earliest entry, and the last time that the data mention.
    nodes
        How many times the hazard is evaluated at in each subject's follow-up.
    """

    markers: Markers
    priors: Priors
    causes: Mapping[str, Specification]
    kept: Cohort | None
    origin: float
    end: float
    nodes: int

    @property
    def cohort(self) -> Cohort:
        """The fitted subjects and their visits."""
        if self.kept is None:
            raise ModelError(
                "This fit was saved without its data. It can summarise, and predict for data= or history=."
            )
        return self.kept

    @cached_property
    def labels(self) -> pd.Index:
        """The fitted subjects' names."""
        return identifiers(self.cohort.subjects, self.markers.subject, "lifetimes")

    @cached_property
    def observations(self) -> Observations:
        """What is known of each subject's first failure. Without the data, they are the first cause's stand-ins."""
        if not self.causes:
            raise ModelError(
                "This model has markers and no lifetimes. Use time_to_threshold(), or give JointModel a survival model."
            )
        each = [spec.sample.observations for spec in self.causes.values()]
        return each[0] if self.kept is None else any_cause(each)

    @property
    def covariate_columns(self) -> list[str]:
        """What the markers and the hazards need to know of a subject."""
        of_causes = (name for spec in self.causes.values() for name in spec.sample.covariate_columns)
        return list(dict.fromkeys([*of_causes, *self.markers.covariate_columns]))

    @cached_property
    def hyperparameters(self) -> list[Parameter]:
        """Those of the markers' priors."""
        return all_hyperparameters([m.coefficients for m in self.markers.each], self.markers.parameters, self.priors)

    @cached_property
    def dims(self) -> dict[str, Dims]:
        """The labels along each axis of all that is reported, in the order of ``summary()``."""
        found: dict[str, Dims] = {}
        for prefix, spec in self.causes.items():
            own = {ASSOCIATION: spec.layout.dims[ASSOCIATION]} | spec.layout.dims
            found |= {prefix + name: dims for name, dims in own.items()}
        return found | self.markers.dims | {p.name: p.dims for p in self.hyperparameters if not p.hidden}

    @cached_property
    def element_names(self) -> list[str]:
        """The index of ``summary()``."""
        return [element for name, dims in self.dims.items() for element in element_names(name, dims)]

    def symbols(self) -> dict[str, Tensor]:
        """A free tensor for each parameter of the likelihood, under the name by which the draws hold it."""
        found = self.markers.symbols()
        for prefix, spec in self.causes.items():
            found |= {prefix + spec.layout.centred_name(name): x for name, x in spec.symbols().items()}
        return found

    def with_priors(self, stated: object) -> JointSpecification:
        """The same with some priors replaced. A key is a name in ``summary()``, or a marker or a cause with a dict."""
        if stated is None:
            return self
        if not isinstance(stated, Mapping):
            raise ModelError(
                f"priors must be a dict, as in {{'association': Prior(...)}}, not {type(stated).__name__}."
            )
        own = self.markers.flattened({key: value for key, value in stated.items() if self.markers.owns(key)})
        by_cause: dict[str, dict[str, object]] = {prefix: {} for prefix in self.causes}
        for key, value in ((key, value) for key, value in stated.items() if not self.markers.owns(key)):
            name, _, rest = str(key).partition("::")
            if "" in by_cause:
                by_cause[""][key] = value
            elif f"{name}::" in by_cause and (rest or isinstance(value, Mapping)):
                by_cause[f"{name}::"] |= {rest: value} if rest else value
            else:
                parts = [*(prefix.removesuffix("::") for prefix in self.causes), *self.markers.names]
                raise ModelError(f"{unknown_name('part in priors', key, parts)} Write '{parts[0]}::name'.")
        causes = {prefix: spec.with_priors(by_cause[prefix] or None) for prefix, spec in self.causes.items()}
        return replace(self, priors=self.priors.updated(own or None), causes=causes)

    def effects(self, values: Values, scores: Sequence[Tensor]) -> list[Tensor]:
        """Each subject's effects, from its standard normal scores."""
        return [pt.add(*(cell * scores[k] for k, cell in cells.items())) for cells in self.markers.root(values)]

    def measurements_log_likelihood(self, values: Values, effects: Sequence[Tensor]) -> list[Tensor]:
        """For each marker, that of each measurement."""
        found = []
        for marker, span, own in zip(self.markers.each, self.markers.spans, self.cohort.measurements, strict=True):
            columns = marker.columns(self.cohort.subjects, own.subject, own.time)
            mean = columns.times(values[marker.coefficients.name], [take(x, own.subject) for x in effects[span]])
            parameters = [values[marker.prefix + name] for name in marker.family.names]
            found.append(marker.family.log_density(own.value, mean, parameters))
        return found

    def follow_up(self, values: Values) -> FollowUp:
        """What gives the likelihood of each subject's time and cause of failure."""
        seen, causes = self.observations, []
        for prefix, spec in self.causes.items():
            own = {name: values[prefix + spec.layout.centred_name(name)] for name in spec.symbols()}
            lifetime = spec.hazard.lifetime(own, spec.sample.covariates)
            causes.append(Cause(lifetime, own[ASSOCIATION], spec.sample.observations.failed))
        window, table = (seen.entry, seen.exit), self.cohort.subjects
        return FollowUp(self.markers, table, window, causes, values, self.nodes)

    @property
    def integrable(self) -> bool:
        """Whether all markers have normal errors, so that `integrated_log_likelihood` applies."""
        return all(marker.family_name == "normal" for marker in self.markers.each)

    def integrated_log_likelihood(self, values: Values) -> Tensor:
        """That of all the data, with the effects integrated out: exactly for the markers, and nearly for lifetimes."""
        measured, effects = given_measurements(self.markers, self.cohort, values)
        return measured + self.follow_up(values).integrated(effects).sum() if self.causes else measured
