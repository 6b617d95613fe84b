"""Call an array function on labelled data, and label what it returns."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from snjax._api.data import listed
from snjax._api.decode import decoded
from snjax._api.noise import kind_of
from snjax._api.request import Dated
from snjax._api.untested import WarningIfUntested
from snjax._core.checks import plain
from snjax._labelled.analysis import TIME, Analysis, Field
from snjax._labelled.baseline import baseline_steps, baseline_text
from snjax._labelled.control import LabelledControl
from snjax._labelled.covariates import beside, each_covariate
from snjax._labelled.describe import (
    conventions,
    global_attributes,
    noise_attributes,
    other_coordinates,
    projected,
    record_attributes,
    with_grid_mappings,
)
from snjax._labelled.fit import Fit
from snjax._labelled.members import (
    group_attributes,
    group_labels,
    warn_of_repeats,
    warn_of_unshared_times,
    whole_dimension,
)
from snjax._labelled.per import Per, times_per
from snjax._labelled.positions import along_time, kept_positions, labels_at, on_callers_axis
from snjax._labelled.seasons import COMPLETENESS, months_of
from snjax._labelled.time_axis import TimeAxis, counts_seconds
from snjax._labelled.weights import named_weights, weights_beside


def apply(
    analysis: Analysis,
    data: xr.DataArray | xr.Dataset,
    axis: TimeAxis,
    options: dict[str, Any],
    regressor: Per | None = None,
) -> xr.Dataset:
    """The labelled result of an analysis along the `axis`. A `regressor` takes the place of time in a rate."""
    options = {name: plain(value) for name, value in options.items()}
    unit, defaults = options.pop("per", None), analysis.defaults
    if unit and not analysis.has_rates:
        raise ValueError(
            'per is the unit of a slope, and steps have none: leave per out, or pass model="linear" to fit straight '
            "pieces"
        )
    per = regressor or (times_per(data, axis, unit) if analysis.true_times else None)
    defaults |= {"per": per.name} if per and analysis.has_rates else {}
    season, completeness = options.pop("season", None), options.pop("completeness", COMPLETENESS)
    settings: dict[str, Any] = defaults | options | {"season": months_of(season) if np.ndim(season) else season}
    settings |= {} if season is None else {"completeness": completeness}
    kind_of(**settings)  # so that groups without replicates is refused for that reason
    if options.get("groups") is not None:
        options["groups"] = group_labels(data, options)
        settings |= group_attributes(settings["groups"], options["groups"])
    if options.get("replicates") is not None:
        warn_of_repeats(data, whole_dimension(data, options["replicates"], "replicates"), options.get("groups"))
    if "baseline" in defaults:
        options["baseline"] = baseline_steps(data, axis, options.get("baseline"))
        settings["baseline"] = baseline_text(data, axis, options["baseline"])
    if (given := options.get("covariates")) is not None:
        options["covariates"] = each_covariate(given, data, axis)
        settings["covariates"] = [*options["covariates"]]
    if options.get("weights") is not None:
        options["weights"] = named_weights(options["weights"], data)
        settings["weights"] = getattr(options["weights"], "name", None) or "unnamed"
    attrs = global_attributes(analysis.name, axis.coordinate, settings)
    attrs |= record_attributes(data, axis) if analysis.mean_needs else {}
    if options.get("control") is not None:
        options["control"] = LabelledControl.of(
            options["control"], axis, options | {"season": season, "completeness": completeness}
        )
    if "period" in defaults:
        options["period"] = axis.period

    def result_of(variable: xr.DataArray) -> xr.Dataset:
        result = _apply_to_variable(analysis, variable, axis, options, per).assign_attrs(attrs)
        if "changes" in result and counts_seconds(variable[axis.coordinate]):
            return _with_piece_means(result, variable, axis, options)
        return result

    return for_each_variable(result_of, data, axis.dim, [each for each in listed(given) if isinstance(each, str)])


def for_each_variable(
    result_of: Callable[[xr.DataArray], xr.Dataset],
    data: xr.DataArray | xr.Dataset,
    dim: Hashable,
    left_out: Iterable[str] = (),
) -> xr.Dataset:
    """Apply `result_of` to a DataArray, or to each variable of a Dataset along `dim`, and combine the results.

    The variables in `left_out` are skipped.
    """

    def described(variable: xr.DataArray) -> xr.Dataset:
        result = result_of(decoded(variable))
        statuses.append(result.status.data)
        return result.assign_attrs(conventions(result))

    with WarningIfUntested() as statuses:
        if isinstance(data, xr.DataArray):
            return described(data)
        data = with_grid_mappings(data)
        names = series_variables(data.drop_vars([name for name in left_out if name in data.data_vars]), dim)
        return combine({name: described(data[name]) for name in names})


def combine(results: dict[Hashable, xr.Dataset]) -> xr.Dataset:
    """The results for several variables as one Dataset, each field named `<variable>_<field>`."""
    for name, part in results.items():
        refuse_taken([f"{name}_{field}" for field in part.data_vars], [*part.coords, *part.dims])
    renamed = [part.rename({field: f"{name}_{field}" for field in part.data_vars}) for name, part in results.items()]
    whole = xr.merge(renamed, compat="override", join="exact", combine_attrs="override")
    return whole.assign_attrs(conventions(whole))


def result_fields(result: Any, taker: str) -> xr.Dataset:
    """The result of one variable that a user hands back, computed, and without the prefix that `combine` gives.

    It may have been merged with the result of another function, or have lost variables or attributes. What can be done
    with it therefore depends on the fields that it has, and not only on the function that its attributes name.
    """
    if not isinstance(result, xr.Dataset):
        raise TypeError(
            f"{taker} takes a whole labelled result, such as that of snjax.eeg.band_power(raw).sncusum.locate(), "
            f"not {type(result).__name__}"
        )
    prefixes = [str(name).removesuffix("status") for name in result if str(name).endswith("_status")]
    if len(prefixes) > 1:
        raise ValueError(f"{taker} takes the result of one variable: use ds[{prefixes[0][:-1]!r}].sncusum")
    return result.rename({name: str(name).removeprefix("".join(prefixes)) for name in result}).compute()


def has_all_changes(result: xr.Dataset) -> bool:
    """Whether a result of `segment` still has all its places along the dimension `change`."""
    return bool(result.sizes.get("change") == result.attrs.get("n_changes", result.attrs.get("max_changes")))


def series_variables(data: xr.Dataset, dim: Hashable) -> list[Hashable]:
    """The numeric variables along `dim`, except those that only give the bounds of a coordinate."""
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
    analysis: Analysis, data: xr.DataArray, axis: TimeAxis, options: dict[str, Any], per: Per | None
) -> xr.Dataset:
    """Turn names of dimensions into axes, call the function, and label each field as its record describes it."""
    dim, joint = axis.dim, [whole_dimension(data, name, "joint") for name in listed(options.get("joint"))]
    options, members = dict(options), None
    if options.get("control") is not None:
        data, options["control"] = options["control"].beside(data, dim)
    if options.get("replicates") is not None:
        members = whole_dimension(data, options["replicates"], "replicates")
        options["replicates"] = data.get_axis_num(members)
        warn_of_unshared_times(data, dim, members)
    if joint:
        options["joint"] = [data.get_axis_num(name) for name in joint]
    if joint and options.get("weights") is not None:
        options["weights"] = weights_beside(options["weights"], data, dim, joint)
    if covariates := options.get("covariates"):
        options["covariates"] = beside(covariates, data, axis)
    values = axis.arrange(data.variable).data
    result = analysis.function(Dated(values, per.times) if per else values, data.get_axis_num(dim), **options)

    added = {analysis.fields[name].along for name in result._fields()} - {None, TIME}
    refuse_taken(added, [*data.dims, *other_coordinates(data, {dim})])
    fields: dict[str, xr.Variable] = {}
    times = [name for name in dict.fromkeys([dim, axis.coordinate]) if name in data.coords]
    for name, value in result._fields().items():
        field, name = analysis.fields[name], analysis.name_in(data, name)
        pooled = joint if analysis.pools_joint and not field.of_each_series else []
        attrs = field.attributes(data.attrs.get("units"), options.get("feature", "mean"), per.name if per else None)
        attrs |= noise_attributes(name, options)
        dims = [other for other in data.dims if other not in (members, *pooled)]
        if field.along == TIME:
            fields[name] = along_time(xr.Variable(dims, value, attrs), axis)
        else:
            fields[name] = xr.Variable([*(other for other in dims if other != dim), *listed(field.along)], value, attrs)
        if field.kind == "position":
            fields[name] = on_callers_axis(fields[name], axis)
            for time in times:
                fields[analysis.label_name(name, time)] = labels_at(name, fields[name], data, time)
    dims = [other for other in data.dims if any(other in field.dims for field in fields.values())]
    labels = data.coords.to_dataset().isel({dim: kept_positions(axis)}, missing_dims="ignore")
    coords = other_coordinates(labels if dim in dims else data, {*data.dims} - {*dims})
    refuse_taken([*fields], [*coords, *dims])
    along_covariates = any(field.along == "covariate" for field in analysis.fields.values())
    names = {"covariate": [*covariates]} if covariates and along_covariates else {}
    return projected(xr.Dataset(fields, coords).assign_coords(names), data)


def refuse_taken(needed: Iterable[Any], taken: Iterable[Hashable]) -> None:
    """Refuse data whose dimensions or coordinates have `taken` a name that the result needs."""
    if clash := sorted({*needed} & {*map(str, taken)}):
        raise ValueError(
            f"the coordinate or dimension {clash[0]!r} has the name of a result field or of its dimension: "
            f"rename it first, as in data.rename({ {clash[0]: f'{clash[0]}_'} })"
        )


def _with_piece_means(result: xr.Dataset, data: xr.DataArray, axis: TimeAxis, options: dict[str, Any]) -> xr.Dataset:
    """Add `before` and `after` to the segments of a recording, whose annotations are made without the data."""
    refuse_taken(["piece"], result["shift"].dims)
    means = Fit.of(result, data, axis, options).of_each_piece(result, data)
    for name, pieces in {"before": slice(-1), "after": slice(1, None)}.items():
        field = Field("level", f"mean of the piece {name} the change")
        attrs = field.attributes(data.attrs.get("units"), options.get("feature", "mean"), None)
        values = means.isel(piece=pieces).transpose(*result["shift"].dims[:-1], "piece").data
        result[name] = xr.Variable(result["shift"].dims, values, attrs)
    return result
