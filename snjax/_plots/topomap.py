"""Scalp maps of a result."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from snjax._core.arrays import Array
from snjax._core.extras import require
from snjax._core.warn import warn
from snjax._labelled.catalogue import LOCATE, ONSET
from snjax._labelled.electrodes import has_position
from snjax._labelled.from_mne import data_channels
from snjax._labelled.relabel import result_fields
from snjax._labelled.wording import is_significant, label_in_words, slope_units
from snjax._plots.common import in_milliseconds, in_usual_units, plain, units_of, with_units

MOST_MAPS, MOST_ACROSS = 50, 5
_FEWEST = 3  # channels that span an area
_MARK = {"marker": "o", "markerfacecolor": "white", "markeredgecolor": "black", "markersize": 5, "linewidth": 0}


class Colouring(NamedTuple):
    """How one field of a result colours the scalp.

    Attributes:
        values: The value of each channel.
        label: The title of the colour bar.
        style: Given the values of all the maps, this returns the keywords for MNE's `plot_topomap`.
        negative: For onsets, whose colour tells the channels that reject from the rest: those whose response is
            negative, and which are marked in their place.
    """

    values: xr.DataArray
    label: str
    style: Callable[[Array], dict[str, Any]]
    negative: xr.DataArray | None = None


class Scalp(NamedTuple):
    """The maps to draw.

    Attributes:
        maps: The title of each map, and its `value` and perhaps `reject` along `channel`.
        shape: The numbers of rows and columns in which they are laid out.
    """

    maps: list[tuple[str, xr.Dataset]]
    shape: tuple[int, int]
    info: Any
    colouring: Colouring

    @property
    def size(self) -> tuple[float, float]:
        """The size of the figure in inches."""
        side = 2.2 if len(self.maps) > 1 else 3.6
        return side * self.shape[1] + 1.2, side * self.shape[0] + 0.5


def topomap(result: xr.Dataset, info: Any, ax: Any = None) -> Any:
    """Draw a result for each channel as a map of the scalp.

    The colour is the time of an `onset`, the slope of a `trend`, or the `shift` of `locate` or of a joint `segment`;
    for a test alone, it is the p-value. Onsets are not interpolated, and a channel without one is grey. Each is that of
    the channel's first significant component, so the negative ones are marked. Other maps are marked where the result's
    `reject` is true, so give `located.assign(reject=tested.reject)` to see both. Each band and each change gets a map,
    all on one scale; choose fewer with `result.sel`.

    Args:
        result: With a dimension `channel`. Channels without a value or a position are left out.
        info: The recording's `info`, with the positions of its electrodes.
        ax: The axes to draw a single map into. By default those of a new figure.

    Returns:
        The matplotlib axes of the map, or an array of them if there are several maps.

    Raises:
        TypeError: If `result` is no Dataset.
        ValueError: If it has no dimension `channel`, or too few channels with a value and a position.

    Examples:
        >>> import mne, numpy as np, snjax
        >>> info = mne.create_info(["Fz", "C3", "Cz", "C4", "Oz"], 100, "eeg").set_montage("easycap-M1")
        >>> raw = mne.io.RawArray(np.random.default_rng(0).standard_normal((5, 300)), info, verbose=False)
        >>> ax = snjax.eeg.topomap(snjax.from_mne(raw).sncusum.locate(memory="auto"), info)
    """
    scalp = on_scalp(result_fields(result, "topomap"), info)
    if ax is not None:
        if len(scalp.maps) > 1:
            raise ValueError(
                f"that is {len(scalp.maps)} maps, and ax takes one: choose with result.sel, or leave out ax"
            )
        return draw_scalp(ax.figure, scalp, ax)[0]
    axes = draw_scalp(require("matplotlib.pyplot", "plot").figure(figsize=scalp.size, layout="constrained"), scalp)
    return axes[0] if len(axes) == 1 else np.array(axes)


def on_scalp(result: xr.Dataset, info: Any) -> Scalp:
    mne = require("mne", "eeg")
    info = getattr(info, "info", info)
    if not isinstance(info, mne.Info):
        raise TypeError(
            f"topomap needs the recording's info, as in topomap(result, raw.info), not {type(info).__name__}"
        )
    colouring = _colouring(result)
    values = colouring.values
    shown = xr.Dataset({"value": values} | ({} if colouring.negative is None else {"negative": colouring.negative}))
    if "reject" in result and "channel" in result.reject.dims:  # a joint test singles out no channel
        shown["reject"] = result.reject
    shown = shown.sel(channel=_placed(values, info))

    dims = sorted(set(values.dims) - {"channel"}, key=lambda dim: (dim != "change", str(dim)))
    maps = []
    for index in np.ndindex(*(values.sizes[dim] for dim in dims)):
        at = dict(zip(dims, index, strict=True))
        one = shown.isel(at).dropna("channel")
        if one.sizes["channel"] >= _FEWEST:
            maps.append((_title(result.isel(at), at), one))
        if len(maps) > MOST_MAPS:
            raise ValueError(f"that is more than {MOST_MAPS} maps: choose along {dims} with result.sel or result.isel")
    if not maps:
        raise ValueError(f"there is nothing to map: no change was found, or fewer than {_FEWEST} channels have a value")
    columns = min(len(maps), MOST_ACROSS)
    return Scalp(maps, (-(-len(maps) // columns), columns), info, colouring)


def draw_scalp(figure: Any, scalp: Scalp, given: Any = None) -> list[Any]:
    """Fill a figure, or a part of one; or draw into the `given` axes."""
    mne = require("mne", "eeg")
    colouring, axes = scalp.colouring, []
    style = colouring.style(np.concatenate([one.value.values for _, one in scalp.maps]))
    for number, (title, one) in enumerate(scalp.maps, 1):
        ax = given or figure.add_subplot(*scalp.shape, number)
        info = mne.pick_info(scalp.info, [scalp.info.ch_names.index(name) for name in one.channel.values])
        mask = next((one[name].values for name in ("negative", "reject") if name in one), None)
        mark = dict(_MARK) | ({"marker": "v"} if "negative" in one else {})
        low, high = style["vlim"]
        values = np.minimum(one.value.values, 2 * high - low)  # this makes infinite onsets finite
        image, _ = mne.viz.plot_topomap(
            values, info, mask=mask, mask_params=mark, axes=ax, show=False, extrapolate="local", **style
        )
        for cell in ax.patches:  # MNE leaves the cells of "nearest" unclipped
            cell.set_clip_path(image.get_clip_path())
        ax.set_title(plain(title), fontsize="medium")
        if "negative" in one:
            key = "; grey: none" * (not one.reject.all()) + "; ▽ negative" * bool(one.negative.any())
            ax.set_xlabel(f"{int(one.reject.sum())} of {len(values)} have an onset{key}", fontsize="small")
        elif mask is not None:
            ax.set_xlabel(f"○ {mask.sum()} of {mask.size} reject", fontsize="small")
        axes.append(ax)
    figure.colorbar(image, ax=axes, label=plain(colouring.label), shrink=0.8 / scalp.shape[0] ** 0.5, panchor=False)
    return axes


def _onsets(result: xr.Dataset) -> Colouring:
    """A channel without an onset gets an infinite one, which is drawn grey."""

    def style(values: Array) -> dict[str, Any]:
        times = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        cmap = require("matplotlib", "plot").colormaps["viridis"].with_extremes(over="#d9d9d9")
        vlim = (times.min(), times.max() + (1e-6 * np.ptp(times) or 1))
        return {"cmap": cmap, "vlim": vlim, "image_interp": "nearest", "contours": 0}

    dim = result.attrs.get("dim", "time")
    values, factor, units = result.get(ONSET.label_name("onset", dim), result.onset), 1.0, ""
    values = values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values
    if dim in result.coords:
        factor, units = (1000, "ms") if in_milliseconds(result[dim]) else (1, units_of(result[dim]))
    values = (factor * values).where(result.reject, np.inf).where(result.status == 0)
    negative = xr.zeros_like(result.reject)
    if {"anomaly", "significant"} <= {*result} and (along := {*result.anomaly.dims} - {*result.reject.dims}):
        first = result.significant & (result.significant.cumsum(*along) == 1)
        negative = (first & (result.anomaly < 0)).any(*along)
    return Colouring(values, with_units("onset", units), style, negative)


def _shifts(result: xr.Dataset) -> Colouring:
    return Colouring(result["shift"], with_units("shift", units_of(result["shift"])), _blue_to_red)


def _slopes(result: xr.Dataset) -> Colouring:
    factor, units = in_usual_units(result.slope)
    label = with_units("slope", slope_units(result) if factor == 1 else units)
    return Colouring(factor * result.slope, label, _blue_to_red)


def _pvalues(result: xr.Dataset) -> Colouring:
    pvalue = result.get("pvalue_adjusted", result.pvalue).clip(np.finfo("float32").tiny)
    values = -xr.apply_ufunc(np.log10, pvalue)
    return Colouring(values, "-log10 of the p-value", lambda values: {"cmap": "Reds", "vlim": (0, values.max() or 1)})


def _blue_to_red(values: Array) -> dict[str, Any]:
    limit = np.abs(values).max() or 1
    return {"cmap": "RdBu_r", "vlim": (-limit, limit)}


_COLOURINGS = {"onset": _onsets, "shift": _shifts, "slope": _slopes, "pvalue": _pvalues}
"""The first of these fields that a result has gives the colour, so that users may select or merge fields."""


def _colouring(result: xr.Dataset) -> Colouring:
    if "changes" in result and ("shift" not in result or "channel" in result.changes.dims):
        raise ValueError('each channel has changes of its own here: map segment(joint="channel"), or locate()')
    colouring = next((colour(result) for field, colour in _COLOURINGS.items() if field in result), None)
    if colouring is None:
        raise ValueError("this result has nothing to map: give that of onset, locate, segment, trend or test")
    if "channel" not in colouring.values.dims:
        raise ValueError(
            "a scalp map needs a value for each channel, along a dimension 'channel': "
            "give the result of locate, or of a test that is not joint over the channels"
        )
    return colouring


def _placed(values: xr.DataArray, info: Any) -> list[str]:
    """The channels that can be drawn."""
    names = list(map(str, values.channel.values))
    if unknown := [name for name in names if name not in info.ch_names]:
        raise ValueError(f"info has no channel {unknown[0]!r}: give that of the recording which the result came from")
    wanted = set(data_channels(info))
    names = [name for name in names if name in wanted]
    kinds = sorted(set(info.get_channel_types(names))) if names else []
    if len(kinds) != 1 or kinds == ["grad"]:  # MNE would merge the pairs of gradiometers, and lose the sign
        raise ValueError(
            f"a scalp map shows one type of data channel other than grad, and these are {', '.join(kinds) or 'none'}: "
            'choose, as in result.sel(channel=result.channel_type == "eeg")'
        )
    placed = [name for name in names if has_position(info, name)]
    if len(placed) < min(_FEWEST, len(names)):
        raise ValueError(
            'the electrodes have no positions: set them, as in raw.set_montage("easycap-M1", match_case=False); '
            "mne.channels.get_builtin_montages() lists the caps"
        )
    if lost := [name for name in names if name not in placed]:
        warn(f"the map leaves out {', '.join(lost)}, for want of a position: raw.set_montage gives them one")
    return placed


def _title(one: xr.Dataset, at: dict[Any, int]) -> str:
    """The title of one map: its band or other label, and the time of its change if all channels share that."""
    words = [label_in_words(one["band"].item())] if "band" in one.coords else []
    words += [
        f"{dim} {label_in_words(one[dim].item()) if dim in one.coords else i}"
        for dim, i in at.items()
        if dim not in ("band", "change")
    ]
    time = one.get(LOCATE.label_name("index", one.attrs.get("dim", "time")))
    if time is not None and not time.ndim:
        words.append(f"at {label_in_words(time.values[()])} {time.attrs.get('units', '')}".strip())
    doubtful = "n_changes" in one.attrs and "pvalue" in one and not is_significant(one)
    return ", ".join(words) + "\n(not significant)" * doubtful
