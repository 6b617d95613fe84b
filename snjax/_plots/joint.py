"""A picture of changes that many series share."""

from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from snjax._api.data import listed
from snjax._core.arrays import Array
from snjax._core.extras import require
from snjax._core.warn import warn
from snjax._labelled.describe import status_text
from snjax._labelled.electrodes import has_position, placed_by_name
from snjax._labelled.time_axis import TimeAxis, label_text, time_dimension
from snjax._plots.common import GREY, plain, units_of, with_units
from snjax._plots.found import Found
from snjax._plots.topomap import Scalp, draw_scalp, on_scalp

MOST_PANELS, MOST_ROWS, MOST_NAMED, MOST_COLUMNS = 6, 400, 32, 1000
_WIDTH, _HEIGHT = 11, 4.8


class _Panel(NamedTuple):
    """One set of changes: the series that share it along a dimension `row`, and their maps."""

    title: str
    found: Found
    result: xr.Dataset
    labels: pd.DataFrame
    scalp: Scalp | None


def write_joint_picture(
    path: Path,
    data: xr.Dataset,
    results: Mapping[Hashable, xr.Dataset],
    dim: Hashable,
    options: dict[str, Any],
    info: Any,
) -> None:
    """The series in colour, their changes and each one's shifts; below, scalp maps if the channels can be placed."""
    axis = TimeAxis.of(data, dim, options)
    channels = list(map(str, data.channel.values)) if "channel" in _joint(data, options) else []
    by_name = not (info and channels and any(has_position(info, name) for name in channels))
    if by_name:
        info = placed_by_name(channels) if channels else None
    panels = [panel for name, result in results.items() for panel in _panels(data[name], result, axis, options, info)]
    figure = require("matplotlib.figure", "plot").Figure(layout="constrained")
    _fill(figure, panels, by_name)
    figure.savefig(path, dpi=130)


def plot_joint(data: xr.DataArray, axis: TimeAxis, show: str | None, ax: Any, options: dict[str, Any]) -> Any:
    """The changes of `segment`, or the step of `locate` if its shift or date is asked for. `ax` gets only the image."""
    if show not in (None, "shift", "date"):
        raise ValueError(f'series share only steps and onsets: leave out joint or show="{show}"')
    if (
        options.get("correction")
        or options.get("method", "calibrated") != "calibrated"
        or options.get("null") == "zero"
    ):
        raise ValueError("shared steps are found by segment, which takes no correction, method or null: leave them out")
    found = Found(data, axis, options)
    panels = _panels(data, found.locate if show and not found.linear else found.segment, axis, options, None)
    if ax is None:
        return _fill(require("matplotlib.pyplot", "plot").figure(layout="constrained"), panels, False)
    if len(panels) > 1:
        raise ValueError(
            "that takes several axes: add the other dimensions to joint, pick with .sel(), or leave out ax"
        )
    _draw_series(ax, panels[0])
    ax.set_title(panels[0].title)
    return ax


def _joint(data: xr.DataArray | xr.Dataset, options: dict[str, Any]) -> list[Hashable]:
    return [time_dimension(data, name) for name in listed(options["joint"])]


def _panels(data: xr.DataArray, result: xr.Dataset, axis: TimeAxis, options: dict[str, Any], info: Any) -> list[_Panel]:
    status, panels = result.status, []
    for index in list(np.ndindex(status.shape))[:MOST_PANELS]:
        at = dict(zip(status.dims, index, strict=True))
        words = [f"{other} = {label_text(result[other].values[i])}" for other, i in at.items()]
        words += [f"among the first {MOST_PANELS} of {status.size:,}"] * (status.size > MOST_PANELS)
        panels.append(_panel(data.isel(at, missing_dims="ignore"), result.isel(at), axis, options, info, words))
    return panels


def _fill(figure: Any, panels: list[_Panel], by_name: bool) -> Any:
    """Returns the axes of the first image."""
    heights = [height for panel in panels for height in [_HEIGHT, *([panel.scalp.size[1]] if panel.scalp else [])]]
    figure.set_size_inches(_WIDTH, sum(heights))
    parts, images = iter(figure.subfigures(len(heights), squeeze=False, height_ratios=heights).flat), []
    for panel in panels:
        images.append(_draw(next(parts), panel))
        if panel.scalp:
            part = next(parts)
            draw_scalp(part, panel.scalp)
            if by_name:
                part.supxlabel("electrodes placed by their names in the 10-05 system", fontsize="small")
    return images[0]


