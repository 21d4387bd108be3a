"""What only the whole of a fit of several parts can answer, and what only a part can."""

from __future__ import annotations

from typing import Any, NoReturn

from bayesurv.errors import ModelError, NotOffered
from bayesurv.fit.single import Fit


class SharingFit(Fit):
    """It predicts and is checked against its rows. What needs its whole posterior is for the whole fit to answer."""

    def _of_whole(self, *arguments: Any, **options: Any) -> NoReturn:
        """Refused, since this part shares parameters with others."""
        raise ModelError("This part shares parameters with others, so it is no model by itself. Ask the whole fit.")

    log_evidence = power_scale = to_idata = compare_frequentist = compare_curves = as_priors = _of_whole
    save = report = _of_whole


def refuse_of_whole(fit: object, name: str, where: str) -> NoReturn:
    """For an attribute that a fit of several parts lacks. ``where`` says how to get one part's own fit."""
    if name.startswith("_") or hasattr(type(fit), name) or not hasattr(Fit, name):
        raise AttributeError(f"A {type(fit).__name__} has no {name!r}.")
    raise NotOffered(f"{name} is about one lifetime, and this fit has several. Ask {where}.")
