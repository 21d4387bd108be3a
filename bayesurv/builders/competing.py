"""Competing risks, from one model for each cause."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from bayesurv.builders.assembly import assemble
from bayesurv.builders.model import SurvivalModel
from bayesurv.data.columns import refuse
from bayesurv.data.observations import Observations, any_cause
from bayesurv.errors import DataError, ModelError
from bayesurv.fit import CompetingFit
from bayesurv.inference.draws import Request
from bayesurv.inference.prior import sample_prior
from bayesurv.numerics.arrays import generator, whole_number
from bayesurv.prediction.censoring import Plan
from bayesurv.prediction.competing import first_cause
from bayesurv.priors import Priors
from bayesurv.reference.by_cause import CauseLikelihoods, by_cause
from bayesurv.report.html import model_html
from bayesurv.report.text import by_cause_text


def _check_cause(name: object, model: object) -> None:
    if not isinstance(name, str) or not name or ":" in name or "/" in name:
        raise ModelError(f"A cause's name must be text with no ':' or '/', not {name!r}.")
    if not isinstance(model, SurvivalModel):
        raise ModelError(
            f"The cause {name!r} needs a model, such as ProportionalHazards(...), not {type(model).__name__}."
        )
    spec = model.specification
    if spec.dependence.clusters is not None and not spec.dependence.frailties:
        raise ModelError(
            f"A copula or shock does not give cause-specific hazards. For the cause {name!r}, use a frailty."
        )
    seen = spec.sample.observations
    if seen.resolution and not spec.baseline.discrete:
        raise ModelError(
            f"The times of {name!r} are rounded, so its hazard competes with the others within each interval, and the "
            "likelihood no longer has a factor for each cause. Use Cox for every cause, or bsv.classical."
            "aalen_johansen, which need only the recorded times. If the rounding is fine, leave out resolution=."
        )
    refuse(
        seen.labels,
        (seen.failed & ~seen.exact) | np.isfinite(seen.observed_by),
        f"The likelihood has a factor for each cause only with exact or right-censored times, but {name!r} has an "
        "interval or right truncation",
        "Model the time to the first failure from any cause instead.",
    )


def _first_failures(causes: Mapping[str, SurvivalModel]) -> Observations:
    """The observations of the first failure, if the causes describe the same follow-up and do not overlap."""
    each = {name: model.specification.sample.observations for name, model in causes.items()}
    (lead, first), *rest = each.items()
    for name, seen in rest:
        if not first.labels.equals(seen.labels):
            raise DataError(
                f"The causes {lead!r} and {name!r} are fitted to different rows ({len(first):,} and {len(seen):,}), or "
                "in a different order. Give both the same table, with incomplete rows dropped beforehand."
            )
        differ = (first.lower != seen.lower) | (first.entry != seen.entry) | (first.weights != seen.weights)
        mend = "Every cause needs the same time, that of the first failure, with the other causes counted as censored."
        refuse(first.labels, differ, f"The times or weights of {lead!r} and {name!r} differ", mend)
    failed = np.array([seen.failed for seen in each.values()])
    if (twice := failed.sum(axis=0) > 1).any():
        names = " and ".join(repr(name) for name, own in zip(each, failed[:, twice.argmax()], strict=True) if own)
        refuse(
            first.labels, twice, f"The causes {names} overlap", "A failure has one cause: make the events exclusive."
        )
    return any_cause(list(each.values()))


class CompetingRisks:
    """Causes of failure of which only the first is seen, each with its own model of its cause-specific hazard.

    Parameters
    ----------
    causes
        A model for each cause, by name. All have the same rows and times, and each counts only its own failures as
        events, as in ``Surv(time, cause == "relapse") ~ age``.
    """

    def __init__(self, causes: Mapping[str, SurvivalModel]) -> None:
        if not isinstance(causes, Mapping) or len(causes) < 2:
            raise ModelError("CompetingRisks takes a dict of two or more models, as in {'relapse': a, 'death': b}.")
        for name, model in causes.items():
            _check_cause(name, model)
        self._causes, self._observations = dict(causes), _first_failures(causes)

    @classmethod
    def _restored(cls, causes: Mapping[str, SurvivalModel]) -> CompetingRisks:
        """The model of a saved fit. Without the data, each cause has stand-in rows of its own."""
        samples = [model.specification.sample for model in causes.values()]
        if samples[0].kept is not None:
            return cls(causes)
        model, each = object.__new__(cls), [sample.observations for sample in samples]
        names = ("lower", "upper", "entry", "observed_by", "weights")
        lower, upper, entry, observed_by, weights = (np.concatenate([getattr(seen, n) for seen in each]) for n in names)
        model._causes = dict(causes)
        model._observations = Observations(lower, upper, entry, observed_by, weights, pd.RangeIndex(len(lower)))
        return model

    def _repr_html_(self) -> str:
        return model_html(self._parts)

    def __repr__(self) -> str:
        return by_cause_text(self._causes)

    @property
    def causes(self) -> Mapping[str, SurvivalModel]:
        """Each cause's model."""
        return MappingProxyType(self._causes)

    @property
    def observations(self) -> Observations:
        """What the rows say about the first failure from any cause."""
        return self._observations

    @property
    def priors(self) -> dict[str, Priors]:
        """Every prior in force, by cause."""
        return {name: model.priors for name, model in self._causes.items()}

    def with_priors(self, priors: Any) -> CompetingRisks:
        """A copy with some priors replaced, given by cause: ``{"relapse": {"coef": Prior(...)}}``."""
        stated = by_cause("priors", {} if priors is None else priors, self._causes)
        return CompetingRisks({name: model.with_priors(stated.get(name)) for name, model in self._causes.items()})

    def to_pymc(self) -> pm.Model:
        """A new ``pm.Model`` with a part for each cause, whose names start with ``cause::``."""
        with pm.Model(model=None) as whole:
            for name, model in self._causes.items():
                assemble(model.specification, name)
        return whole

    def fit(
        self,
        draws: int = 1000,
        chains: int = 4,
        engine: str = "auto",
        random_seed: Any = None,
        progressbar: bool | None = None,
        *,
        tune: int = 1000,
        target_accept: float = 0.9,
    ) -> CompetingFit:
        """As `SurvivalModel.fit`. The posterior is a product, so each cause is sampled on its own."""
        request = Request.read(draws, chains, random_seed, progressbar, tune, target_accept)
        fit = self._fit(engine, request)
        fit.diagnostics().warn()
        return fit

    def _fit(self, engine: str, request: Request) -> CompetingFit:
        return CompetingFit(self, {name: model._draw(engine, request) for name, model in self._causes.items()})

    @property
    def _parts(self) -> dict[str, SurvivalModel]:
        return {f"{name}::": model for name, model in self._causes.items()}

    def sample_prior(self, draws: int = 1000, random_seed: Any = None) -> CompetingFit:
        """Draws from the prior, as a fit."""
        count, rng = whole_number("draws", draws), generator(random_seed)
        return CompetingFit(self, {name: sample_prior(m.to_pymc(), count, rng) for name, m in self._causes.items()})

    def mle(self, ci_prob: float = 0.95) -> CauseLikelihoods:
        """The maximum-likelihood fit."""
        return CauseLikelihoods({name: model.mle(ci_prob) for name, model in self._causes.items()})

    def simulate(
        self,
        parameters: Any = None,
        data: Any = None,
        *,
        given: Any = None,
        censor_at: Any = None,
        stop_after: int | None = None,
        withdraw: Any = None,
        dropout: Any = None,
        repeat: int = 1,
        random_seed: Any = None,
    ) -> pd.DataFrame:
        """As `SurvivalModel.simulate`, with one more column, ``cause``, which is ``"censored"`` if none struck."""
        plan = Plan.read(stop_after, withdraw, dropout)
        stated = None if parameters is None else by_cause("parameters", parameters, self._causes)
        options = {"given": given, "censor_at": censor_at, "repeat": repeat, "random_seed": generator(random_seed)}
        tables = {
            name: model.simulate(None if stated is None else stated.get(name, {}), data, **options)
            for name, model in self._causes.items()
        }
        columns = {name: table[name].array for table in tables.values() for name in table}
        if "cause" in columns or "censored" in tables:
            raise DataError("A simulated table has the column 'cause' and the cause 'censored'. Rename yours.")
        times = np.column_stack([np.where(table["event"], table["time"], np.inf) for table in tables.values()])
        failed, first = np.isfinite(times).any(axis=1), next(iter(tables.values()))
        cause = np.where(
            failed, np.array(list(tables), dtype=object)[first_cause(times, options["random_seed"])], "censored"
        )
        outcome = {"time": np.where(failed, times.min(axis=1), first["time"]), "event": failed, "cause": cause}
        result = pd.DataFrame({k: v for k, v in columns.items() if k not in outcome} | outcome, index=first.index)
        result = plan.apply(result, options["random_seed"])
        result["cause"] = result["cause"].where(result["event"], "censored")
        result.attrs["parameters"] = {
            f"{name}::{key}": value
            for name, table in tables.items()
            for key, value in table.attrs["parameters"].items()
        }
        return result
