"""Lay labelled covariates beside the data: on its time labels, and by the names of its other dimensions."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from snjax._api.covariates import Named
from snjax._api.decode import decoded
from snjax._api.noise import NO_PREDICTORS
from snjax._core.arrays import Array
from snjax._labelled.bounds import bounds_name, lacks_its_bounds
from snjax._labelled.clock import read_clock
from snjax._labelled.control import STEP_TOLERANCE, matched
from snjax._labelled.pairing import Labels, has_split_years, paired
from snjax._labelled.regressors import as_numbers
from snjax._labelled.time_axis import TimeAxis, label_text, labels_of, time_dimension, warn_without_bounds

Labelled: TypeAlias = xr.DataArray | xr.Dataset
_Each = TypeVar("_Each")


def each_covariate(given: Any, data: Labelled, axis: TimeAxis) -> dict[str, xr.DataArray]:
    """The covariates by their names, as numbers, with a value for each position along the data's time."""
    found = []
    for name, (covariate, source) in _listed(given, data, axis).items():
        time = _time_of(covariate, data, axis)
        try:
            places = _places(source, time, data, axis)
            placed = decoded(covariate).isel({time: np.maximum(places, 0)})
            placed = placed.drop_vars([key for key, coord in placed.coords.items() if time in coord.dims])
            found.append(as_numbers(name, placed.rename({time: axis.dim}), xr.Variable([axis.dim], places >= 0)))
        except ValueError as error:
            raise ValueError(f"the covariate {name!r} {error}") from None
    return _joined(found)


def beside(covariates: dict[str, xr.DataArray], data: xr.DataArray, axis: TimeAxis) -> Named:
    """Stack the covariates as the array functions take them: along a first axis, followed by the axes of the data."""
    laid = []
    for name, covariate in covariates.items():
        for dim in set(covariate.dims) - {axis.dim}:
            covariate = matched(covariate, data, dim, f"the covariate {name!r}")
        laid.append(axis.arrange(covariate.variable))
    sizes = {dim: max(each.sizes.get(dim, 1) for each in laid) for dim in data.dims}
    expanded = [each.set_dims(sizes | each.sizes) for each in laid]
    stacked = xr.Variable.concat(expanded, "__covariate")  # type: ignore[no-untyped-call, unused-ignore]
    return Named(stacked.data, (*covariates,), _observed(data, axis))


def _listed(given: Any, data: Labelled, axis: TimeAxis) -> dict[str, tuple[xr.DataArray, Labelled]]:
    """Each covariate by its name, with the object that has its labels and any bounds of them.

    Text names a variable or coordinate of the data, and plain values lie along its time.
    """
    if isinstance(given, str):
        if given not in data.coords and given not in getattr(data, "data_vars", ()):
            raise ValueError(f"the data has no variable or coordinate {given!r}: pass the covariate itself")
        return {given: (data[given], data)}
    if isinstance(given, pd.Series | pd.DataFrame):
        given = given.rename_axis(axis.dim).to_xarray()
    if isinstance(given, Mapping):  # as a Dataset is
        whole = given if isinstance(given, xr.Dataset) else None
        bounds = [] if whole is None else [bounds_name(coord) for coord in whole.coords.values()]
        items = [
            (name, _listed(each, data, axis))
            for name, each in given.items()
            if _is_covariate(each) and name not in bounds
        ]
        found = _joined([{str(name): next(iter(part.values()))} if len(part) == 1 else part for name, part in items])
        return found if whole is None else {name: (each, whole) for name, (each, _) in found.items()}
    if isinstance(given, list | tuple) and not _is_column_of_text(given, axis) and all(map(_is_covariate, given)):
        return _joined([_listed(each, data, axis) for each in given])
    if not isinstance(given, xr.DataArray):
        if np.ndim(given) not in (1, 2):
            raise TypeError("covariates that differ from series to series need names for their dimensions")
        given = xr.DataArray(given, dims=["covariate", axis.dim][-np.ndim(given) :])
    time = _time_of(given, data, axis)
    own = [dim for dim in given.dims if dim != time and dim not in data.dims and dim not in data.coords]
    if len(own) > 1:
        raise ValueError(
            f"only one dimension may count the covariates, and they have several that the data lacks, {own}: select "
            "along the others"
        )
    if not own:
        return {str(given.name or 0): (given, given)}
    labels = enumerate(given[own[0]].values)
    return {label_text(label): (given.isel({own[0]: i}, drop=True), given) for i, label in labels}


def _is_column_of_text(given: Any, axis: TimeAxis) -> bool:
    """Whether a list holds a category for each step, and not the names of covariates, which would not repeat."""
    return len(given) == axis.length and all(isinstance(each, str) for each in given) and len({*given}) < len(given)


def _is_covariate(given: Any) -> bool:
    return isinstance(given, str) or bool(np.ndim(given))


def _observed(data: xr.DataArray, axis: TimeAxis) -> Array:
    """The steps at which any series has a value. Of data that is not in memory, only the dates are known."""
    steps = axis.steps
    if isinstance(data.data, np.ndarray):
        steps = steps[data.variable.notnull().any([dim for dim in data.dims if dim != axis.dim]).values]
    return np.isin(np.arange(len(axis.positions)), steps)


