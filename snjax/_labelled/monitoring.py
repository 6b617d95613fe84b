"""Monitor labelled data, from a history or from an earlier result."""

from collections.abc import Hashable
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from snjax._api.data import listed
from snjax._api.monitor import monitor, refuse_unless_one_start
from snjax._api.request import Dated
from snjax._api.results import MonitorResult
from snjax._core.arrays import Array
from snjax._core.checks import plain
from snjax._core.primitives import Primitives
from snjax._core.warn import warn
from snjax._labelled.analysis import TIME
from snjax._labelled.catalogue import MONITOR
from snjax._labelled.describe import global_attributes, other_coordinates, projected
from snjax._labelled.members import whole_dimension
from snjax._labelled.positions import along_time, dates_like, kept_positions
from snjax._labelled.relabel import for_each_variable, refuse_taken
from snjax._labelled.saved_state import earlier_of, for_same_series, state_of, state_variables, watched_variables
from snjax._labelled.time_axis import label_text
from snjax._labelled.timeline import Timeline
from snjax._stats.monitor.normal import interpolated


def monitored(data: xr.DataArray | xr.Dataset, dim: Hashable | None, options: dict[str, Any]) -> xr.Dataset:
    """The labelled result of `monitor`, for all the keywords of the accessor's method."""
    options = {name: plain(value) for name, value in options.items()}
    data, timeline = on_timeline(data, dim, options)
    history, resume = options.pop("history"), options.pop("resume")
    settings = options | {"history": resume.attrs["history"] if history is None else _history_text(timeline)}
    attrs = global_attributes(MONITOR.name, timeline.axis.coordinate, settings | {"joint": options["joint"] or None})

    def result_of(variable: xr.DataArray) -> xr.Dataset:
        earlier = None if resume is None else earlier_of(resume, variable.name)
        return _monitor_variable(variable, timeline, earlier, options).assign_attrs(attrs)

    if resume is not None and isinstance(data, xr.Dataset):
        warn_of_lost_variables(resume, [name for name in data.data_vars if timeline.axis.dim in data[name].dims])
    return for_each_variable(result_of, data, timeline.axis.dim)


def on_timeline(data: Any, dim: Hashable | None, options: dict[str, Any]) -> tuple[Any, Timeline]:
    """The data, with a dimension of time even if it is a single step, and how it lies on the monitor's steps."""
    history, resume, period = (options.get(name) for name in ("history", "resume", "period"))
    refuse_unless_one_start(history, resume)
    if resume is None:
        return data, Timeline.started(data, dim, history, period)
    earlier = earlier_of(resume, watched_variables(resume)[0])
    if period != (first := resume.attrs.get("period")):
        raise ValueError(
            f"this monitor was started with period={plain(first)!r}, which cannot change as it goes on: "
            "leave period out, or start anew with history"
        )
    if dim is None and resume.attrs["dim"] in (*data.dims, *data.coords):
        dim = resume.attrs["dim"]
    if dim in data.coords and not data[dim].ndim:
        data = data.expand_dims(dim)
    return data, Timeline.resumed(data, dim, earlier)


def normal_along(result: xr.Dataset, timeline: Timeline) -> Array:
    """The mean and seasonal cycle of the history at each step of the call, with a row for each series of a result."""
    origin, unit, cycle = (result[f"state_{name}"].isel(state_stage=0).values for name in ("origin", "unit", "cycle"))
    table = cycle.reshape(-1, cycle.shape[-1]).T
    departure = interpolated(Primitives(), table, timeline.cycles[:, None] % 1 * len(table))
    return np.broadcast_to(origin.ravel() + unit.ravel() * departure, (len(timeline.cycles), origin.size)).T


def warn_of_lost_variables(resume: xr.Dataset, names: list[Hashable]) -> None:
    if lost := [name for name in watched_variables(resume) if name and name not in map(str, names)]:
        warn(
            f"resume also watched {', '.join(map(repr, lost))}, which the data lacks: the new result cannot resume "
            "that, so add it to the data, or keep the earlier result for it"
        )


def _history_text(timeline: Timeline) -> str:
    """The first and the last label of the history."""
    steps, _, labels = timeline.known
    return " to ".join(map(label_text, labels[steps < timeline.rhythm.history][[0, -1]]))


def _monitor_variable(
    data: xr.DataArray, timeline: Timeline, earlier: xr.Dataset | None, options: dict[str, Any]
) -> xr.Dataset:
    axis, dims = timeline.axis, [dim for dim in data.dims if dim != timeline.axis.dim]
    joint = [whole_dimension(data, name, "joint") for name in listed(options["joint"])]
    keywords: dict[str, Any] = options | {
        "period": timeline.period,
        "joint": [data.get_axis_num(name) for name in joint],
    }
    if earlier is None:
        keywords["history"] = timeline.rhythm.history
    else:
        earlier = for_same_series(earlier, data, axis.dim)
        only_state: Any = {each.name: None for each in fields(MonitorResult)}
        keywords["resume"] = MonitorResult(**only_state | {"state": state_of(earlier, dims, timeline.rhythm)})
    values = Dated(axis.arrange(data.variable).data, timeline.cycles)
    result = monitor(values, data.get_axis_num(axis.dim), **keywords)

    found: dict[str, xr.Variable] = {}
    for name, field in MONITOR.fields.items():
        if (value := getattr(result, name)) is not None:
            own = [dim for dim in (data.dims if field.along else dims) if field.of_each_series or dim not in joint]
            found[name] = xr.Variable(own, value, field.attributes(data.attrs.get("units"), options["feature"], None))
            found[name] = along_time(found[name], axis) if field.along == TIME else found[name]
            if field.kind == "position":
                found |= _placed(name, found[name], data, timeline, earlier)
    found |= state_variables(result.state, data, dims) | timeline.variables(data[axis.coordinate])
    coords = other_coordinates(
        data.coords.to_dataset().isel({axis.dim: kept_positions(axis)}, missing_dims="ignore"), set()
    )
    refuse_taken(found, [*coords, *data.dims])
    return projected(xr.Dataset(found, coords), data)


def _placed(
    name: str, steps: xr.Variable, data: xr.DataArray, timeline: Timeline, earlier: xr.Dataset | None
) -> dict[str, xr.Variable]:
    """A field of steps as positions in the caller's data, and as labels. An earlier alarm keeps those that it had."""
    known, coordinate = timeline.known, timeline.axis.coordinate
    each = partial(xr.apply_ufunc, dask="parallelized", output_dtypes=[int], keep_attrs=True)
    rows = each(lambda step: np.where(step < 0, -1, np.searchsorted(known.steps, step)), steps)
    found = {name: each(partial(np.take, np.append(known.positions, -1)), rows)}
    if coordinate in data.coords:
        found[MONITOR.label_name(name, coordinate)] = timeline.labels(name, rows, data[coordinate])
    if earlier is None:
        return found
    is_old = ((earlier.variables[name] >= 0) & (steps >= 0)).transpose(*steps.dims).data
    was = {name: name, MONITOR.label_name(name, coordinate): MONITOR.label_name(name, earlier.attrs["dim"])}
    old = {key: earlier.variables[was[key]].transpose(*steps.dims) for key in found}
    return {
        key: new.copy(data=np.where(is_old, dates_like(old[key].data, known.labels), new.data))
        for key, new in found.items()
    }
