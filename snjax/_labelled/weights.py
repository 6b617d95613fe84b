"""Lay the weights of a region's series beside the data, by the names and labels of their dimensions."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from snjax._api.decode import decoded
from snjax._core.arrays import Array
from snjax._labelled.areas import cell_areas
from snjax._labelled.control import matched


def named_weights(given: Any, data: xr.DataArray | xr.Dataset) -> Any:
    """The weights that a word stands for: the cells' areas, or a variable or coordinate of the data."""
    if not isinstance(given, str):
        return given
    if given == "area":
        if (areas := cell_areas(data)) is None:
            raise ValueError(
                'weights="area" needs a grid with latitudes, and this data has none: pass the weights themselves'
            )
        return areas
    if given not in data.coords and given not in getattr(data, "data_vars", ()):
        raise ValueError(f'weights must be a DataArray, "area" or the name of a variable, and there is no {given!r}')
    return data[given]


def weights_beside(weights: Any, data: xr.DataArray, dim: Hashable, joint: Sequence[Hashable]) -> Array:
    """The weights as the array function takes them, with all the axes of the data. Plain numbers lie along `joint`."""
    if not isinstance(weights, xr.DataArray):
        if np.ndim(weights) != len(joint):
            raise TypeError("weights that do not have the shape of the joint dimensions need names: make a DataArray")
        weights = xr.DataArray(weights, dims=list(joint))
    if dim in weights.dims:
        raise ValueError(
            f"a series has one weight for its whole record, and the weights run along {dim!r}: select or average them "
            "along it"
        )
    weights = decoded(weights)
    for name in weights.dims:
        if name not in data.dims and (name not in data.coords or data[name].ndim):
            raise ValueError(
                f"the weights have a dimension {name!r} that the data lacks: select along it, or for several regions "
                "give it to the data with expand_dims"
            )
        weights = matched(weights, data, name, "the array of weights")
    laid = weights.variable.set_dims(data.dims)
    return laid.data if data.chunks else laid.values
