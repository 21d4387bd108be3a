"""All that a model has learned from its formulas, and with which it reads new rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.data.clusters import Grouping
from bayesurv.data.switches import switch_columns
from bayesurv.errors import DataError, listing
from bayesurv.hazards.background import Background
from bayesurv.numerics.arrays import Array
from bayesurv.saved import Saved
from bayesurv.terms.covariates import Covariates
from bayesurv.terms.frailty import Frailty
from bayesurv.terms.predictor import LinearPredictor
from bayesurv.terms.term import Term


@dataclass(frozen=True, eq=False)
class Predictors(Saved):
    """The linear predictors of ``η``, of the log odds of ``cure``, and of ``ancillary`` parameters by name.

    Attributes
    ----------
    background
        A known hazard that adds to each row's.
    group
        The clusters of a copula or a shock.
    """

    eta: LinearPredictor
    cure: LinearPredictor | None
    ancillary: Mapping[str, LinearPredictor]
    background: Background | None
    group: Grouping | None

    @property
    def every(self) -> list[LinearPredictor]:
        """All of them."""
        return [each for each in (self.eta, self.cure, *self.ancillary.values()) if each is not None]

    @property
    def terms(self) -> list[Term]:
        """The terms of all."""
        return [term for predictor in self.every for term in predictor.terms]

    @property
    def only_eta(self) -> bool:
        """Whether rows of a stratum differ in nothing but ``η``."""
        return len(self.every) == 1 and self.background is None

    @property
    def cure_effects(self) -> tuple[str, ...]:
        """The coefficients of the cure formula, apart from its intercept."""
        return () if self.cure is None else self.cure.coefficients.names[1:]

    @property
    def random_effects(self) -> list[Frailty]:
        """Those of each predictor that has some."""
        return [each.frailty for each in self.every if each.frailty]

    @property
    def selects_members(self) -> bool:
        """Whether a member of a cluster was seen or lost on its own, whatever became of the others."""
        return any(each.selected == "members" for each in self.random_effects)

    @property
    def groupings(self) -> tuple[Grouping, ...]:
        """The ways in which rows fall into clusters, predictor by predictor."""
        if self.group is not None:
            return (self.group,)
        return tuple(grouping for each in self.every for grouping in each.groupings)

    @property
    def formula_columns(self) -> list[str]:
        """The columns that the formulas read, apart from those that name clusters."""
        return list(dict.fromkeys(name for each in self.every for name in each.design.formula.covariate_columns))

    @property
    def covariate_columns(self) -> list[str]:
        """The columns without which a row cannot be predicted."""
        names = [name for each in (self.eta, self.cure) if each for name in each.design.formula.covariate_columns]
        names += [] if self.background is None else self.background.columns
        names += [name for each in self.ancillary.values() for name in each.design.formula.covariate_columns]
        return list(dict.fromkeys(names))

    @property
    def switch_columns(self) -> set[str]:
        """Those of the times of a switch, where a blank is no gap, but says that the switch never came."""
        return switch_columns([each.design.formula for each in self.every])

    @property
    def text_columns(self) -> list[str]:
        """The columns whose levels, or whose clusters, are text."""
        designs = [each.design for each in self.every]
        designs += [bar.design for effects in self.random_effects for bar in effects.bars if bar.design]
        known = [(factor.expression.columns, factor.levels) for design in designs for factor in design.factors]
        known += zip(
            (part.columns for part in self.eta.design.formula.strata), self.eta.design.stratum_levels, strict=True
        )
        for grouping in self.groupings:
            first = grouping.labels[0] if len(grouping.columns) > 1 else [grouping.labels[0]]
            known += [([name], [label]) for name, label in zip(grouping.columns, first, strict=True)]
        found = [name for names, levels in known if levels and isinstance(levels[0], str) for name in names]
        return found if self.background is None else found + self.background.text_columns

    def with_terms(self, change: Callable[[Term], Term]) -> Predictors:
        """The same with a function of each term in its place."""
        ancillary = {name: predictor.with_terms(change) for name, predictor in self.ancillary.items()}
        cure = None if self.cure is None else self.cure.with_terms(change)
        return replace(self, eta=self.eta.with_terms(change), cure=cure, ancillary=ancillary)

    def encode(self, table: pd.DataFrame) -> Covariates:
        """The covariates of new rows."""
        if absent := [name for name in self.covariate_columns if name not in {*table.columns, *self.formula_columns}]:
            raise DataError(
                f"The background hazard needs the column {listing(absent)}, which these rows lack. Add that, or "
                "predict the excess alone with net=True."
            )
        clusters = [name for grouping in self.groupings if grouping.is_in(table) for name in grouping.columns]
        table = columns.select(table, [*self.covariate_columns, *clusters])
        optional = self.switch_columns
        for name in (name for name in self.covariate_columns if name not in optional):
            mend = "Fill in the values or leave these rows out."
            columns.refuse(table.index, columns.is_missing(table[name]), f"Column {name!r} is missing", mend)
        return self.completed({key: x for each in self.every for key, x in each.encode(table).items()}, table)

    def completed(self, of_terms: Mapping[str, Array], table: pd.DataFrame) -> Covariates:
        """The terms' arrays for some rows, with their strata, clusters and background hazard."""
        no_clusters = np.zeros((len(table), 0), dtype=np.int64)
        arrays = {
            **of_terms,
            "cluster": np.column_stack([no_clusters, *(each.encode(table) for each in self.groupings)]),
        }
        arrays["stratum"] = self.eta.design.stratum_of(table)
        if self.background is not None:
            arrays["background"] = self.background.encode(table)
        return Covariates(arrays)

    def warn_of_integral(self, covariates: Covariates) -> None:
        """Warn if the background's cumulative hazard for these rows rests on an assumption."""
        if self.background is not None:
            self.background.warn_of_integral(covariates["background"])
