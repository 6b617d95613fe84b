"""Choose the picture that suits the data."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, get_args

import xarray as xr

from snjax._api.choices import Model, SlopeMethod
from snjax._api.data import listed
from snjax._api.decode import decoded
from snjax._api.noise import kind_of
from snjax._api.untested import WarningIfUntested
from snjax._core.checks import one_of
from snjax._core.extras import require
from snjax._labelled.baseline import steps_before_zero
from snjax._labelled.catalogue import MONITOR, usual_analyses
from snjax._labelled.geography import lon_lat
from snjax._labelled.monitoring import monitored, on_timeline
from snjax._labelled.saved_state import keywords_of
from snjax._labelled.seasons import COMPLETENESS
from snjax._labelled.time_axis import TimeAxis
from snjax._labelled.weights import named_weights
from snjax._plots.canvas import Canvas
from snjax._plots.common import names_along, settle
from snjax._plots.found import STYLE, Found, asks_for_pieces
from snjax._plots.joint import plot_joint
from snjax._plots.maps import draw_map
from snjax._plots.pictures import PICTURES, PICTURES_OF_PIECES, Picture, picture_for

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
    one_of("show", show, (None, *PICTURES))
    if show == "alarm" or any(options.get(name) is not None for name in ("history", "resume")):
        return _plot_monitor(decoded(data), dim, show, ax, options, known)
    axis = TimeAxis.of(data, dim, options, picture_for("trend" if _of_trend(options) else show, options).true_times)
    dim, show = axis.dim, _what_to_show(show, axis, options)
    picture = picture_for(show, options)
    options = options | {"weights": named_weights(options.get("weights"), data)}
    if options.get("joint") is not None and picture.analysis.pools_joint and not picture.analysis.regional:
        return plot_joint(decoded(data), axis, show, ax, options)
    kept = (dim, options.get("replicates"), *listed(options.get("joint")))
    single = [other for other, size in data.sizes.items() if size == 1 and other not in kept]
    data, known = decoded(data.squeeze(single)), [each.squeeze(single) for each in known]
    if show == "onset" and options.get("joint") is None:
        data, known = _as_conditions(data, kept, known)
    return _draw(ax, Found(data, axis, options, picture.analysis, known), picture, show)


def _plot_monitor(
    data: xr.DataArray,
    dim: Hashable | None,
    show: str | None,
    ax: Any,
    options: dict[str, Any],
    known: Sequence[xr.Dataset],
) -> Any:
    """Run the monitor on all the series, which `resume` expects, before any dimension of one is dropped.

    The keywords of `plot` that are at their defaults give way to those of the monitor, or of the result that it
    resumes.
    """
    defaults = {"season": None, "completeness": COMPLETENESS, "per": None, "level": 0.95}
    defaults = {name: value for each in reversed(usual_analyses()) for name, value in each.defaults.items()} | defaults
    given = {name: value for name, value in options.items() if not _is_default(value, defaults.get(name))}
    if others := [*given.keys() - {*MONITOR.defaults, *STYLE}, *["show"] * (show not in (None, "alarm", "traces"))]:
        raise ValueError(f"{others[0]} does not belong to the picture of a monitor: leave it out")
    resumed = {} if options.get("resume") is None else keywords_of(options["resume"])
    options = MONITOR.defaults | resumed | given
    result = known[0] if known else monitored(data, dim, {name: options[name] for name in MONITOR.defaults}).compute()
    with warnings.catch_warnings(action="ignore"):  # the monitor has already given the same warnings
        data, timeline = on_timeline(data, dim, options)
    single = [other for other, size in data.sizes.items() if size == 1 and other != timeline.axis.dim]
    found = Found(data.squeeze(single), timeline.axis, options, MONITOR, [result.squeeze(single)])
    return _draw(ax, found, PICTURES["alarm"], show or "alarm")


def _is_default(value: Any, default: Any) -> bool:
    return value is None or (isinstance(value, str | int | float) and value == default)


def _draw(ax: Any, found: Found, picture: Picture, show: str | None) -> Any:
    """Draw a map, several series or a single one, according to the dimensions of the data."""
    axis, dim, options = found.axis, found.axis.dim, found.options
    others = [other for other in found.data.dims if other != dim]
    if len(others) > 2 or not found.members.size:
        raise ValueError(f"a picture needs data, along {dim!r} and at most two of {others}: pick some with .sel()")
    grid = found.data.isel({dim: 0}, drop=True)

    shares_alarm = picture.analysis is MONITOR and options["joint"]
    canvas = (
        Canvas.of(grid, options.get("transform")) if not shares_alarm and _is_map(grid, show, picture, ax) else None
    )
    if not canvas:
        found = replace(found, members=found.members.compute())
    row_height = 0.11 if picture.is_image else 0.26  # inches
    size = canvas.size if canvas else (9, max(4, 1.6 + row_height * min(grid.size, MOST_IN_PANEL)) if others else 5.5)
    size = (9, 1.45 * size[1]) if picture.analysis is MONITOR and others and not canvas else size
    if own := ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]
    elif callable(ax):
        ax = ax(size)
    with WarningIfUntested() as statuses:
        if canvas:
            draw_map(ax, found, canvas, picture.layer)
        else:
            (picture.several if others else picture.one)(ax, found)
            if axis.clock and axis.clock.age and not ax.xaxis_inverted():
                ax.invert_xaxis()
        statuses.append(found.result.status.data)
    ax.title.set_wrap(True)  # a long name would run off the figure
    if own:
        settle(ax.figure)
    return ax


def _as_conditions(
    data: xr.DataArray, kept: tuple[Any, ...], known: list[xr.Dataset]
) -> tuple[xr.DataArray, list[xr.Dataset]]:
    """Put the four cells of a factorial design along one dimension, so that they are drawn as curves."""
    factors = [dim for dim in data.dims if dim not in kept]
    if [data.sizes[dim] for dim in factors] != [2, 2] or lon_lat(data) is not None:
        return data, known
    names = [", ".join(cell) for cell in product(*(names_along(data, dim) for dim in factors))]
    stacked = data.stack(condition_=factors, create_index=False)
    return stacked.drop_vars(factors, errors="ignore").assign_coords(condition_=names), []


def _what_to_show(show: str | None, axis: TimeAxis, options: dict[str, Any]) -> str | None:
    """Infer `show` from the other keywords, and refuse those that belong to another picture.

    Replicates with a baseline get the picture of `onset`, unless another is asked for.
    """
    has_baseline, pieces = options.get("baseline") is not None, asks_for_pieces(options)
    one_of("model", options.get("model", "step"), get_args(Model))
    if _of_trend(options):
        if show not in (None, "trend"):
            raise ValueError(f'that method, alternative or weight belongs to a trend: leave out it or show="{show}"')
        show = "trend"
    if pieces and (show not in (None, *PICTURES_OF_PIECES) or options.get("correction") or _has_own_test(options)):
        raise ValueError(f'{pieces} has its own test, and shows its "shift" or "date": leave out the other choices')
    if pieces or options.get("covariates") is not None:
        if show == "onset":
            raise ValueError("an onset takes no covariates: leave them out")
        show = show or "shift" * bool(has_baseline or steps_before_zero(axis)) or None
    if show is None and (has_baseline or (options.get("replicates") is not None and steps_before_zero(axis))):
        show = "onset"
    if show == "onset":
        if options.get("replicates") is None:
            raise ValueError("the picture of an onset needs replicates: name a dimension of trials or members")
        kind_of(**options)
        if _has_own_test(options):
            raise ValueError("an onset has a test of its own: leave out method and null")
    elif has_baseline and "baseline" not in picture_for(show, options).analysis.defaults:
        raise ValueError(f'a baseline belongs to the picture of an onset: leave out it or show="{show}"')
    elif options.get("resamples"):
        raise ValueError("resamples belongs to the picture of an onset, which needs replicates and a baseline")
    return show


def _of_trend(options: dict[str, Any]) -> bool:
    """Whether a keyword is given that only `trend` takes."""
    one_sided = options.get("alternative", "two-sided") != "two-sided"
    return one_sided or options.get("weights") is not None or options.get("method") in get_args(SlopeMethod)


def _has_own_test(options: dict[str, Any]) -> bool:
    return bool(options.get("method", "calibrated") != "calibrated" or options.get("null", "constant") != "constant")


def _is_map(grid: xr.DataArray, show: str | None, picture: Picture, ax: Any) -> bool:
    projected = hasattr(ax, "projection")
    if projected and (not grid.ndim or show == "traces"):
        raise ValueError("cartopy's axes are for maps, and this picture has time for an axis: pass plain axes")
    if show == "traces":
        if grid.ndim > 1:
            raise ValueError(f'show="traces" draws along one of {list(grid.dims)}: pick from the other with .sel()')
        return False
    if grid.ndim != 1:
        return grid.ndim == 2
    if projected or (grid.size > MOST_IN_PANEL and not picture.is_image):
        return True
    map_asked = show is not None and not picture.is_image
    return (map_asked or grid.size >= FEWEST_STATIONS) and lon_lat(grid) is not None
