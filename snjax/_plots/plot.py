"""Choose the picture that suits the data."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, get_args

import xarray as xr

from snjax._api.choices import Show
from snjax._api.decode import decoded
from snjax._core.checks import one_of
from snjax._core.extras import require
from snjax._labelled.time_axis import TimeAxis
from snjax._plots import maps
from snjax._plots.canvas import Canvas
from snjax._plots.common import settle
from snjax._plots.found import Found
from snjax._plots.geography import lon_lat
from snjax._plots.series import draw_panel, draw_series

SHOWS = get_args(Show)
STYLE = ("cmap", "vmin", "vmax", "transform")
MOST_IN_PANEL, FEWEST_STATIONS = 150, 5


def plot(
    data: xr.DataArray,
    dim: Hashable | None,
    show: str | None,
    ax: Any,
    options: dict[str, Any],
    known: Sequence[xr.Dataset] = (),
) -> Any:
    """Draw into `ax`, which may also be a function from a size in inches to new axes.

    `known` are results for this data and these options, or with `memory="auto"`, which are then not computed again.
    """
    require("matplotlib", "plot")
    one_of("show", show, (None, *SHOWS))
    axis = TimeAxis.of(data, dim, options, true_times=show in ("trend", "shape"))
    dim = axis.dim
    style = {name: options[name] for name in STYLE if options.get(name) is not None}
    kept = (dim, options.get("replicates"))
    single = [other for other, size in data.sizes.items() if size == 1 and other not in kept]
    found = Found(decoded(data.squeeze(single)), axis, options, [each.squeeze(single) for each in known])
    others = [other for other in found.data.dims if other != dim]
    if len(others) > 2 or not data.size:
        raise ValueError(f"a picture needs data, along {dim!r} and at most two of {others}: pick some with .sel()")
    grid = found.data.isel({dim: 0}, drop=True)

    canvas = Canvas.of(grid, style.get("transform")) if _is_map(grid, show, ax) else None
    if not canvas:
        found = replace(found, members=found.members.compute())
    size = canvas.size if canvas else (9, max(4, 1.6 + 0.26 * min(grid.size, MOST_IN_PANEL)) if others else 5.5)
    if own := ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]
    elif callable(ax):
        ax = ax(size)
    if canvas:
        maps.draw_map(ax, found, canvas, show or "shift", style)
    else:
        (draw_panel if others else draw_series)(ax, found, show)
        if axis.clock and axis.clock.age and not ax.xaxis_inverted():
            ax.invert_xaxis()
    if own:
        settle(ax.figure)
    return ax


def _is_map(grid: xr.DataArray, show: str | None, ax: Any) -> bool:
    projected = hasattr(ax, "projection")
    if projected and (not grid.ndim or show == "traces"):
        raise ValueError("cartopy's axes are for maps, and this picture has time for an axis: pass plain axes")
    if show == "traces":
        if grid.ndim > 1:
            raise ValueError(f'show="traces" draws along one of {list(grid.dims)}: pick from the other with .sel()')
        return False
    if grid.ndim != 1:
        return grid.ndim == 2
    stations = (show or grid.size >= FEWEST_STATIONS) and lon_lat(grid) is not None
    return bool(stations) or projected or grid.size > MOST_IN_PANEL
