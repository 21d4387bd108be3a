"""Reads the subjects of a prediction, and what has been measured of them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesurv.data import columns
from bayesurv.errors import DataError, DataWarning, ModelError, listing, warn
from bayesurv.numerics.arrays import Array
from bayesurv.prediction.rows import read_times
from bayesurv.specification.markers.cohort import Cohort, Measurements, identifiers, with_covariates
from bayesurv.specification.markers.description import JointSpecification
from bayesurv.specification.markers.marker import Marker

_FAR_BEYOND = 3  # times the span of the fitted data
_FAR_OFF = 6  # SDs of the fitted measurements


def _owners(table: pd.DataFrame, visits: pd.DataFrame, subject: str) -> tuple[Array, Array]:
    """Pairs of a row of the table and a visit. Rows that name one subject, or none, share its visits."""
    if subject in table.columns and subject in visits.columns:
        known, visited = identifiers(table, subject, "rows of data"), identifiers(visits, subject, "visits")
        rows, seen = (pd.DataFrame({"key": x.astype(object), "at": np.arange(len(x))}) for x in (known, visited))
        if (pairs := rows.merge(seen, on="key")).empty:
            raise DataError(
                f"The history is of the subjects {listing(visited.unique())}, and data has {listing(known.unique())}. "
                f"Make {subject!r} match, or leave out history=."
            )
        return pairs["at_x"].to_numpy(), pairs["at_y"].to_numpy()
    if any(subject in each.columns and each[subject].nunique() > 1 for each in (table, visits)):
        raise DataError(f"With several subjects, data and history both need the column {subject!r}.")
    return np.repeat(np.arange(len(table)), len(visits)), np.tile(np.arange(len(visits)), len(table))


def _warn_of_other_subjects(spec: JointSpecification, visits: pd.DataFrame, absent: list[str]) -> None:
    """Warn of those who have a fitted subject's name and none of its visits, as new patients numbered from 1 would."""
    subject, fitted = spec.markers.subject, spec.cohort.visits
    shared = [name for name in fitted.columns if name in visits.columns]
    own = visits[shared].astype(object)
    matched = own.merge(fitted[shared].astype(object))[subject]
    if others := list(own.loc[~own[subject].isin(matched), subject].unique()):
        warn(
            f"The history lacks {listing(absent)}, which was taken from the fitted subject of the same {subject!r}. "
            f"But the visits of {listing(others)} are not that subject's. Give the covariates with the history.",
            DataWarning,
        )


def _subjects_of(spec: JointSpecification, visits: pd.DataFrame, needed: list[str]) -> pd.DataFrame:
    """One row for each subject of a history. A fitted subject's covariates need not be repeated in it."""
    subject = spec.markers.subject
    if subject not in visits.columns:
        return pd.DataFrame(index=[0])
    labels = identifiers(visits, subject, "visits").unique()
    table, absent = pd.DataFrame({subject: labels}, labels.rename(None)), [x for x in needed if x not in visits.columns]
    if absent and spec.kept is not None and ((rows := spec.labels.get_indexer(labels)) >= 0).all():
        _warn_of_other_subjects(spec, visits, absent)
        return table.assign(**{name: spec.cohort.subjects[name].iloc[rows].array for name in absent})
    return table


def _warn_of_other_unit(marker: Marker, measured: Measurements, labels: pd.Index) -> None:
    """Warn of subjects none of whose measurements is anywhere near the fitted ones."""
    centre, sd = marker.centres["value"], marker.coefficients.unit
    near = np.abs(measured.value - centre) <= _FAR_OFF * sd
    if (far := np.setdiff1d(measured.subject, measured.subject[near])).size:
        warn(
            f"The history of {listing(labels[far])} has {marker.name} at about "
            f"{np.median(measured.value[measured.subject == far[0]]):.3g}, and the fitted visits have a mean of "
            f"{centre:.3g} and an SD of {sd:.3g}. Check its unit. If that is right, this is an extrapolation.",
            DataWarning,
        )


def read_histories(
    spec: JointSpecification, data: object, history: object, given: object, needed: list[str]
) -> tuple[Cohort, Array]:
    """The subjects with the ``needed`` covariates and their measurements up to ``given``, and that time for each."""
    markers, formulas = spec.markers, [marker.design.formula for marker in spec.markers.each]
    measured = list(dict.fromkeys(name for formula in formulas for name in formula.response.columns))
    if history is None or (isinstance(history, pd.DataFrame) and not len(history)):
        if data is None and history is not None:
            raise DataError("The history has no visits, so give the subject's covariates as data.")
        table = (
            columns.as_table(data) if data is not None else spec.cohort.subjects if needed else pd.DataFrame(index=[0])
        )
        visits, owners = pd.DataFrame(columns=[markers.time, *measured], dtype=float), np.zeros(0, dtype=int)
    else:
        visits = columns.as_table(history)
        if not any(set(formula.response.columns) <= set(visits.columns) for formula in formulas):
            raise DataError(
                f"The history has no measurements. It needs the columns {listing([markers.time, *measured])}."
            )
        table = _subjects_of(spec, visits, needed) if data is None else columns.as_table(data)
        owners, positions = _owners(table, visits, markers.subject)
        if data is not None and markers.time in table.columns and set(measured) & set(table.columns):
            _refuse_visits_as_data(table, markers.subject, markers.time)
        visits = visits.iloc[positions].assign(**{name: np.nan for name in measured if name not in visits.columns})
    # What data states holds, so that one history can be tried with other covariates.
    from_visits = [name for name in needed if name not in table.columns]
    switches = {name for cause in spec.causes.values() for name in cause.sample.predictors.switch_columns}
    offered = visits[[name for name in from_visits if name in visits.columns]]
    table = with_covariates(table, offered, owners, needed, table.index, optional=switches)
    cohort = Cohort.read(table, visits, owners, formulas, markers.time)
    for marker, own in zip(markers.each, cohort.measurements, strict=True):
        if marker.family.binary:
            problem = f"The binary marker {marker.name} is neither 0 nor 1"
            columns.refuse(visits.index[own.visit], ~np.isin(own.value, (0, 1)), problem, "Code it as it was fitted.")
        else:
            _warn_of_other_unit(marker, own, table.index)
    if (last := cohort.last_visits).max() > spec.origin + _FAR_BEYOND * (spec.end - spec.origin):
        raise DataError(
            f"The history goes on to {markers.time} = {last.max():.4g}, and the fitted data only to {spec.end:.4g}. "
            "Give its times in the unit of the fitted visits."
        )
    if given is None:
        return cohort, np.maximum(last, spec.origin)
    if (times := read_times("given", given, table)).min() < spec.origin:
        raise ModelError(f"Nobody was followed before {spec.origin:g}, so given cannot be earlier than that.")
    return cohort.until(times), times


def _refuse_visits_as_data(table: pd.DataFrame, subject: str, time: str) -> None:
    if subject in table.columns and table.groupby(subject)[time].nunique().max() > 1:
        raise DataError("data has several visits of one subject. Give them as history alone, and leave out data.")
