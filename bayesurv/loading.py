"""A saved fit back to a model and its posterior."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bayesurv.builders import regressions
from bayesurv.builders.competing import CompetingRisks
from bayesurv.builders.cox import Cox
from bayesurv.builders.joined import Copula, MarshallOlkin
from bayesurv.builders.model import SurvivalModel
from bayesurv.errors import DataError
from bayesurv.fit import CompetingFit, Fit
from bayesurv.fit.withheld import PredictiveFit
from bayesurv.hazards.registry import find_baseline
from bayesurv.inference.containers import inference_data
from bayesurv.storage.file import read_fit

_BUILDERS: dict[str, type[SurvivalModel]] = {
    builder.__name__: builder
    for builder in (
        *(regressions.AcceleratedFailureTime, regressions.ProportionalHazards, regressions.ProportionalOdds),
        *(regressions.AdditiveHazards, regressions.TransferredOrigin, regressions.AcceleratedOnset),
        *(Cox, Copula, MarshallOlkin),
    )
}


def load_fit(path: Any, families: Any = ()) -> Any:
    """The fit that ``fit.save(path)`` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    families
        The `Family` of your own that the model uses, or a list of them. Each is checked against the one fitted.
    """
    given = (
        families.values()
        if isinstance(families, Mapping)
        else families
        if isinstance(families, list | tuple)
        else [families]
    )
    stored = read_fit(path, {(family := find_baseline(each)).name: family for each in given})
    if not stored.builders or not set(stored.builders.values()) <= set(_BUILDERS):
        raise DataError(f"{path} holds a kind of model that this bayesurv does not have.")
    models = {
        key: _BUILDERS[stored.builders[key]]._restored(each.specification) for key, each in stored.posteriors.items()
    }
    fit: Fit | CompetingFit
    if "" in models:
        fit = Fit(models[""], stored.posteriors[""].draws)
    else:
        draws = {prefix.removesuffix("::"): each.draws for prefix, each in stored.posteriors.items()}
        fit = CompetingFit(CompetingRisks._restored(dict(zip(draws, models.values(), strict=True))), draws)
    if all(model.specification.sample.kept is not None for model in models.values()):
        return fit
    return PredictiveFit(fit, inference_data(stored.groups))
