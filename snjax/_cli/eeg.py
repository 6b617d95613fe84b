"""What the commands do for EEG: band power first, and annotations afterwards."""

import argparse
from argparse import Namespace
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from snjax._api.bands import BANDS, bands_of
from snjax._cli.summary import say
from snjax._io.eeg import is_recording, load_recordings
from snjax._io.read import blaming
from snjax._labelled.band_power import WINDOW, power_along
from snjax._labelled.time_axis import time_dimension
from snjax._stats.preprocessing.bands import Band

_BANDS = f"{', '.join(BANDS)}, all, or rising edges in Hz such as 0.5-4"


def eeg_flags(parser: argparse.ArgumentParser, writes_annotations: bool) -> None:
    add = parser.add_argument_group("EEG").add_argument
    add(
        "--band",
        action="append",
        type=_bands,
        metavar="B",
        help=f"analyse the log power in a band: {_BANDS}; may be repeated",
    )
    add(
        "--window",
        type=float,
        metavar="SECONDS",
        help=f"the time that each value of band power covers (default: {WINDOW})",
    )
    parser.set_defaults(annotations=None, spans=False)
    if writes_annotations:
        add(
            "--annotations",
            type=Path,
            metavar="OUT",
            help="write the changes as annotations for MNE, to a file ending in -annot.fif or .txt",
        )
        add(
            "--spans",
            action="store_true",
            help="annotate each piece between changes, with its duration and mean, instead of each change",
        )


def _bands(text: str) -> dict[str, Band]:
    try:
        return bands_of(None if text == "all" else text if text in BANDS else {text: [*map(float, text.split("-"))]})
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is none of {_BANDS}") from None


def check(args: Namespace, paths: Sequence[Path]) -> None:
    """Refuse flags that cannot be followed, before any work is done."""
    if args.window is not None and not args.band:
        raise ValueError("--window is the window of band power: add --band, such as --band alpha")
    if args.spans and not args.annotations:
        raise ValueError("--spans says what to annotate: add --annotations, such as --annotations pieces-annot.fif")
    if args.annotations and not hasattr(recording_of(paths), "first_samp"):
        raise ValueError("--annotations needs a continuous recording that MNE reads: save other results with -o")


def recording_of(paths: Sequence[Path]) -> Any:
    with blaming(paths[0]):
        return load_recordings(paths[0])[0] if is_recording(paths[0]) else None


def in_bands(data: xr.Dataset, names: Sequence[Hashable], dim: Hashable, args: Namespace) -> xr.Dataset:
    """Replace the variables `names` by their log band power. Without `--band`, return the data as it is."""
    if not args.band:
        return data
    bands = {name: band for given in args.band for name, band in given.items()}
    window = WINDOW if args.window is None else args.window
    data = data.swap_dims({time_dimension(data, dim): dim})
    power = xr.Dataset({name: power_along(data[name], dim, bands, window) for name in names}).compute()
    told = (
        f"{name} ({band.low:g} to {band.high:g} Hz, over {band.window(window):.3g} s)" for name, band in bands.items()
    )
    say(f"Took log10 of the power every {window:g} s in {', '.join(told)}.")
    return power
