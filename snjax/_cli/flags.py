"""The flags of the commands that analyse files."""

import argparse
import inspect
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from snjax._accessor import Accessor
from snjax._api.features import SPELLINGS, FeatureChoice, feature_named
from snjax._cli.eeg import eeg_flags
from snjax._labelled.analysis import Analysis
from snjax._labelled.cycles import CYCLES
from snjax._plots.pictures import PICTURES

_COMMON_FLAGS = {
    "feature": f"the property of the series to analyse: {SPELLINGS} (default: mean)",
    "period": f"the seasonal cycle to remove: {', '.join(CYCLES)}, or its length in time steps, such as 12",
    "season": "analyse one mean a year, taken over these months: DJF, or 11,12,1",
    "completeness": "the share of its usual number of values that a season needs to be used (default: 0.8)",
    "nan_policy": "what to do with gaps: omit skips them, propagate leaves their series untested, and raise stops "
    "with an error (default: omit)",
    "backend": "the backend that does the computing, such as numpy (default: jax)",
    "memory": "how long the noise stays autocorrelated: auto estimates it from each series (best for a real "
    "record), and pooled from all series together (best for a map or a network); short assumes that it fades "
    "quickly, and long allows for anything up to 1/f noise (default: short)",
    "control": "a file of data with the same noise and no change, such as a control run; if repeated, the files are "
    "joined in time",
    "covariates": "a series whose effect is fitted together with the change: a variable or column NAME, a FILE, or "
    "FILE:NAME; append :4 to delay it by four time steps; may be repeated",
    "replicates": "a dimension of independent repeats, such as trials or ensemble members: their mean is analysed, "
    "and the noise is estimated from their differences",
    "groups": "a coordinate that divides the replicates into two groups: the difference between the groups' means "
    "is analysed",
}
"""The help for the keywords that mean the same to every function that takes them."""


def output_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, metavar="OUT", help="write the result: .nc, .zarr or .csv")
    parser.add_argument("--plot", type=Path, metavar="OUT", help="draw the result: .png, .pdf or .svg")
    parser.add_argument("--overwrite", action="store_true", help="replace output files that already exist")


def analysis_flags(parser: argparse.ArgumentParser, analysis: Analysis) -> None:
    """Add the flags for reading and writing files, and one for each keyword of the accessor's method."""
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="a grid, table or EEG recording; several files are joined in time"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="compute on this dask.distributed cluster")
    output_flags(parser)
    parser.add_argument("--show", choices=list(PICTURES), help="what --plot draws (default: what the command finds)")

    parameters = inspect.signature(getattr(Accessor, analysis.name)).parameters
    add = _group(parser, "the analysis", "keywords")

    def add_keywords(helps: Mapping[str, str]) -> None:
        for name, text in helps.items():
            if name in parameters:
                add(f"--{name.replace('_', '-')}", help=text, **_parsing(parameters[name]))

    add_keywords({name: text for name, text in _COMMON_FLAGS.items() if name not in analysis.flags})
    _reading_flags(parser)
    eeg_flags(parser, analysis.writes_annotations)
    add_keywords(analysis.flags)


def _parsing(keyword: inspect.Parameter) -> dict[str, Any]:
    """Return argparse's settings for a keyword: the type or choices in its annotation, or a syntax of its own."""
    first = keyword.annotation
    while get_origin(first) not in (None, Literal):  # of a union, the command line offers the first member
        first = get_args(first)[0]
    usual = {"choices": get_args(first)} if get_origin(first) else {"type": first}
    special: dict[str, dict[str, Any]] = {
        "feature": {"type": _feature, "metavar": "F"},
        "period": {"type": _period, "metavar": "P"},
        "season": {"type": _season, "metavar": "S"},
        "completeness": usual | {"metavar": "SHARE"},
        "backend": {"metavar": "NAME"},
        "control": {"action": "append", "metavar": "FILE"},
        "covariates": {"action": "append", "metavar": "C"},
        "replicates": {"metavar": "D"},
        "groups": {"metavar": "C"},
        "joint": {"action": "append", "metavar": "D"},
        "weights": {"metavar": "W"},
        "baseline": {"nargs": 2, "type": _label, "metavar": ("FIRST", "LAST")},
        "history": {"nargs": "+", "type": _label, "metavar": "H"},
        "resume": {"type": Path, "metavar": "FILE"},
        "per": usual | {"metavar": "UNIT"},
        "min_size": usual | {"metavar": "STEPS"},
        "max_changes": usual | {"metavar": "N"},
        "n_changes": usual | {"metavar": "N"},
    }
    return special.get(keyword.name, usual)


def _reading_flags(parser: argparse.ArgumentParser) -> None:
    choice = _group(parser, "reading the files", "choices")
    choice(
        "--var", action="append", metavar="V", help="a variable or column to analyse; may be repeated (default: all)"
    )
    choice(
        "--dim",
        metavar="D",
        help="the time dimension or column; for a date split over columns, list them as YEAR,MO,DY (default: detected)",
    )
    choice(
        "--series",
        action="append",
        metavar="COLUMN",
        help="the column that says which series each row of a table belongs to, or the word none; may be repeated",
    )
    choice("--part", metavar="NAME", help="the sheet, group, set of GRIB fields or packed file to read")
    choice(
        "--monthly",
        action="store_true",
        help="read a table with a row for each year and twelve columns of months as one monthly series",
    )
    choice(
        "--missing",
        action="append",
        metavar="CODE",
        help="a number or word that marks a missing value; may be repeated",
    )
    choice(
        "--not-missing",
        action="append",
        type=float,
        metavar="CODE",
        help="a number to keep as data although it looks like a code for missing values, such as -99; may be repeated",
    )
    choice("--decimal", choices=[".", ","], metavar="MARK", help="a table's decimal mark: . or ,")
    choice("--date-format", metavar="FORMAT", help="the format of a table's dates, such as %%d/%%m/%%Y")
    choice(
        "--picks",
        action="append",
        metavar="P",
        help="a recording's channel or type of channel to read, or all; may be repeated (default: its data channels)",
    )
    choice(
        "--event",
        action="append",
        metavar="NAME",
        help="keep only the epochs or evoked responses of this condition; may be repeated",
    )


def _group(parser: argparse.ArgumentParser, title: str, listed_in: str) -> Callable[..., None]:
    """Return a function that adds a flag under this title in the help, and lists its name in `args.<listed_in>`."""
    group = parser.add_argument_group(title)
    names: list[str] = []
    parser.set_defaults(**{listed_in: names})

    def add(flag: str, **how: Any) -> None:
        names.append(group.add_argument(flag, **how).dest)

    return add


def _label(text: str) -> float | str | None:
    """Read one end of a range of labels. The word "none" leaves that end open."""
    try:
        return float(text)
    except ValueError:
        return None if text.lower() == "none" else text


def _period(text: str) -> str | float:
    try:
        return text if text in CYCLES else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no number, and none of {', '.join(CYCLES)}") from None


def _season(text: str) -> str | list[int]:
    months = re.split(r"[,\s]+", text.strip())
    return list(map(int, months)) if all(map(str.isdecimal, months)) else text


def _feature(text: str) -> FeatureChoice:
    try:
        return feature_named(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
