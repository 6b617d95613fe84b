"""Pictures of what `test`, `locate` and `segment` find."""

import inspect
from collections.abc import Callable, Hashable
from typing import Any

import xarray as xr

from snjax._extras import require
from snjax._input import one_of
from snjax._labelled.relabel import apply, check_keywords
from snjax._labelled.time_axis import time_dimension
from snjax._locate import locate, segment
from snjax._plots.common import Found, tested_series
from snjax._plots.maps import draw_map
from snjax._plots.series import draw_panel, draw_series
from snjax._test import test

MOST_IN_PANEL = 150


def plot(data: xr.DataArray, dim: Hashable | None, show: str, ax: Any, options: dict[str, Any]) -> Any:
    """Draw into `ax`, which may also be a function from a size in inches to new axes."""
    require("matplotlib", "plot")
    dim = time_dimension(data, dim)
    one_of("show", show, ("shift", "date"))
    check_keywords("plot", options, {*_keywords(test), *_keywords(locate), *_keywords(segment)} - {"joint"})
    data = data.squeeze([other for other, size in data.sizes.items() if size == 1 and other != dim])
    others = [other for other in data.dims if other != dim]
    if len(others) > 2 or not data.size:
        raise ValueError(f"a picture needs data, along {dim!r} and at most two of {others}: pick some with .sel()")
    count = data.size // data.sizes[dim]
    as_map = len(others) == 2 or count > MOST_IN_PANEL
    data = data if as_map else data.compute()

    def run(function: Callable[..., Any]) -> xr.Dataset:
        return apply(
            function, data, dim, {name: options[name] for name in options.keys() & _keywords(function)}
        ).compute()

    found = Found(data, dim, run(test), run(locate), None if as_map else run(segment), options.get("feature", "mean"))
    size = (9, 5.5) if as_map or not others else (9, max(4, 1.6 + 0.26 * count))
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]
    elif callable(ax):
        ax = ax(size)
    if as_map:
        draw_map(ax, found, show)
    else:
        (draw_panel if others else draw_series)(ax, found, tested_series(found, options.get("period")))
    return ax


def _keywords(function: Callable[..., Any]) -> set[str]:
    return set(inspect.signature(function).parameters) - {"x", "axis"}