def _joined(parts: list[dict[str, _Each]]) -> dict[str, _Each]:
    """Merge dictionaries of covariates. A covariate with no name, or with one that is taken, gets its number."""
    found: dict[str, _Each] = {}
    for name, each in (item for part in parts for item in part.items()):
        found[f"{name} {len(found)}".removeprefix("0 ") if name in found else name] = each
    if not found:
        raise ValueError("covariates is empty: give at least one series, or leave it out")
    return found


def _time_of(covariate: xr.DataArray, data: Labelled, axis: TimeAxis) -> Hashable:
    if covariate.dims and {*covariate.dims} <= {*data.dims} - {axis.dim}:
        raise ValueError(
            f"the covariate {covariate.name!r} has one value for each {covariate.dims[0]!r}, and does not run along "
            f"{axis.dim!r}. {NO_PREDICTORS}"
        )
    try:
        return axis.dim if axis.dim in covariate.dims else time_dimension(covariate, None)
    except ValueError:
        raise ValueError(f"the covariate {covariate.name!r} does not run along {axis.dim!r}: leave it out") from None


def _places(source: Labelled, time: Hashable, data: Labelled, axis: TimeAxis) -> Array:
    """For each position of the data, the position of the covariate at the same time, or -1 if it has none."""
    if source is data or _has_same_labels(source, data, axis):
        return np.arange(axis.length)
    own = TimeAxis.of(source, time, {}, true_times=True)
    if own.clock is None or axis.clock is None:
        if own.length != axis.length:
            raise ValueError(
                f"has {own.length} step{'s' * (own.length != 1)} and the data {axis.length}: give both labels of "
                "time, or the same length"
            )
        return np.arange(axis.length)
    if (own.clock.dates is None) != (axis.clock.dates is None):
        which = "has no dates, and the data has" if axis.clock.dates else "has dates, and the data has none"
        raise ValueError(f"{which}: give both the same kind of labels")
    places = _by_dates(source, own, data, axis) if own.clock.dates else _by_numbers(own, axis)
    if len(places) and (places < 0).all():
        first, last = map(label_text, labels_of(source, own.coordinate)[[0, -1]])
        raise ValueError(
            f"runs from {first} to {last}, and has none of the data's times: give one that overlaps the data"
        )
    return places


def _has_same_labels(source: Labelled, data: Labelled, axis: TimeAxis) -> bool:
    """Whether a covariate has the data's own labels. It then goes by position, even where a date is repeated."""
    if (name := axis.coordinate) not in source.coords or name not in data.coords:
        return False
    own, other = source[name], data[name]
    alike = has_split_years(source, axis) == has_split_years(data, axis)
    return alike and own.attrs.get("units") == other.attrs.get("units") and own.variable.equals(other.variable)


def _by_dates(source: Labelled, own: TimeAxis, data: Labelled, axis: TimeAxis) -> Array:
    records = (source, own), (data, axis)
    theirs, ours = (pd.Index(labels_of(each, its.coordinate)) for each, its in records)
    # Labels from one file agree, although a DataArray has lost the bounds that would date it as its Dataset is dated.
    bounded = all(bounds_name(each[its.coordinate]) for each, its in records) and own.step == axis.step
    lost = bounded and any(lacks_its_bounds(each, its.coordinate) for each, its in records)
    if lost and theirs.is_unique and len({*map(str, theirs)} | {*map(str, ours)}) == max(len(theirs), len(ours)):
        return theirs.astype(str).get_indexer(ours.astype(str))
    for each, its in records:
        if its.clock and its.clock.dates and not its.seasons:  # seasons have given the same warning
            warn_without_bounds(each, its.coordinate, its.clock.dates)
    if 0 < own.step < 0.99 and all(getattr(each[its.coordinate].dtype, "tz", None) for each, its in records):
        # Hours are compared in UTC, since the two zones may differ and a local clock repeats an hour in autumn.
        return paired(*(_in_utc(labels, its) for labels, (_, its) in zip((theirs, ours), records, strict=True)))
    covariate, labels = (Labels.of(each, its) for each, its in records)
    if axis.seasons and covariate.months == 12:
        return np.where(axis.steps >= 0, paired(covariate, labels.of_seasons(axis))[axis.steps], -1)
    return paired(covariate, labels)


def _in_utc(labels: pd.Index, axis: TimeAxis) -> Labels:
    time = xr.DataArray(labels.values, name=axis.coordinate)
    return Labels.of(time.to_dataset(), replace(axis, clock=read_clock(time, time.values)))


def _by_numbers(own: TimeAxis, axis: TimeAxis) -> Array:
    """Pair a covariate with the data by labels that are not dates. Those stand for no period, so they must be equal."""
    assert own.clock
    assert axis.clock
    if own.step and axis.step and abs(own.step / axis.step - 1) > STEP_TOLERANCE:
        raise ValueError(
            f"has a time step of {own.step:.4g}, and the data {axis.step:.4g}: resample one of them to the other's step"
        )
    theirs, ours = (
        np.round(each.ticks / axis.step, 2) if axis.step else each.ticks for each in (own.clock, axis.clock)
    )
    if not pd.Index(theirs).is_unique:
        raise ValueError("has several values for one time step of the data: average them")
    return pd.Index(theirs).get_indexer(ours)
