"""A map of the shift, or of its date."""

from typing import Any

import numpy as np
import xarray as xr

from snjax._core.arrays import Array
from snjax._core.status import Status
from snjax._labelled.describe import level_text
from snjax._labelled.time_axis import label_text
from snjax._plots.common import GREY, Found, axis_title, plain, with_units

HATCH: dict[str, Any] = {"hatch": "///", "facecolor": "none", "edgecolor": "0.15", "linewidth": 0}


def draw_map(ax: Any, found: Found, show: str) -> None:
    from matplotlib import colors, dates, patches

    dims = sorted(found.test.status.dims, key=lambda dim: str(dim).lower() == "x" or "lon" in str(dim).lower())
    grid = xr.Dataset({**found.test[["reject", "status"]], **found.locate[["shift", "index"]]}).transpose(*dims)
    grid = grid.sortby([dim for dim in dims if grid[dim].dtype.kind in "iuf" and dim in grid.coords])
    if len(dims) == 1:
        grid = grid.expand_dims(" ")
        ax.set_yticks([])
    tested = grid.status.values == Status.OK
    y, x = (_edges(axis, grid.status, dim) for axis, dim in zip((ax.yaxis, ax.xaxis), grid.status.dims, strict=True))

    time = found.time
    if show == "shift":
        values, title = grid["shift"].values, with_units("shift at the best single step", found.units)
        reach = (np.quantile(np.abs(values[tested]), 0.99) if tested.any() else 0) or 1
        style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    else:
        values = (dates.date2num(time) if time.dtype.kind == "M" else time)[grid["index"].values]
        title = f"{found.time_title} of the best single step"
        span = values[tested] if tested.any() else values
        style = {"cmap": "viridis", "vmin": span.min(), "vmax": span.max()}

    def paint(where: Array, layer: int, **how: Any) -> Any:
        return ax.pcolormesh(x, y, np.ma.masked_where(~where, values), zorder=layer, rasterized=True, **how)

    # One hatched sheet lies over all cells, and the others are painted over it: that is fast on any grid.
    mesh, unsure = paint(tested, 0, **style), tested & ~grid.reject.values
    legend = []
    if unsure.any():
        ax.add_patch(patches.Rectangle((x[0], y[0]), x[-1] - x[0], y[-1] - y[0], zorder=1, **HATCH))
        paint(grid.reject.values, 2, **style)
        legend.append(patches.Patch(label="not significant", **HATCH))
    if not tested.all():
        values = np.zeros(tested.shape)
        paint(~tested, 2, cmap=colors.ListedColormap([GREY]))
        legend.append(patches.Patch(label="untestable", color=GREY))
    if legend:
        ax.legend(
            handles=legend, loc="upper right", bbox_to_anchor=(1, -0.06), ncols=2, frameon=False, fontsize="small"
        )

    bar = ax.figure.colorbar(mesh, ax=ax, label=title)
    if show == "date" and time.dtype.kind == "M":
        bar.locator = dates.AutoDateLocator()
        bar.formatter = dates.ConciseDateFormatter(bar.locator)
    ax.set_title(f"{found.subject}: {int(grid.reject.sum()):,} of {tested.sum():,} changed {level_text(found.test)}")


def _edges(axis: Any, grid: xr.DataArray, dim: Any) -> Array:
    """The cells' edges along one axis of the map, which is labelled on the way."""
    axis.set_label_text(axis_title(grid, dim))
    centres = grid[dim].values
    if centres.dtype.kind not in "iuf":
        every = -(-len(centres) // 20)
        names = [plain(label_text(name)) for name in centres[::every]]
        centres = np.arange(len(centres))
        axis.set_ticks(centres[::every], names, rotation=90 if axis.axis_name == "x" else 0)
    centres = centres.astype(float)
    wide = np.pad(centres, 1, mode="reflect", reflect_type="odd") if len(centres) > 1 else centres + np.arange(-1, 2)
    return (wide[1:] + wide[:-1]) / 2
