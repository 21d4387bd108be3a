"""Results of competing causes, whose likelihood is a product, put together as those of one model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from scipy.linalg import block_diag

from bayesurv.classical import ChiSquareTest
from bayesurv.errors import ModelError, listing, unknown_name
from bayesurv.reference.maximum_likelihood import MaximumLikelihood, Null


def stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table, in which each row's label starts with its cause."""
    parts = [table.add_prefix(f"{cause}::", axis=0) for cause, table in tables.items()]
    return pd.concat([part for part in parts if len(part)] or parts[:1])


def by_cause(what: str, stated: Any, causes: Iterable[str]) -> dict[str, dict[str, Any]]:
    """From ``{"relapse::shape": 1}`` or ``{"relapse": {"shape": 1}}`` to the second form, for the causes named."""
    causes, result = list(causes), dict[str, dict[str, Any]]()
    if not isinstance(stated, Mapping | pd.Series):
        raise ModelError(f"{what} must be a dict by cause ({listing(causes)}), not {type(stated).__name__}.")
    for key, value in stated.items():
        cause, _, name = str(key).partition("::")
        if cause not in causes or not (name or isinstance(value, Mapping | pd.Series)):
            form = f"Write '{causes[0]}::name', or {{'{causes[0]}': {{...}}}}."
            raise ModelError(f"{unknown_name(f'cause in {what}', key, causes)} {form}")
        result.setdefault(cause, {}).update({name: value} if name else value)
    return result


class CauseLikelihoods:
    """The maximum of a competing-risks likelihood. ``causes`` holds each cause's own."""

    def __init__(self, causes: Mapping[str, MaximumLikelihood]) -> None:
        self.causes = dict(causes)
        self.log_likelihood = sum(each.log_likelihood for each in causes.values())

    @property
    def table(self) -> pd.DataFrame:
        """``estimate, se, lower, upper``."""
        return stacked({cause: each.table for cause, each in self.causes.items()})

    @property
    def covariance(self) -> pd.DataFrame:
        """The inverse of the observed information, which is 0 between causes."""
        blocks = {cause: each.covariance for cause, each in self.causes.items()}
        names = [f"{cause}::{name}" for cause, block in blocks.items() for name in block.index]
        return pd.DataFrame(block_diag(*blocks.values()), names, names)

    def __repr__(self) -> str:
        return "\n\n".join(f"Cause {cause!r}: {each!r}" for cause, each in self.causes.items())

    def profile_interval(self, name: str, ci_prob: float | None = None) -> tuple[float, float]:
        """The values of one parameter that a likelihood-ratio test does not reject."""
        ((cause, (own,)),) = by_cause("the name", {name: None}, self.causes).items()
        return self.causes[cause].profile_interval(own, ci_prob)

    def _test(self, kind: str, null: Null) -> ChiSquareTest:
        nulls: dict[str, Any]
        if null is None:
            nulls = {c: None for c, each in self.causes.items() if each.table.index.str.startswith("coef[").any()}
        elif isinstance(null, Mapping):
            nulls = by_cause("the hypothesis", null, self.causes)
        else:
            terms = dict.fromkeys([null] if isinstance(null, str) or not isinstance(null, Iterable) else null)
            nulls = {cause: list(own) for cause, own in by_cause("the hypothesis", terms, self.causes).items()}
        tests = {cause: getattr(self.causes[cause], kind)(own) for cause, own in nulls.items()}
        edge = any(test.on_boundary for test in tests.values())
        if not tests or (edge and len(tests) > 1):
            raise ModelError("Name some values to test. One at the end of its range must be tested on its own.")
        name = "; ".join(f"{cause}: {test.name}" for cause, test in tests.items())
        return ChiSquareTest(name, sum(t.statistic for t in tests.values()), sum(t.df for t in tests.values()), edge)

    def wald_test(self, null: Null = None) -> ChiSquareTest:
        """As `MaximumLikelihood.wald_test`, with names such as ``"relapse::age"``."""
        return self._test("wald_test", null)

    def likelihood_ratio_test(self, null: Null = None) -> ChiSquareTest:
        """As `MaximumLikelihood.likelihood_ratio_test`."""
        return self._test("likelihood_ratio_test", null)

    def score_test(self, null: Null = None) -> ChiSquareTest:
        """As `MaximumLikelihood.score_test`."""
        return self._test("score_test", null)
