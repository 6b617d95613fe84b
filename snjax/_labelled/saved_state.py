"""The state of a monitor as variables of a labelled result, and the check that new data is of the same series."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from snjax._api.features import feature_named, features_of
from snjax._api.watch import MonitorState, Settings, is_of_group, names_in_state, own_axes
from snjax._core.arrays import Array
from snjax._labelled.describe import FORMAT_VERSION
from snjax._labelled.time_axis import label_text
from snjax._labelled.timeline import Rhythm

PREFIX = "state_"


def state_variables(state: MonitorState, data: xr.DataArray, dims: Sequence[Hashable]) -> dict[str, xr.Variable]:
    """The arrays of the state, for data whose series lie along these dimensions."""
    of_group = [dim for axis, dim in enumerate(dims) if axis not in state.settings.joint]
    variables = {
        PREFIX + name: xr.Variable(
            [*(of_group if is_of_group(name) else dims), *(PREFIX + axis for axis in own_axes(name))],
            values,
            {"long_name": f"state of the monitor: {name.replace('_', ' ')}"},
        )
        for name, values in state.arrays.items()
    }
    variables[f"{PREFIX}origin"].attrs |= _identity(data)
    return variables


def state_of(earlier: xr.Dataset, dims: Sequence[Hashable], rhythm: Rhythm) -> MonitorState:
    """The state in the result of one variable, with its series along these dimensions."""
    kept = keywords_of(earlier)
    joint = tuple(axis for axis, dim in enumerate(dims) if dim in kept["joint"])
    (feature,) = features_of(kept["feature"])
    settings = Settings(
        rhythm.history, kept["alpha"], rhythm.period or None, feature, joint, kept["correction"], kept["nan_policy"]
    )
    names = names_in_state(settings)
    if lost := [PREFIX + name for name in names if PREFIX + name not in earlier]:
        raise ValueError(f"resume has lost the variable {lost[0]!r}: pass the whole result, as monitor returned it")
    arrays = {name: earlier[PREFIX + name].transpose(*dims, ..., missing_dims="ignore").data for name in names}
    return MonitorState(earlier.state_steps.values, arrays, settings)


def watched_variables(resume: Any) -> list[str]:
    """Check that `resume` is a result of `monitor`, and return the names of the variables that it watched.

    Those names are the prefixes of its fields. The result for a DataArray has no prefix, and gives `[""]`.
    """
    if not isinstance(resume, xr.Dataset):
        raise TypeError(
            f"resume takes an earlier result of the accessor's monitor, as a whole Dataset, not "
            f"{type(resume).__name__}: "
            "read a saved one with xarray.load_dataset"
        )
    ends = [str(name) for name in resume.variables if str(name).endswith(f"{PREFIX}steps")]
    if resume.attrs.get("source") != "snjax.monitor" or not ends:
        found = resume.attrs.get("source", "snjax.monitor")
        what = f"comes from {found}" if found != "snjax.monitor" else "lacks the state or the attributes of one"
        raise ValueError(f"resume takes a whole result of monitor, and this {what}. To start a monitor, give history")
    if resume.attrs["snjax_format_version"] > FORMAT_VERSION:
        raise ValueError(f"resume was written by snjax {resume.attrs['snjax_version']}, which is newer: upgrade snjax")
    return [name.removesuffix(f"{PREFIX}steps").removesuffix("_") for name in ends]


def is_state(result: xr.Dataset, name: Hashable) -> bool:
    """Whether a variable of any result belongs to the state of a monitor."""
    watched = watched_variables(result) if result.attrs.get("source") == "snjax.monitor" else []
    return any(str(name).startswith(f"{each}_{PREFIX}" if each else PREFIX) for each in watched)


def keywords_of(resume: xr.Dataset, *_: Any) -> dict[str, Any]:
    """The keywords with which the monitor was started."""
    first, attrs = watched_variables(resume)[0], resume.attrs
    fault, alarm = (resume.get(f"{first}_{PREFIX}{name}".removeprefix("_")) for name in ("fault", "alarm"))
    joint = [] if fault is None or alarm is None else [dim for dim in fault.dims if dim not in alarm.dims]
    if "joint" in attrs and not joint:
        raise ValueError(
            f"resume watched all of {attrs['joint']} jointly, and a selection of them cannot go on alone: pass the "
            "whole result, or start anew with history"
        )
    kept = {name: attrs.get(name) for name in ("period", "correction", "nan_policy")}
    return kept | {"alpha": float(attrs["alpha"]), "feature": feature_named(attrs["feature"]), "joint": joint}


def earlier_of(resume: xr.Dataset, name: Hashable) -> xr.Dataset:
    """The part of a result that belongs to the variable of this name, without the prefix."""
    watched = watched_variables(resume)
    if watched == [""]:
        return resume
    if name is None and len(watched) == 1:
        name = watched[0]
    if str(name) not in watched:
        raise ValueError(
            f"resume watched {', '.join(map(repr, watched))}, and not {name!r}: to monitor that variable, start it "
            "with history"
        )
    prefix = f"{name}_"
    own = [each for each in resume.data_vars if str(each).startswith(prefix)]
    return resume[own].rename({each: str(each).removeprefix(prefix) for each in own})


def for_same_series(earlier: xr.Dataset, data: xr.DataArray, dim: Hashable) -> xr.Dataset:
    """The earlier result with its series in the order of the data. Other series are refused."""
    was, now = earlier[f"{PREFIX}origin"].attrs, _identity(data)
    for said, words in {"variable": "the variable", "variable_units": "data in the units"}.items():
        if said in was and said in now and was[said] != now[said]:
            raise ValueError(
                f"resume watched {words} {was[said]!r}, and not {now[said]!r}: pass the same series, or if they are "
                "the same, give the data its earlier name and units"
            )
    watched, dims = earlier[f"{PREFIX}fault"], [other for other in data.dims if other != dim]
    if {*watched.dims} != {*dims}:
        raise ValueError(
            f"resume watched series along {list(watched.dims)}, and these lie along {dims}: pass the same series as "
            "before"
        )
    for other in dims:
        if other in data.indexes and other in earlier.indexes and earlier.indexes[other].is_unique:
            places = earlier.indexes[other].get_indexer(data.indexes[other])
            if len(places) == earlier.sizes[other] == len({*places} - {-1}) and (np.diff(places) < 0).any():
                earlier = earlier.isel({other: places})
    for name in dict.fromkeys([*dims, *watched.coords]):
        _refuse_other_labels(name, earlier, data, dim)
    return earlier


def _identity(data: xr.DataArray) -> dict[str, str]:
    said = {"variable": data.name, "variable_units": data.attrs.get("units")}
    return {name: str(value) for name, value in said.items() if value is not None}


def _are_same(was: Array, now: Array) -> Array:
    """Which labels agree. Floats are compared in the lower of their precisions, and labels of two types as text."""
    if was.dtype.kind == now.dtype.kind == "f":
        dtype = min(was.dtype, now.dtype, key=lambda each: each.itemsize)
        return np.isclose(was.astype(dtype), now.astype(dtype), 1e-12, 0, equal_nan=True)
    return np.array([a == b or str(a) == str(b) for a, b in zip(was, now, strict=True)], bool)


def _refuse_other_labels(name: Hashable, earlier: xr.Dataset, data: xr.DataArray, dim: Hashable) -> None:
    """Refuse data whose dimension or coordinate `name` differs from that of the earlier result.

    A scalar date may differ, since the start of a forecast moves on from call to call.
    """
    if name in data.dims and data.sizes[name] != earlier.sizes[name]:
        difference = f"it had {earlier.sizes[name]:,} and the data has {data.sizes[name]:,}"
        if name in data.indexes and name in earlier.indexes:
            odd = data.indexes[name].symmetric_difference(earlier.indexes[name], sort=False)
            difference += f", and only one of them has {label_text(odd[0])}" if len(odd) else ""
    elif name in earlier.indexes and name in data.dims and name not in data.indexes:
        difference = "it had labels, and the data has none"
    elif name in data.coords and name in earlier.coords and {*data[name].dims} == {*earlier[name].dims} - {dim}:
        was, now = earlier[name].transpose(*data[name].dims).values.ravel(), data[name].values.ravel()
        same = _are_same(was, now)
        if same.all() or (not data[name].ndim and (now.dtype.kind in "Mm" or hasattr(now[0], "calendar"))):
            return
        difference = f"it had {label_text(was[same.argmin()])} where the data has {label_text(now[same.argmin()])}"
    else:
        return
    raise ValueError(
        f"resume watched other series along {name!r}: {difference}. Give a series that has no new values "
        "as gaps, or select the same series from both. Start any new series with history"
    )
