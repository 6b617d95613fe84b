"""The `snjax` command: its flags, and what becomes of errors."""

import argparse
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from snjax._api import features
from snjax._api.corrections import CORRECTIONS
from snjax._api.features import FEATURES, FeatureChoice
from snjax._api.methods import METHODS
from snjax._cli.analyse import analyse
from snjax._cli.demo import demo
from snjax._cli.reproduce.command import TABLES, reproduce
from snjax._core.version import __version__

BAD_INPUT, INTERRUPTED = 2, 130
_FEATURES = ", ".join([*FEATURES, "autocovariance:LAG[,LAG...]", "exceedance:QUANTILE"])


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"snjax: error: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="snjax", description="Did the mean of these series change, and when?")
    parser.add_argument("--version", action="version", version=f"snjax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose)

    sub = command("demo", "test a real climate grid, and write the result and a map")
    _output_flags(sub)
    sub.set_defaults(run=demo)

    sub = command("test", "test whether the mean of each series changes")
    keyword = _file_flags(sub)
    keyword("--null", choices=["constant", "zero"], help="the null hypothesis on the mean (default: constant)")
    keyword("--method", choices=list(METHODS), help="default: calibrated")
    keyword("--alpha", type=float, help="the level (default: 0.05)")
    keyword("--correction", choices=list(CORRECTIONS), help="adjust for the number of series in each variable")
    keyword("--joint", action="append", metavar="D", help="one p-value for all along this dimension; may be repeated")

    keyword = _file_flags(command("locate", "find when each series changed, and by how much"))
    keyword("--level", type=float, help="of the confidence interval (default: 0.95)")

    keyword = _file_flags(command("segment", "find several changes in each series"))
    keyword("--alpha", type=float, help="the chance of any false change in a series (default: 0.05)")
    keyword("--max-changes", type=int, metavar="N", help="default: 10")

    sub = command("reproduce", "rerun a table of the paper, and show ours beside the published figures")
    sub.add_argument("table", choices=TABLES, metavar="TABLE", help=f"{', '.join(TABLES)}; all is the five before it")
    sub.add_argument("file", nargs="?", metavar="FILE", help="for stations: daily minimum temperature by station")
    sub.add_argument("--reps", type=int, default=1000, metavar="N", help="runs for each cell (default: 1000)")
    sub.add_argument("-o", "--output", type=Path, metavar="OUT.csv", help="write our figures")
    sub.add_argument("--overwrite", action="store_true", help="replace the output if it exists")
    sub.set_defaults(run=reproduce)
    return parser


def _output_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, metavar="OUT", help="write the result: .nc, .zarr or .csv")
    parser.add_argument("--plot", type=Path, metavar="OUT", help="draw the result: .png, .pdf or .svg")
    parser.add_argument("--overwrite", action="store_true", help="replace outputs that exist")


def _file_flags(parser: argparse.ArgumentParser) -> Any:
    """Add the flags of a command that reads files. Returns a function that adds one for a keyword."""
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="netCDF, zarr, CSV, TSV or EEG; several are joined in time"
    )
    parser.add_argument(
        "--var", action="append", metavar="V", help="a variable or column; may be repeated (default: all)"
    )
    parser.add_argument("--dim", metavar="D", help="the time dimension (default: found from the file)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="compute on this dask.distributed cluster")
    _output_flags(parser)
    parser.add_argument(
        "--show", choices=["shift", "date"], default="shift", help="what colours a map (default: shift)"
    )
    keywords: list[str] = []
    parser.set_defaults(run=analyse, keywords=keywords)

    def keyword(flag: str, **how: Any) -> None:
        keywords.append(parser.add_argument(flag, **how).dest)

    keyword("--feature", type=_feature, metavar="F", help=f"what to test: {_FEATURES} (default: mean)")
    keyword("--period", type=float, metavar="STEPS", help="a cycle to discount, such as 12 or 365.25")
    keyword("--nan-policy", choices=["omit", "propagate", "raise"], help="what to do with gaps (default: omit)")
    keyword("--backend", metavar="NAME", help="default: jax")
    return keyword


def _feature(text: str) -> FeatureChoice:
    name, *values = re.split(r"[:(,=]\s*", text.removesuffix(")"))
    try:
        match name, values:
            case "autocovariance", [_, *_]:
                return features.autocovariance(map(int, values))
            case "exceedance", [quantile]:
                return features.exceedance(float(quantile))
            case _, [] if name in FEATURES:
                return name
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    raise argparse.ArgumentTypeError(f"{text!r} is none of {_FEATURES}")


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (line := _one_line(message)) not in shown:
            shown.add(line)
            print(f"snjax: warning: {line.replace('pass period=', 'pass --period ')}", file=sys.stderr)

    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that staged outputs are removed
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("always", category=UserWarning)
            warnings.showwarning = show
            args.run(args)
    except KeyboardInterrupt:
        print("snjax: interrupted", file=sys.stderr)
        return INTERRUPTED
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        print(f"snjax: error: {_one_line(error)}", file=sys.stderr)
        return BAD_INPUT
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0


def _one_line(message: object) -> str:
    return " ".join(str(message).split())
