"""Choose the picture that suits the data, and compute what it shows."""

import inspect
from collections.abc import Callable, Hashable
from typing import Any

import xarray as xr

from snjax._api.changes import locate, segment
from snjax._api.decode import decoded
from snjax._api.test import test
from snjax._core.checks import one_of
from snjax._core.extras import require
from snjax._labelled.relabel import apply, check_keywords
from snjax._labelled.time_axis import TimeAxis, time_dimension
from snjax._plots.common import Found, tested_series
from snjax._plots.maps import draw_map
from snjax._plots.series import draw_panel, draw_series

MOST_IN_PANEL = 150


def plot(
    data: xr.DataArray,
    dim: Hashable | None,
    show: str,
    ax: Any,
    options: dict[str, Any],
    known: xr.Dataset | None = None,
) -> Any:
    """Draw into `ax`, which may also be a function from a size in inches to new axes.

    `known` is a result for this data and these options, which is then not computed again.
    """
    require("matplotlib", "plot")
    axis = TimeAxis.of(data, dim, options)
    dim = axis.dim
    one_of("show", show, ("shift", "date"))
    check_keywords("plot", options, {*_keywords(test), *_keywords(locate), *_keywords(segment)} - {"joint"})
    single = [other for other, size in data.sizes.items() if size == 1 and other != dim]
    data = members = decoded(data.squeeze(single))
    if options.get("replicates") is not None:  # they are tested, and their mean is drawn
        data = data.mean([time_dimension(data, options["replicates"])], keep_attrs=True)
    others = [other for other in data.dims if other != dim]
    if len(others) > 2 or not data.size:
        raise ValueError(f"a picture needs data, along {dim!r} and at most two of {others}: pick some with .sel()")
    count = data.size // data.sizes[dim]
    as_map = len(others) == 2 or count > MOST_IN_PANEL
    data = data if as_map else data.compute()

    def run(function: Callable[..., Any]) -> xr.Dataset:
        if known is not None and known.source == f"snjax.{function.__name__}":
            return known.squeeze(single)
        own = {name: options[name] for name in options.keys() & _keywords(function)}
        return apply(function, members if "replicates" in own else data, axis, own).compute()

    found = Found(data, axis, run(test), run(locate), None if as_map else run(segment), options.get("feature", "mean"))
    if extra := {*found.test.dims} - {*others}:
        raise ValueError(f"a picture needs one control for each series: pick one along {extra.pop()!r} with .sel()")
    size = (9, 5.5) if as_map or not others else (9, max(4, 1.6 + 0.26 * count))
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]
    elif callable(ax):
        ax = ax(size)
    if as_map:
        draw_map(ax, found, show)
    else:
        (draw_panel if others else draw_series)(ax, found, tested_series(found))
        if axis.clock and axis.clock.age and not ax.xaxis_inverted():
            ax.invert_xaxis()
    return ax


def _keywords(function: Callable[..., Any]) -> set[str]:
    return {*inspect.signature(function).parameters, "season"} - {"x", "axis"}
