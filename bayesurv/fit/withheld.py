"""The front of a fit that was saved without its data."""

from __future__ import annotations

from typing import Any

import pandas as pd

from bayesurv import markup
from bayesurv.errors import NotOffered
from bayesurv.fit.predictions import Derived
from bayesurv.report.curves import shown_effects
from bayesurv.report.html import table_html
from bayesurv.report.text import table_text

_TITLE = "A fit saved without its data"
_SUMMARIES = (
    "engine",
    "summary",
    "effects",
    "table",
    "contrast",
    "standardised",
    "plot_effects",
    "frailties",
    "plot_frailties",
    "group_effects",
    "as_priors",
    "report",
)
_OF_ONE_MODEL = ("hazard_ratio", "plot_hazard_ratio", "joint_survival", "underlying")
_OF_CAUSES = ("cause_probability", "time_lost", "peterson_bounds", "net_survival")
_OF_COVARIATES = ("effect_curve", "plot_effect")
_OF_STATES = ("states", "occupancy", "length_of_stay", "visit_probability", "simulate_histories", "plot_occupancy")
_WITHOUT_DATA = (*_SUMMARIES, *_OF_ONE_MODEL, *_OF_CAUSES, *_OF_COVARIATES, *_OF_STATES)


class PredictiveFit(Derived):
    """A fit that was saved with ``data=False``, as `load_fit` returns it.

    It has the summaries, effects and predictions of the fit that it was. Checks need the data, and are refused.

    Attributes
    ----------
    idata
        The draws, in the installed ArviZ's own container.
    """

    def __init__(self, fit: Any, idata: Any) -> None:
        super().__init__(fit._predictor)
        self._fit, self.idata = fit, idata
        vars(self).update({name: getattr(fit, name) for name in _WITHOUT_DATA if hasattr(fit, name)})

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(type(self._fit), name):
            raise AttributeError(f"A fit has no {name!r}.")
        raise NotOffered(f"This fit was saved without its data, which {name} needs. It can summarise and predict.")

    def _shown(self) -> tuple[list[str], pd.DataFrame]:
        """The formulas, and the effects or else the parameters."""
        effects = shown_effects(self._fit._posteriors)
        return self._fit.model._formulas, effects if len(effects) else self._fit.summary()

    def __repr__(self) -> str:
        formulas, table = self._shown()
        return "\n".join([_TITLE, *(f"Formula:  {text}" for text in formulas), "", table_text(table)])

    def _repr_html_(self) -> str:
        formulas, table = self._shown()
        named = markup.definitions(("Formula", text) for text in formulas)
        return markup.in_notebook(markup.bold(_TITLE), named, table_html(table))
