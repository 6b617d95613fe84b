"""The `snjax` command: its flags, and what becomes of errors."""

import argparse
import gc
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn, get_args

from snjax._api.choices import Alternative, Model, Null, SlopeMethod
from snjax._api.corrections import CORRECTIONS
from snjax._api.methods import METHODS
from snjax._cli.analyse import analyse
from snjax._cli.demo import demo
from snjax._cli.eeg import eeg_flags
from snjax._cli.flags import file_flags, label, output_flags
from snjax._cli.reproduce.command import TABLES, reproduce
from snjax._cli.summary import as_text
from snjax._core.version import __version__
from snjax._labelled.per import PERS

BAD_INPUT, INTERRUPTED = 2, 130
_MIN_SIZE = "the fewest steps in a segment (default: one cycle of --period)"
_JOINT = "the same times of change for all along this dimension; may be repeated"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"snjax: error: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="snjax", description="Did the mean of these series change, and when?")
    parser.add_argument("--version", action="version", version=f"snjax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose)

    def analysis(name: str, purpose: str) -> Callable[..., None]:
        """A command that calls the accessor's method of its name on files."""
        sub = command(name, purpose)
        sub.set_defaults(run=analyse, show=name if name in ("trend", "shape", "onset") else None)
        keyword = file_flags(sub, any_noise=name != "onset")
        eeg_flags(sub, changes=name in ("locate", "segment"))
        return keyword

    sub = command("demo", "test a real climate grid, and write the result and a map of its trends")
    output_flags(sub)
    sub.set_defaults(run=demo)

    keyword = analysis("test", "test whether the mean of each series changes")
    keyword("--null", choices=get_args(Null), help="the null hypothesis on the mean (default: constant)")
    keyword("--method", choices=list(METHODS), help="default: calibrated")
    keyword("--alpha", type=float, help="the significance level (default: 0.05)")
    keyword("--correction", choices=list(CORRECTIONS), help="adjust for the number of series in each variable")
    keyword("--joint", action="append", metavar="D", help="one p-value for all along this dimension; may be repeated")

    keyword = analysis("locate", "find when each series changed, and by how much")
    keyword("--level", type=float, help="of the confidence interval (default: 0.95)")
    keyword("--min-size", type=int, metavar="STEPS", help=_MIN_SIZE)
    keyword("--joint", action="append", metavar="D", help=_JOINT)

    keyword = analysis("segment", "find several changes in each series")
    keyword("--alpha", type=float, help="the chance of any false change in a series (default: 0.05)")
    keyword("--model", choices=get_args(Model), help="flat pieces, or straight ones that meet (default: step)")
    keyword("--per", choices=PERS, metavar="UNIT", help="the unit of time of the slopes of straight pieces")
    keyword("--level", type=float, help="of each change's confidence interval (default: 0.95)")
    keyword("--max-changes", type=int, metavar="N", help="default: 10")
    keyword("--min-size", type=int, metavar="STEPS", help=_MIN_SIZE)
    keyword("--joint", action="append", metavar="D", help=_JOINT)

    keyword = analysis("trend", "find the slope of each series, with an interval and a p-value")
    keyword("--per", choices=PERS, metavar="UNIT", help=f"{', '.join(PERS)} (default: year, or the labels' own unit)")
    keyword("--method", choices=get_args(SlopeMethod), help="least squares, or Sen's slope (default: ols)")
    keyword("--alternative", choices=get_args(Alternative), help="of the test and the interval (default: two-sided)")
    keyword("--level", type=float, help="of the confidence interval (default: 0.95)")
    keyword("--alpha", type=float, help="the significance level (default: 0.05)")
    keyword("--correction", choices=list(CORRECTIONS), help="adjust for the number of series in each variable")

    analysis("shape", "tell a step from a steady trend, and from a bend: flat, then a trend")

    keyword = analysis("onset", "find when the mean of trials, subjects or members leaves its baseline")
    keyword(
        "--baseline",
        nargs=2,
        type=label,
        metavar=("FIRST", "LAST"),
        help="the times without a response; none for an open end (default: those before zero)",
    )
    keyword("--alpha", type=float, help="the significance level (default: 0.05)")
    keyword("--correction", choices=list(CORRECTIONS), help="adjust for the number of series in each variable")
    keyword("--joint", action="append", metavar="D", help="the band holds over this dimension too; may be repeated")

    sub = command("reproduce", "rerun a table of the paper, and show ours beside the published figures")
    sub.add_argument("table", choices=TABLES, metavar="TABLE", help=f"{', '.join(TABLES)}; all is the five before it")
    sub.add_argument("file", nargs="?", metavar="FILE", help="for stations: daily minimum temperature by station")
    sub.add_argument("--reps", type=int, default=1000, metavar="N", help="runs for each cell (default: 1000)")
    sub.add_argument("-o", "--output", type=Path, metavar="OUT.csv", help="write our figures")
    sub.add_argument("--overwrite", action="store_true", help="replace the output if it exists")
    sub.set_defaults(run=reproduce)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:  # the process is ours
        gc.freeze()  # spares the collector, now and at the exit, all the objects that the imports made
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
    return as_text(" ".join(str(message).split())) or type(message).__name__
