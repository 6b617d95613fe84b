"""The flags that the commands share."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast, get_args

from snjax._api import features
from snjax._api.choices import FeatureName, Memory, NanPolicy
from snjax._api.features import FEATURES, FeatureChoice
from snjax._labelled.cycles import CYCLES
from snjax._plots.plot import SHOWS

_FEATURES = ", ".join([*FEATURES, "autocovariance:LAG[,LAG...]", "exceedance:QUANTILE"])


def output_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, metavar="OUT", help="write the result: .nc, .zarr or .csv")
    parser.add_argument("--plot", type=Path, metavar="OUT", help="draw the result: .png, .pdf or .svg")
    parser.add_argument("--overwrite", action="store_true", help="replace outputs that exist")


def file_flags(parser: argparse.ArgumentParser, any_noise: bool) -> Callable[..., None]:
    """Add the flags of a command that reads files. Returns a function that adds one for a keyword of the accessor.

    Unless it takes `any_noise` model, it needs replicates.
    """
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="a grid, table or recording; several are joined in time"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="compute on this dask.distributed cluster")
    output_flags(parser)
    parser.add_argument("--show", choices=SHOWS, help="what --plot draws (default: what the command finds)")

    keyword = _group(parser, "the analysis", "keywords")
    keyword("--feature", type=_feature, metavar="F", help=f"what to test: {_FEATURES} (default: mean)")
    keyword("--period", type=_period, metavar="P", help=f"a cycle to remove: {', '.join(CYCLES)}, or steps, such as 12")
    keyword("--season", type=_season, metavar="S", help="one mean a year over these months: DJF, or 11,12,1")
    keyword(
        "--completeness", type=float, metavar="SHARE", help="of its usual values that a season needs (default: 0.8)"
    )
    keyword("--nan-policy", choices=get_args(NanPolicy), help="what to do with gaps (default: omit)")
    keyword("--backend", metavar="NAME", help="default: jax")
    if any_noise:
        keyword(
            "--memory",
            choices=get_args(Memory),
            help="of the noise. Take auto for a real record; long allows for anything up to 1/f (default: short)",
        )
        keyword(
            "--control", action="append", metavar="FILE", help="the same noise without a change; several are joined"
        )
        keyword(
            "--covariates",
            action="append",
            metavar="C",
            help="fitted with the change: a variable or column NAME, a FILE, or FILE:NAME; :4 after it delays it by "
            "four steps; may be repeated",
        )
    keyword("--replicates", metavar="D", help="analyse the mean along this dimension; the differences show the noise")
    keyword("--groups", metavar="C", help="a label of the replicates with two values: analyse the groups' difference")

    choice = _group(parser, "reading the files", "choices")
    choice("--var", action="append", metavar="V", help="a variable or column; may be repeated (default: all)")
    choice("--dim", metavar="D", help="the time dimension or column, or columns as YEAR,MO,DY (default: found)")
    choice(
        "--series",
        action="append",
        metavar="COLUMN",
        help="says which series a row belongs to, or none; may be repeated",
    )
    choice("--part", metavar="NAME", help="the sheet, group or packed file, where there are several")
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
    return keyword


def _group(parser: argparse.ArgumentParser, title: str, listed_in: str) -> Callable[..., None]:
    """A function that adds a flag under this title, and lists its name in `args.<listed_in>`."""
    group = parser.add_argument_group(title)
    names: list[str] = []
    parser.set_defaults(**{listed_in: names})

    def add(flag: str, **how: Any) -> None:
        names.append(group.add_argument(flag, **how).dest)

    return add


def label(text: str) -> float | str | None:
    """One end of a range of labels."""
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
    name, *values = re.split(r"[:(,=]\s*", text.removesuffix(")"))
    try:
        match name, values:
            case "autocovariance", [_, *_]:
                return features.autocovariance(map(int, values))
            case "exceedance", [quantile]:
                return features.exceedance(float(quantile))
            case _, [] if name in FEATURES:
                return cast(FeatureName, name)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    raise argparse.ArgumentTypeError(f"{text!r} is none of {_FEATURES}")
