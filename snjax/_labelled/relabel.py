"""Call an array function on labelled data, and label what it returns."""

import inspect
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from snjax._api.changes import segment
from snjax._api.data import listed
from snjax._api.decode import decoded
from snjax._api.noise import kind_of
from snjax._api.onset import onset
from snjax._api.request import Dated
from snjax._api.results import ALONG_TIME, OF_EACH_SERIES, Result
from snjax._api.trend import shape, trend
from snjax._core.checks import plain
from snjax._labelled.baseline import baseline_steps, baseline_text
from snjax._labelled.control import LabelledControl
from snjax._labelled.covariates import beside, each_covariate
from snjax._labelled.describe import (
    BAND,
    band_attributes,
    conventions,
    field_attributes,
    global_attributes,
    noise_attributes,
    other_coordinates,
    projected,
    rates_of,
    slope_attributes,
    with_grid_mappings,
)
from snjax._labelled.members import group_attributes, group_labels, whole_dimension
from snjax._labelled.per import Per, times_per
from snjax._labelled.positions import SUFFIXES, along_time, kept_positions, place
from snjax._labelled.seasons import COMPLETENESS, months_of
from snjax._labelled.time_axis import TimeAxis


def apply(
    function: Callable[..., Result],
    data: xr.DataArray | xr.Dataset,
    axis: TimeAxis,
    options: dict[str, Any],
    regressor: Per | None = None,
) -> xr.Dataset:
    """The labelled result of an array function along the `axis`. For `trend`, a `regressor` takes the place of time."""
    parameters = inspect.signature(function).parameters.values()
    defaults = {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}
    options = {name: plain(value) for name, value in options.items()}
    unit = options.pop("per", None)
    rates = rates_of(function.__name__, options)
    if unit and function is segment and not rates:
        raise ValueError('per is the unit of a slope, and steps have none: leave it out, or pass model="linear"')
    timed = rates or function is shape
    per = regressor or (times_per(data, axis, unit) if timed else None)
    defaults |= {"per": per.name} if per and rates else {}
    season, completeness = options.pop("season", None), options.pop("completeness", COMPLETENESS)
    settings: dict[str, Any] = defaults | options | {"season": months_of(season) if np.ndim(season) else season}
    settings |= {} if season is None else {"completeness": completeness}
    kind_of(**settings)  # so that groups without replicates is refused for that reason
    options["groups"] = group_labels(data, options)
    settings |= group_attributes(settings["groups"], options["groups"])
    if function is onset:
        options["baseline"] = baseline_steps(data, axis, options.get("baseline"))
        settings["baseline"] = baseline_text(data, axis, options["baseline"])
    if (given := options.get("covariates")) is not None:
        options["covariates"] = each_covariate(given, data, axis)
        settings["covariates"] = [*options["covariates"]]
    attrs = global_attributes(function.__name__, axis.coordinate, settings)
    if options.get("control") is not None:
        options["control"] = LabelledControl.of(
            options["control"], axis, options | {"season": season, "completeness": completeness}
        )
    options["period"] = axis.period

    def on(variable: xr.DataArray) -> xr.Dataset:
        result = _apply_to_variable(function, decoded(variable), axis, options, per)
        return result.assign_attrs(attrs | conventions(result))

    if isinstance(data, xr.DataArray):
        return on(data)
    data = with_grid_mappings(data)
    named = [each for each in listed(given) if isinstance(each, str) and each in data.data_vars]
    return combine({name: on(data[name]) for name in series_variables(data.drop_vars(named), axis.dim)})


def keywords_of(function: Callable[..., Result]) -> set[str]:
    """The keywords that an array function takes on labelled data."""
    return {
        *inspect.signature(function).parameters,
        "season",
        "completeness",
        *["per"] * (function in (trend, segment)),
    } - {
        "x",
        "axis",
    }