def _panel(
    data: xr.DataArray, result: xr.Dataset, axis: TimeAxis, options: dict[str, Any], info: Any, words: list[str]
) -> _Panel:
    scalp = None
    if info and result["shift"].notnull().any():
        try:
            scalp = on_scalp(result, info)
        except ValueError as error:  # the rest of the picture is still worth having
            warn(f"the picture has no scalp map, since {error}")
    dims = sorted(
        set(Found(data, axis, options).data.dims) - {axis.dim}, key=lambda dim: (dim != "band", data.dims.index(dim))
    )
    shape = [data.sizes[dim] for dim in dims]
    count = int(np.prod(shape))
    chosen = np.unravel_index(np.linspace(0, count - 1, min(count, MOST_ROWS)).round().astype(int), shape)
    rows = {dim: xr.Variable("row", each) for dim, each in zip(dims, chosen, strict=True)}
    named = [dim for dim in dims if data.sizes[dim] > 1] or dims
    labels = pd.DataFrame({dim: map(label_text, data[dim].values[rows[dim]]) for dim in named})
    found = Found(data.isel(rows), axis, options)

    if result.status:
        verdict = status_text(result.status)
    elif "changes" in result:
        changes = int(result.n_changes)
        verdict = f"{changes or 'no'} change{'s' * (changes > 1)} found in {count:,} series together"
    else:
        verdict = f"the best step of {count:,} series together, with its {result.attrs['level']:.0%} interval"
    words = words + [f"{MOST_ROWS} of them drawn"] * (count > MOST_ROWS)
    title = f"{found.subject(result)}: {plain(', '.join([verdict, *words]))}"
    return _Panel(title, found, result.isel(rows), labels, scalp)


def _changes(panel: _Panel) -> Array:
    return np.atleast_1d(panel.result["changes" if "changes" in panel.result else "index"])


def _draw(figure: Any, panel: _Panel) -> Any:
    """The series, and beside them their shifts."""
    result, real = panel.result, _changes(panel) >= 0
    count, rows = int(real.sum()), np.arange(len(panel.labels) + 1) - 0.5
    ax, beside = figure.subplots(1, 2, sharey=True, width_ratios=[12, 1 + 0.3 * count])
    _draw_series(ax, panel)
    figure.suptitle(panel.title)
    if not count:
        beside.set_axis_off()
        return ax
    shifts = result["shift"].transpose("row", ...).values.reshape(len(panel.labels), -1)[:, real]
    reach = np.nanmax(np.abs(shifts), initial=0) or 1
    mesh = beside.pcolormesh(np.arange(count + 1) + 0.5, rows, shifts, cmap="RdBu_r", vmin=-reach, vmax=reach)
    figure.colorbar(mesh, ax=beside, label=with_units("shift", units_of(result["shift"])))
    beside.set(xlabel="change", xticks=range(1, count + 1, -(-count // 10)), facecolor=GREY)
    return ax


def _draw_series(ax: Any, panel: _Panel) -> None:
    found, result, tested, positions = panel.found, panel.result, panel.found.tested, _changes(panel)
    times = tested.time[tested.step[positions[positions >= 0]]]

    run = -(-len(tested.time) // MOST_COLUMNS)
    table = pd.DataFrame(tested.values.T).groupby(np.arange(len(tested.time)) // run).mean()
    scores = ((table - table.mean()) / table.std()).values.T
    edges = np.append(tested.time[::run], tested.time[-1] + (tested.time[-1] - tested.time[-2:][0]))
    rows = np.arange(len(scores) + 1) - 0.5

    mesh = ax.pcolormesh(edges, rows, scores, cmap="PuOr_r", vmin=-3, vmax=3, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="standard deviations from the series' mean", pad=0.01)
    for time in times:
        ax.axvline(time, color="black", linewidth=1.5)
    if "index" in result and len(times):
        for name in ("lower", "upper"):
            ax.axvline(tested.time[tested.step[int(result[name])]], color="black", linewidth=1, linestyle=":")
    named = panel.labels[:: -(-len(panel.labels) // MOST_NAMED)]
    ax.set_yticks(named.index, [plain(", ".join(row)) for row in named.values], fontsize="x-small")
    ax.set(xlabel=found.time_title, ylabel=plain(", ".join(map(str, named))), ylim=rows[[-1, 0]], facecolor=GREY)
    ax.xaxis.set_inverted(bool(found.axis.clock and found.axis.clock.age))
