"""A picture of changes that many series share."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from snjax._api.data import listed
from snjax._core.extras import require
from snjax._core.warn import warn
from snjax._labelled.catalogue import LOCATE, SEGMENT, analysis_of
from snjax._labelled.electrodes import has_position, placed_by_name
from snjax._labelled.time_axis import TimeAxis, time_dimension
from snjax._labelled.wording import is_significant, label_in_words, status_text
from snjax._plots.common import (
    GREY,
    VERMILION,
    averaged,
    axis_title,
    colour_limit,
    legend_below,
    name_ticks,
    names_along,
    plain,
    starts_at_the_top,
    units_of,
    with_units,
)
from snjax._plots.found import Found, asks_for_pieces
from snjax._plots.topomap import Scalp, draw_scalp, on_scalp

MOST_PANELS, MOST_ROWS, MOST_COLUMNS = 6, 400, 1000

UNLIKE_SCALES = 10
"""If the spreads of the series differ by more than this factor, the small ones' shifts would not show in a common
unit."""

_WIDTH, _HEIGHT, _ROW_HEIGHT = 11, 4.8, 0.09
"""In inches. A panel grows beyond that height if it needs the room to name every series."""


class _Panel(NamedTuple):
    """One set of changes: the series that share it along a dimension `row`, and their maps."""

    title: str
    found: Found
    labels: pd.DataFrame
    scalp: Scalp | None
    from_the_top: bool

    @property
    def height(self) -> float:
        return max(_HEIGHT, 1.4 + _ROW_HEIGHT * len(self.labels))


def write_joint_picture(
    path: Path,
    data: xr.Dataset,
    results: Mapping[Hashable, xr.Dataset],
    dim: Hashable,
    options: dict[str, Any],
    info: Any,
) -> None:
    """Draw the series as an image with their changes and shifts, and scalp maps below if the channels can be placed."""
    axis = TimeAxis.of(data, dim, options)
    joint = [time_dimension(data, name) for name in listed(options["joint"])]
    channels = list(map(str, data.channel.values)) if "channel" in joint else []
    by_name = not (info and channels and any(has_position(info, name) for name in channels))
    if by_name:
        info = placed_by_name(channels) if channels else None
    panels = []
    for name, result in results.items():
        panels += _panels(Found(data[name], axis, options, analysis_of(result), [result]), info)
    figure = require("matplotlib.figure", "plot").Figure(layout="constrained")
    _fill(figure, panels, by_name)
    figure.savefig(path, dpi=130)


def plot_joint(data: xr.DataArray, axis: TimeAxis, show: str | None, ax: Any, options: dict[str, Any]) -> Any:
    """The changes of `segment`, or the step of `locate` if its shift or date is asked for. `ax` gets only the image."""
    if show not in (None, "shift", "date"):
        raise ValueError(f'series share only steps, trends and onsets: leave out joint or show="{show}"')
    method, null = options.get("method", "calibrated"), options.get("null")
    if options.get("correction") or method != "calibrated" or null == "zero":
        raise ValueError("shared steps are found by segment, which takes no correction, method or null: leave them out")
    analysis = LOCATE if show and not asks_for_pieces(options) else SEGMENT
    panels = _panels(Found(data, axis, options, analysis), None)
    if ax is None:
        return _fill(require("matplotlib.pyplot", "plot").figure(layout="constrained"), panels, False)
    if len(panels) > 1:
        raise ValueError(
            "that takes several axes: add the other dimensions to joint, pick with .sel(), or leave out ax"
        )
    _draw_series(ax, panels[0])
    return ax


def _panels(found: Found, info: Any) -> list[_Panel]:
    """One panel for each of the first few groups of series that share their changes."""
    result, status, panels = found.result, found.result.status, []
    for index in list(np.ndindex(status.shape))[:MOST_PANELS]:
        at = dict(zip(status.dims, index, strict=True))
        words = [f"{other} = {label_in_words(result[other].values[i])}" for other, i in at.items()]
        words += [f"among the first {MOST_PANELS} of {status.size:,}"] * (status.size > MOST_PANELS)
        group = replace(found, members=found.members.isel(at, missing_dims="ignore"), known=[result.isel(at)])
        panels.append(_panel(group, info, words))
    return panels


def _fill(figure: Any, panels: list[_Panel], by_name: bool) -> Any:
    """Draw the panels one below the other, and return the axes of the first image."""
    heights = [height for panel in panels for height in [panel.height, *([panel.scalp.size[1]] if panel.scalp else [])]]
    figure.set_size_inches(_WIDTH, sum(heights))
    widths = [12, 1 + 0.3 * max(np.sum(panel.found.changes >= 0) for panel in panels)]
    if len(heights) == len(panels):  # the axes then belong to the figure itself, which a caller can save
        pairs = figure.subplots(len(panels), 2, sharey="row", squeeze=False, width_ratios=widths, height_ratios=heights)
        for (ax, beside), panel in zip(pairs, panels, strict=True):
            _draw(ax, beside, panel)
        return pairs[0, 0]
    parts, images = iter(figure.subfigures(len(heights), squeeze=False, height_ratios=heights).flat), []
    for panel in panels:
        ax, beside = next(parts).subplots(1, 2, sharey=True, width_ratios=widths)
        images.append(_draw(ax, beside, panel))
        if panel.scalp:
            part = next(parts)
            draw_scalp(part, panel.scalp)
            if by_name:
                part.supxlabel("electrodes placed by their names in the 10-05 system", fontsize="small")
    return images[0]


def _panel(group: Found, info: Any, words: list[str]) -> _Panel:
    """Choose the series of a group that are drawn. The `words` tell this group from the others in the title."""
    data, result, scalp = group.members, group.result, None
    if info and result["shift"].notnull().any():
        try:
            scalp = on_scalp(result, info)
        except ValueError as error:  # the rest of the picture is still worth having
            warn(f"the picture has no scalp map, since {error}")
    dims = sorted(set(group.data.dims) - {group.axis.dim}, key=lambda dim: (dim != "band", data.dims.index(dim)))
    shape = [data.sizes[dim] for dim in dims]
    count = int(np.prod(shape))
    chosen = np.unravel_index(np.linspace(0, count - 1, min(count, MOST_ROWS)).round().astype(int), shape)
    rows = {dim: xr.Variable("row", each) for dim, each in zip(dims, chosen, strict=True)}
    named = [dim for dim in dims if data.sizes[dim] > 1] or dims
    labels = pd.DataFrame({axis_title(data, dim): np.array(names_along(data, dim))[rows[dim]] for dim in named})

    if result.status:
        verdict = status_text(result.status)
    elif "n_changes" in result.attrs:
        changes, significant = int(result.n_changes), int(is_significant(result).sum())
        verdict = f"{changes} change{'s' * (changes != 1)} fitted to {count:,} series together"
        verdict += f", {significant or 'none'} significant" + " (the dotted ones are not)" * (0 < significant < changes)
    elif group.changes.ndim:
        changes = int((group.changes >= 0).sum())
        verdict = f"{changes or 'no'} change{'s' * (changes > 1)} found in {count:,} series together"
    else:
        verdict = f"the best step of {count:,} series together, with its {result.attrs['level']:.0%} interval"
        words = [*words, "not tested for significance"]
    words = words + [f"{MOST_ROWS} of them drawn"] * (count > MOST_ROWS)
    found = replace(group, members=data.isel(rows), known=[result.isel(rows)])
    title = f"{' '.join(group.drawn.splitlines())}: {plain(', '.join([verdict, *words]))}"
    return _Panel(title, found, labels, scalp, starts_at_the_top(data, named[-1]))


def _draw(ax: Any, beside: Any, panel: _Panel) -> Any:
    """Draw the series, and beside them their shifts. Returns the axes of the series."""
    result, real = panel.found.result, np.atleast_1d(panel.found.changes) >= 0
    count, rows = int(real.sum()), np.arange(len(panel.labels) + 1) - 0.5
    _draw_series(ax, panel)
    if not count:
        beside.set_axis_off()
        return ax
    shifts = result["shift"].transpose("row", ...).values.reshape(len(panel.labels), -1)[:, real]
    spreads, label = pd.DataFrame(panel.found.tested.values).std(axis=1), with_units("shift", units_of(result["shift"]))
    if spreads.max() > UNLIKE_SCALES * spreads[spreads > 0].min():
        shifts, label = (
            shifts / spreads.where(spreads > 0).values[:, None],
            "shift, in standard deviations of the series",
        )
    limit = colour_limit(shifts, 1)
    mesh = beside.pcolormesh(np.arange(count + 1) + 0.5, rows, shifts, cmap="RdBu_r", vmin=-limit, vmax=limit)
    ax.figure.colorbar(mesh, ax=beside, label=label, **_bar_size(panel))
    beside.tick_params(axis="y", which="both", left=False, labelleft=False)
    beside.set(xlabel="change", xticks=range(1, count + 1, -(-count // 10)), facecolor=GREY)
    return ax


def _draw_series(ax: Any, panel: _Panel) -> None:
    found, tested, positions = panel.found, panel.found.tested, panel.found.changes
    times = found.time[positions[positions >= 0]]

    starts, means, note = averaged(tested.time, tested.values, MOST_COLUMNS)
    table = pd.DataFrame(means.T)
    scores = ((table - table.mean()) / table.std()).values.T
    edges = np.append(starts, tested.time[-1] + (tested.time[-1] - tested.time[-2:][0]))
    rows = np.arange(len(scores) + 1) - 0.5

    mesh = ax.pcolormesh(edges, rows, scores, cmap="PuOr_r", vmin=-3, vmax=3, rasterized=True)
    ax.figure.colorbar(
        mesh, ax=ax, label="standard deviations from the series' mean", pad=0.01, extend="both", **_bar_size(panel)
    )
    significant = is_significant(found.result).values[positions >= 0] if positions.ndim else [True] * len(times)
    bounds = (found.time[found.result[name].values[positions >= 0]] for name in ("lower", "upper"))
    for time, solid, *interval in zip(times, significant, *bounds, strict=True):
        ax.axvline(time, color="black", linewidth=1.5, linestyle="-" if solid else ":")
        if solid:
            style = {"transform": ax.get_xaxis_transform(), "clip_on": False, "color": VERMILION, "markersize": 8}
            label = f"{found.result.attrs['level']:.0%} interval of the time of a change"
            (bracket,) = ax.plot(
                interval, [1, 1], "|-", linewidth=3, markeredgewidth=1.5, zorder=4, label=label, **style
            )
            legend_below(ax, [bracket], 0.45)
    _name_rows(ax, panel.labels)
    ax.set(xlabel=found.time_title + note, ylim=rows[[-1, 0] if panel.from_the_top else [0, -1]], facecolor=GREY)
    ax.set_title(panel.title, fontsize="medium", wrap=True, pad=9)
    ax.xaxis.set_inverted(bool(found.axis.clock and found.axis.clock.age))


def _name_rows(ax: Any, labels: pd.DataFrame) -> None:
    """Name each row by its last dimension. Rows that share the others, as those of a band do, form a named block."""
    *outer, inner = labels
    size = 8 if len(labels) <= 24 else 0.75 * 72 * _ROW_HEIGHT  # in points
    name_ticks(ax.yaxis, labels.index, labels[inner].tolist(), size)
    ax.set_ylabel(", ".join(map(str, labels)))
    if not outer:
        return
    blocks = labels[outer].agg(", ".join, axis=1)
    starts = np.flatnonzero(blocks != blocks.shift())
    for start in starts[1:]:
        ax.axhline(start - 0.5, color="black", linewidth=0.8)
    middles = (starts + np.r_[starts[1:], len(labels)] - 1) / 2
    ax.yaxis.remove_overlapping_locs = False
    ax.set_yticks(middles, blocks[starts], minor=True, fontsize="small")
    ax.tick_params(axis="y", which="minor", length=0, pad=12 + 0.65 * size * labels[inner].str.len().max())


def _bar_size(panel: _Panel) -> dict[str, float]:
    """The keywords that keep a colour bar at its usual size beside a tall panel."""
    return {"shrink": _HEIGHT / panel.height}
