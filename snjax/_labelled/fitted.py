"""`fitted`: check that a result belongs to some data, and label the mean that it describes."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from snjax._api.decode import decoded
from snjax._labelled.catalogue import ANALYSES, analysis_of
from snjax._labelled.control import matched
from snjax._labelled.describe import record_attributes
from snjax._labelled.fit import Fit
from snjax._labelled.relabel import has_all_changes, series_variables
from snjax._labelled.time_axis import TimeAxis, label_text

_OTHER_DATA = "Call fitted on the data that was analysed, and select from what it returns"


def fitted(data: xr.DataArray | xr.Dataset, result: Any) -> xr.DataArray | xr.Dataset:
    """The mean of each variable that the result has fields for."""
    _check_kind(result)
    options = dict(result.attrs)
    if options["dim"] not in (*map(str, data.dims), *map(str, data.coords)):
        raise ValueError(f"the result is of other data, which ran along {options['dim']!r}. {_OTHER_DATA}")
    if "groups" in options and options["groups"] not in (
        data.variables if isinstance(data, xr.Dataset) else data.coords
    ):
        raise ValueError(
            f"the result compares two groups, whose labels it does not hold: give them to the data as the coordinate "
            f"{options['groups']!r} along {options['replicates']!r}"
        )
    axis = TimeAxis.of(data, options["dim"], options, true_times=True)
    _check_record(result, record_attributes(data, axis))
    analysed = [str(name).removesuffix("_status") for name in result if str(name).endswith("_status")]

    def mean_of(variable: xr.DataArray) -> xr.DataArray:
        name = analysed[0] if len(analysed) == 1 and variable.name not in analysed else variable.name
        if analysed and name not in analysed:
            raise ValueError(f"the result is of the variables {analysed}, and the data is {name!r}. {_OTHER_DATA}")
        return _mean_of(decoded(variable), _own_fields(result, f"{name}_" * bool(analysed)), axis)

    if isinstance(data, xr.DataArray):
        return mean_of(data)
    names: list[Hashable] = [*analysed] or series_variables(data, axis.dim)
    if absent := [name for name in names if name not in data]:
        raise ValueError(f"the result is of other data, which had a variable {absent[0]!r}. {_OTHER_DATA}")
    if not analysed and len(names) > 1:
        raise ValueError(f"the result is of one variable: pick it, as in ds[{names[0]!r}].sncusum.fitted(result)")
    return xr.Dataset({name: mean_of(data[name]) for name in names})


def _check_kind(result: Any) -> None:
    """Refuse anything but a labelled result that describes the mean of the data itself."""
    if not isinstance(result, xr.Dataset):
        raise TypeError(
            f"fitted takes a whole labelled result, such as that of da.sncusum.trend(), not {type(result).__name__}"
        )
    source = str(result.attrs.get("source"))
    if source not in {f"snjax.{each.name}" for each in ANALYSES} or "dim" not in result.attrs:
        raise ValueError(
            "fitted reads the keywords of the call from a result's attributes, and this Dataset lacks them: "
            "give the result of trend, locate or segment as it was returned or saved"
        )
    if not analysis_of(result).mean_needs:
        raise ValueError(f"the result of {source} describes no mean: give that of trend, locate or segment")
    if (feature := result.attrs.get("feature", "mean")) != "mean":
        raise ValueError(
            f"the result describes the feature {feature}, which is not on the scale of the data: "
            "compute that feature as a DataArray of its own, and analyse its mean"
        )


def _check_record(result: xr.Dataset, record: dict[str, Any]) -> None:
    """Refuse data whose time axis differs from the one in the result's attributes. Early releases recorded none."""
    theirs = {name: result.attrs.get(name, value) for name, value in record.items()}
    said, own = ("{} steps from {} to {}".format(*map(label_text, each.values())) for each in (theirs, record))
    if said != own:
        raise ValueError(f"the result is of other data, which had {said}, and this has {own}. {_OTHER_DATA}")


def _own_fields(result: xr.Dataset, prefix: str) -> xr.Dataset:
    """The fields of one variable without their `prefix`, and without any that were merged in from another result."""
    analysis = analysis_of(result)
    if absent := [name for name in (*analysis.mean_needs, "status") if prefix + name not in result]:
        raise ValueError(f"the mean cannot be found without the field {absent[0]!r}: give the whole result")
    names = {prefix + name: name for name in analysis.fields if prefix + name in result}
    fields = result[[*names]].rename(names)
    if "changes" in fields and not has_all_changes(fields):
        raise ValueError("the mean depends on all the changes: give the result without selecting along 'change'")
    return fields


def _mean_of(data: xr.DataArray, result: xr.Dataset, axis: TimeAxis) -> xr.DataArray:
    fit = Fit.of(result, data, axis, result.attrs)
    result = _beside(result, data, {axis.dim, fit.replicates})
    mean = fit.on_callers_axis(result, data)
    mean = mean.transpose(*(dim for dim in data.dims if dim in mean.dims), ...)
    if data.chunks:
        mean = mean.chunk({dim: sizes for dim, sizes in data.chunksizes.items() if dim in mean.dims})
    coords = {name: each for name, each in {**result.coords, **data.coords}.items() if {*each.dims} <= {*mean.dims}}
    attrs = {name: data.attrs[name] for name in ("units", "grid_mapping") if name in data.attrs}
    subject = data.attrs.get("long_name", data.name or "the data")
    if "difference" in result.attrs:
        subject = f"{subject} ({result.attrs['difference']})"
    return xr.DataArray(mean, coords, name=data.name).assign_attrs(long_name=f"fitted mean of {subject}", **attrs)


def _beside(result: xr.Dataset, data: xr.DataArray, own: set[Hashable]) -> xr.Dataset:
    """Select from the result the series that the data has, in the data's order.

    The result may have a dimension that the data lacks only if a control added it.
    """
    added = {field.along for name, field in analysis_of(result).fields.items() if name in result}
    dims = [dim for dim in result.dims if dim not in added]
    pooled = str(result.attrs.get("joint", "")).split(", ")
    lacking = [dim for dim in data.dims if dim not in (*dims, *own) and dim not in pooled]
    more = [dim for dim in dims if dim not in (*data.dims, *data.coords) and "control" not in result.attrs]
    if lacking or more:
        which = f"had no dimension {lacking[0]!r}" if lacking else f"had a dimension {more[0]!r}"
        raise ValueError(f"the result is of other data, which {which}. {_OTHER_DATA}")
    for dim in {*dims} & {*data.dims, *data.coords}:
        places = xr.DataArray(np.arange(result.sizes[dim]), result[dim].coords, [dim])
        try:
            places = matched(places, data, dim)
            if places.size != data.sizes.get(dim, 1):
                raise ValueError("one series cannot stand for several")
        except ValueError:
            raise ValueError(f"the result is of other data, with other series along {dim!r}. {_OTHER_DATA}") from None
        if not np.array_equal(places, np.arange(result.sizes[dim])):
            result = result.isel({dim: places.values})
    for name, label in result.coords.items():
        if (
            not label.ndim
            and name in data.coords
            and not data[name].ndim
            and not label.variable.equals(data[name].variable)
        ):
            raise ValueError(f"the result is of other data, at {name}={label_text(label.values[()])}. {_OTHER_DATA}")
    return result
