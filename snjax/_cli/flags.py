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
    "feature": f"what to test: {SPELLINGS} (default: mean)",
    "period": f"a cycle to remove: {', '.join(CYCLES)}, or steps, such as 12",
    "season": "one mean a year over these months: DJF, or 11,12,1",
    "completeness": "of its usual values that a season needs (default: 0.8)",
    "nan_policy": "what to do with gaps (default: omit)",
    "backend": "default: jax",
    "memory": "of the noise: auto for a real record, pooled for a map or a network, long for anything up to 1/f "
    "(default: short)",
    "control": "the same noise without a change; several are joined",
    "covariates": "fitted with the change: a variable or column NAME, a FILE, or FILE:NAME; :4 after it delays it by "
    "four steps; may be repeated",
    "replicates": "analyse the mean along this dimension; the differences show the noise",
    "groups": "a label of the replicates with two values: analyse the groups' difference",
}
"""The help for the keywords that mean the same to every function that takes them."""


def output_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, metavar="OUT", help="write the result: .nc, .zarr or .csv")
    parser.add_argument("--plot", type=Path, metavar="OUT", help="draw the result: .png, .pdf or .svg")
    parser.add_argument("--overwrite", action="store_true", help="replace outputs that exist")


def analysis_flags(parser: argparse.ArgumentParser, analysis: Analysis) -> None:
    """Add the flags for reading and writing files, and one for each keyword of the accessor's method."""
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="a grid, table or recording; several are joined in time"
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
    """How argparse is to read a keyword. Its annotation gives the choices or the type, unless it has its own syntax."""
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
    choice("--var", action="append", metavar="V", help="a variable or column; may be repeated (default: all)")
    choice("--dim", metavar="D", help="the time dimension or column, or columns as YEAR,MO,DY (default: found)")
    choice(
        "--series",
        action="append",
        metavar="COLUMN",
        help="says which series a row belongs to, or none; may be repeated",
    )
    choice("--part", metavar="NAME", help="the sheet, group, set of GRIB fields or packed file to read")
    choice("--monthly", action="store_true", help="read a row a year with twelve columns as one monthly series")
    choice("--missing", action="append", metavar="CODE", help="a number or word that marks a gap; may be repeated")
    choice(
        "--not-missing", action="append", type=float, metavar="CODE", help="a value that only looks like such a code"
    )
    choice("--decimal", choices=[".", ","], metavar="MARK", help="a table's decimal mark: . or ,")
    choice("--date-format", metavar="FORMAT", help="the spelling of a table's dates, such as %%d/%%m/%%Y")
    choice(
        "--picks",
        action="append",
        metavar="P",
        help="a recording's channel or type of channel, or all; may be repeated (default: its data channels)",
    )
    choice("--event", action="append", metavar="NAME", help="a condition of epochs to keep; may be repeated")


def _group(parser: argparse.ArgumentParser, title: str, listed_in: str) -> Callable[..., None]:
    """A function that adds a flag under this title, and lists its name in `args.<listed_in>`."""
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
