"""The dimensions that `replicates` and `joint` name, and the labels that `groups` names."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from snjax._api.noise import two_groups
from snjax._core.warn import warn
from snjax._labelled.time_axis import label_text, time_dimension

_PERSON = re.compile(r"(sub|subj|subject|participant|patient|person|animal)s?(_?id)?")
_TRIAL = re.compile(r"(epoch|trial)s?")
"""Names of dimensions of trials. Trials are numbered anew in each recording, so repeated labels get no warning."""


def whole_dimension(data: xr.DataArray | xr.Dataset, name: Hashable, keyword: str) -> Hashable:
    """The dimension that a keyword names. A coordinate may stand for it, unless it divides it into groups."""
    dim = time_dimension(data, name)
    if dim != name and 1 < (count := pd.Series(data[name].values).nunique()) < data.sizes[dim]:
        compare = f", with groups={name!r} to compare them" * (keyword == "replicates" and count == 2)
        raise ValueError(
            f"{keyword} takes a dimension, and {name!r} is a label that sorts the {data.sizes[dim]} along {dim!r} "
            f"into {count} groups: pass {keyword}={dim!r}{compare}, or select or average by {name!r} first"
        )
    return dim


def group_labels(data: xr.DataArray | xr.Dataset, options: Mapping[str, Any]) -> Any:
    """The label of each replicate, from the keywords `groups` and `replicates` of the accessor."""
    groups, replicates = options.get("groups"), options.get("replicates")
    if groups is None or replicates is None:
        return groups
    dim = whole_dimension(data, replicates, "replicates")
    if isinstance(groups, str) or (isinstance(groups, Hashable) and groups in data.coords):
        if groups in data.dims and groups != dim:
            raise ValueError(
                f"groups takes a label of each {dim!r}, and {groups!r} is a dimension. If every {dim!r} was measured "
                f"in both conditions, analyse their difference, .diff({groups!r}), without groups. If the two are "
                f"independent, join them: .stack(member=[{groups!r}, {dim!r}]) with replicates='member'"
            )
        if groups not in (data.variables if isinstance(data, xr.Dataset) else data.coords):
            along = ", ".join(repr(name) for name, each in data.coords.items() if each.dims == (dim,)) or "none"
            raise ValueError(f"there is no coordinate {groups!r} for groups; those along {dim!r} are: {along}")
        groups = data[groups]
    if not isinstance(groups, xr.DataArray):
        return groups
    if groups.dims != (dim,):
        raise ValueError(f"groups must run along {dim!r} alone, and {groups.name!r} has the dimensions {groups.dims}")
    if dim in groups.indexes and dim in data.indexes and not groups.indexes[dim].equals(data.indexes[dim]):
        groups = groups.reindex({dim: data.indexes[dim]})
    return groups.values


def warn_of_repeats(data: xr.DataArray | xr.Dataset, dim: Hashable, groups: Any) -> None:
    """Warn if the labels along `dim` show one person or member several times, since replicates must be independent."""
    for name, coord in data.coords.items():
        kind = str(name).lower()
        if coord.dims != (dim,) or not (_PERSON.fullmatch(kind) or (name == dim and not _TRIAL.fullmatch(kind))):
            continue
        labels = pd.Series(coord.values)
        # The trials of a single person are replicates of that person. So are those of two who are the two groups.
        if not 1 + (groups is not None) < labels.nunique() < labels.count():
            continue
        if np.shape(groups) == labels.shape and (pd.crosstab(labels, np.asarray(groups)) > 0).all(axis=1).any():
            warn(
                f"the same labels of {name!r} stand in both groups, so these seem to be paired, and groups takes them "
                "to be independent: analyse each pair's difference, without groups. If they are not paired, give "
                "them distinct labels"
            )
        else:
            warn(
                f"the {len(labels)} replicates have only {labels.nunique()} labels of {name!r}. Replicates with the "
                "same label are not independent, and make p-values too small: average them first, as with "
                f".groupby({name!r}).mean()"
            )
        return


def warn_of_unshared_times(data: xr.DataArray, time: Hashable, dim: Hashable) -> None:
    """Warn if replicates in memory take turns to have a value, as an outer join of shifted time axes leaves them."""
    if not isinstance(data.data, np.ndarray) or not data.isel({time: slice(2)}).isnull().any():
        return
    present = data.notnull().any([other for other in data.dims if other not in (time, dim)]).transpose(dim, time).values
    present = present[:, present.any(0)]
    if 5 * np.sum(present[:, 1:] & present[:, :-1]) < present[:, 1:].sum():
        warn(
            f"the replicates do not share their labels of {time!r}: of {len(present)}, typically "
            f"{np.median(present.sum(0)):.0f} have a value at one label. If their axes are shifted, put them on one "
            "before you join them, as with .interp_like"
        )


def group_attributes(given: Any, labels: Any) -> dict[str, str]:
    """The name of the `groups` that the caller has given, and which mean is subtracted from which."""
    first, second = map(label_text, two_groups(labels)[0])
    name = given if isinstance(given, str) else getattr(given, "name", None) or "unnamed"
    return {"groups": str(name), "difference": f"{second} - {first}"}