def combine(results: dict[Hashable, xr.Dataset]) -> xr.Dataset:
    """The results for several variables as one Dataset, each field named `<variable>_<field>`."""
    renamed = [part.rename({field: f"{name}_{field}" for field in part.data_vars}) for name, part in results.items()]
    whole = xr.merge(renamed, compat="override", join="exact", combine_attrs="override")
    return whole.assign_attrs(conventions(whole))


def series_variables(data: xr.Dataset, dim: Hashable) -> list[Hashable]:
    """The numeric variables along `dim`, but for those that only give the bounds of a coordinate."""
    bounds = {
        {**variable.attrs, **variable.encoding}.get(role)
        for variable in data.variables.values()
        for role in ("bounds", "climatology")
    }
    names = [
        name
        for name, variable in data.data_vars.items()
        if dim in variable.dims
        and variable.dtype.kind in "biuf"
        and name not in bounds
        and not str(name).endswith(("_bnds", "_bounds"))
    ]
    if not names:
        raise ValueError(f"no numeric variable runs along {dim!r}; there are: {', '.join(map(str, data.data_vars))}")
    return names


def _apply_to_variable(
    function: Callable[..., Result], data: xr.DataArray, axis: TimeAxis, options: dict[str, Any], per: Per | None
) -> xr.Dataset:
    dim, joint = axis.dim, [whole_dimension(data, name, "joint") for name in listed(options.get("joint"))]
    options, members = dict(options), None
    if options.get("control") is not None:
        data, options["control"] = options["control"].beside(data, dim)
    if options.get("replicates") is not None:
        members = whole_dimension(data, options["replicates"], "replicates")
        options["replicates"] = data.get_axis_num(members)
    if joint:
        options["joint"] = [data.get_axis_num(name) for name in joint]
    if covariates := options.get("covariates"):
        options["covariates"] = beside(covariates, data, axis)
    values = axis.arrange(data.variable).data
    result = function(Dated(values, per.times) if per else values, data.get_axis_num(dim), **options)

    fields: dict[str, xr.Variable] = {}
    taken, of_values = result._fields(), (data.attrs.get("units"), options.get("feature", "mean"))
    for name, value in taken.items():
        if function is onset and name in ALONG_TIME:
            attrs = band_attributes(name, *of_values) if name in BAND else field_attributes(name, *of_values)
            fields[name] = along_time(xr.Variable([each for each in data.dims if each != members], value, attrs), axis)
            continue
        pooled = [] if function is onset or name in OF_EACH_SERIES else joint
        dims = [other for other in data.dims if other not in (dim, members, *pooled)]
        attrs = field_attributes(name, *of_values) | noise_attributes(name, options)
        last = {"slope": "piece", "coefficients": "covariate"}.get(name, "change")
        variable = xr.Variable([*dims, last][: value.ndim], value, attrs)
        if per and name in (rates := rates_of(function.__name__, options)):
            variable.attrs = slope_attributes(rates[name], *of_values, per.name)
            fields[name] = variable
            continue
        fields |= place(name, variable, data, axis, taken) if name in SUFFIXES else {name: variable}
        if name in SUFFIXES and axis.coordinate != dim:
            fields |= place(
                name, variable, data.swap_dims({dim: axis.coordinate}), replace(axis, dim=axis.coordinate), taken
            )
    dims = [other for other in data.dims if any(other in field.dims for field in fields.values())]
    labels = data.coords.to_dataset().isel({dim: kept_positions(axis)}, missing_dims="ignore")
    coords = other_coordinates(labels if dim in dims else data, {*data.dims} - {*dims})
    if clash := sorted(fields.keys() & {*map(str, coords), *map(str, dims)}):
        raise ValueError(f"the coordinate {clash[0]!r} has the name of a result field: rename it first")
    names = {"covariate": [*covariates]} if covariates and "coefficients" in fields else {}
    return projected(xr.Dataset(fields, coords).assign_coords(names), data)
