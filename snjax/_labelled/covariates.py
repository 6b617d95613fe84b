"""Lay labelled covariates beside the data: on its time labels, and by the names of its other dimensions."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from snjax._api.covariates import Named
from snjax._api.decode import decoded
from snjax._core.arrays import Array
from snjax._labelled.clock import Clock
from snjax._labelled.control import STEP_TOLERANCE, matched
from snjax._labelled.dates import DAY, SLACK, first_day
from snjax._labelled.time_axis import TimeAxis, label_text, labels_of, time_dimension


def each_covariate(given: Any, data: xr.DataArray | xr.Dataset, axis: TimeAxis) -> dict[str, xr.DataArray]:
    """By their names. Text names a variable or coordinate of the data, and plain numbers lie along its time."""
    if isinstance(given, str):
        if given not in data.coords and given not in getattr(data, "data_vars", ()):
            raise ValueError(f"the data has no variable or coordinate {given!r}: pass the covariate itself")
        return {given: data[given]}
    if isinstance(given, pd.Series | pd.DataFrame):
        given = given.rename_axis(axis.dim).to_xarray()
    if isinstance(given, Mapping):  # as a Dataset is
        items = [
            (name, each_covariate(each, data, axis))
            for name, each in given.items()
            if np.ndim(each) or isinstance(each, str)
        ]
        return _joined([{str(name): next(iter(found.values()))} if len(found) == 1 else found for name, found in items])
    if isinstance(given, list | tuple) and all(isinstance(each, str) or np.ndim(each) for each in given):
        return _joined([each_covariate(each, data, axis) for each in given])
    if not isinstance(given, xr.DataArray):
        if np.ndim(given) not in (1, 2):
            raise TypeError("covariates that differ from series to series need names for their dimensions")
        given = xr.DataArray(given, dims=["covariate", axis.dim][-np.ndim(given) :])
    time = _time_of(given, axis)
    own = [dim for dim in given.dims if dim != time and dim not in data.dims and dim not in data.coords]
    if len(own) > 1:
        raise ValueError(f"one dimension may count the covariates, and the data lacks {own}: select along the others")
    if not own:
        return {str(given.name or 0): given}
    return {label_text(label): given.isel({own[0]: i}, drop=True) for i, label in enumerate(given[own[0]].values)}


def beside(covariates: dict[str, xr.DataArray], data: xr.DataArray, axis: TimeAxis) -> Named:
    """As the array functions take them: along a first axis, and then with the axes of the data."""
    laid = [_on_time(name, decoded(each), data, axis) for name, each in covariates.items()]
    sizes = {dim: max(each.sizes.get(dim, 1) for each in laid) for dim in data.dims}
    expanded = [each.set_dims(sizes | each.sizes) for each in laid]
    stacked = xr.Variable.concat(expanded, "__covariate")  # type: ignore[no-untyped-call, unused-ignore]
    return Named(stacked.data, (*covariates,), _observed(data, axis))


def _observed(data: xr.DataArray, axis: TimeAxis) -> Array:
    """The steps at which any series has a value. Of data that is not in memory, only the dates are known."""
    steps = axis.steps
    if isinstance(data.data, np.ndarray):
        steps = steps[data.variable.notnull().any([dim for dim in data.dims if dim != axis.dim]).values]
    return np.isin(np.arange(len(axis.positions)), steps)


def _joined(parts: list[dict[str, xr.DataArray]]) -> dict[str, xr.DataArray]:
    """One without a name, or with another's, gets its number."""
    found: dict[str, xr.DataArray] = {}
    for name, each in (item for part in parts for item in part.items()):
        found[f"{name} {len(found)}".removeprefix("0 ") if name in found else name] = each
    if not found:
        raise ValueError("covariates is empty: give at least one series, or leave it out")
    return found


def _time_of(covariate: xr.DataArray, axis: TimeAxis) -> Hashable:
    try:
        return axis.dim if axis.dim in covariate.dims else time_dimension(covariate, None)
    except ValueError:
        raise ValueError(f"the covariate {covariate.name!r} does not run along {axis.dim!r}: leave it out") from None


def _on_time(name: str, covariate: xr.DataArray, data: xr.DataArray, axis: TimeAxis) -> xr.Variable:
    """The values of a covariate at the steps of the `axis`, and at the labels of the data's other dimensions."""
    time = _time_of(covariate, axis)
    for dim in set(covariate.dims) - {time}:
        covariate = matched(covariate, data, dim, f"the covariate {name!r}")
    places = _places(name, covariate, time, axis)
    values = covariate.variable.isel({time: np.maximum(places, 0)})
    values = xr.Variable([axis.dim if dim == time else dim for dim in values.dims], values.data * 1.0)
    return axis.arrange(values.where(xr.Variable([axis.dim], places >= 0)))


def _places(name: str, covariate: xr.DataArray, time: Hashable, axis: TimeAxis) -> Array:
    """For each position of the data, the position of the covariate at the same time, or -1 if it has none."""
    own = TimeAxis.of(covariate, time, {}, true_times=True)
    if own.clock is None or axis.clock is None:
        if covariate.sizes[time] != axis.length:
            raise ValueError(
                f"the covariate {name!r} has {covariate.sizes[time]} steps and the data {axis.length}: "
                "give both labels of time, or the same length"
            )
        return np.arange(axis.length)
    if (own.clock.dates is None) != (axis.clock.dates is None):
        raise ValueError(
            f"of the covariate {name!r} and the data only one has dates: give both the same kind of labels"
        )
    if own.step and axis.step and abs(own.step / axis.step - 1) > STEP_TOLERANCE:
        unit = " days" * bool(own.clock.dates)
        raise ValueError(
            f"the covariate {name!r} has a time step of {own.step:.4g}{unit}, and the data {axis.step:.4g}{unit}: "
            "resample one of them to the other's step"
        )
    keys = pd.Index(_keys(own.clock, axis.step))
    if not keys.is_unique:
        raise ValueError(f"the covariate {name!r} has several values for one time step of the data: average them")
    places = keys.get_indexer(_keys(axis.clock, axis.step))
    if len(places) and (places < 0).all():
        first, last = map(label_text, labels_of(covariate, own.coordinate)[[0, -1]])
        raise ValueError(f"the covariate {name!r} runs from {first} to {last}, and has none of the data's times")
    return places


def _keys(clock: Clock, step: float) -> Array:
    """Equal for labels of the same time step. A mean is of its year, month or day, wherever in that it is dated."""
    if not clock.dates:
        return np.round(clock.ticks / step, 2) if step else clock.ticks
    month = clock.dates.month
    if step > 27:
        return month // 12 if step > 350 else month
    days = 31 * month + clock.dates.days - first_day(month, clock.dates.calendar)
    return np.floor(days + SLACK) if step > 0.99 else np.round(days * DAY)
