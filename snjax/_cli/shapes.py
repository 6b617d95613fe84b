"""The summary's lines on the shape of the changes, such as a step, a trend or a bend."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from snjax._api.decode import decoded
from snjax._api.features import features_of
from snjax._core.arrays import Array
from snjax._core.shape import Shape
from snjax._io.account import writer
from snjax._labelled.catalogue import SHAPE, analysis_of
from snjax._labelled.time_axis import TimeAxis
from snjax._labelled.wording import shape_counts, shape_text, units_suffix
from snjax._plots.found import Found

MOST_VALUES = 2**24  # beyond this, fitting the shapes would cost a second long read of the data
MOST_SAMPLED = 500  # the number of series in which the steps are compared with a gradual change


def on_shapes(data: xr.DataArray, dim: Hashable, options: dict[str, Any], result: xr.Dataset) -> list[str]:
    """Return the summary's lines on the shape of the series in which `result` finds a change."""
    analysis = analysis_of(result)
    apart = "joint" not in options and len(features_of(options.get("feature", "mean"))) == 1
    if not (analysis.tells_shape and apart and (changed := analysis.picks(result).values.ravel()).any()):
        return []
    shows_steps = analysis.change is not None
    if data.size > MOST_VALUES:
        return ["A trend shows as steps too: snjax shape tells them apart."] * shows_steps
    if SHAPE.fields.keys() & {*result.coords, *result.status.dims}:  # `shape` refuses such names, as in GRIB's "step"
        return []
    with warnings.catch_warnings(action="ignore"):  # the command has already given the same warnings
        found = Found(decoded(data), TimeAxis.of(data, dim, options), options, analysis, [result])
        rows = np.flatnonzero(changed & (found.shape.best.values.ravel() >= 0))
        if not len(rows):
            return []
        return [_likeliest(found, rows), *(_gradual(found, rows) if shows_steps else [])]


def _likeliest(found: Found, rows: Array) -> str:
    shape, labels = found.shape, found.data[found.axis.coordinate].values
    write = writer(labels)
    if shape.best.size == 1:
        return f"The likeliest shape is {shape_text(shape.squeeze(), write(labels[shape['index'].item()]))}."
    best, index, change = (shape[name].values.ravel()[rows] for name in ("best", "index", "change"))
    words, usual = f"The likeliest shape is {shape_counts(best)}.", Shape(int(np.bincount(best).argmax()))
    if usual == Shape.TREND or (best == usual).sum() < 3:
        return words
    when = write(labels[np.sort(index[best == usual])[(best == usual).sum() // 2]])
    size = f"{np.median(change[best == usual]):+.3g}{units_suffix(shape.change)}"
    return f"{words} The median {usual.name.lower()} is at {when}, with {size} in all."


def _gradual(found: Found, rows: Array) -> list[str]:
    sample = rows[:: -(-len(rows) // MOST_SAMPLED)]
    gradual = sum(map(found.is_gradual, sample))
    where = "" if found.shape.best.size == 1 else f" in {'about ' * (len(sample) < len(rows))}"
    where += f"{round(gradual * len(rows) / len(sample)):,} of {len(rows):,}" if where else ""
    words = f"The change is gradual{where}: the steps are only pieces of a trend, and their dates mark no event."
    return [f"{words} See snjax trend, or segment with --model linear."] * bool(gradual)
