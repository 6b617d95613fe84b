"""The `snjax` command: its flags, its demo, and what becomes of errors."""

import argparse
import gc
import itertools
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from snjax._cli.analyse import analyse
from snjax._cli.flags import analysis_flags, output_flags
from snjax._cli.pipes import ignoring_closed_pipes
from snjax._cli.reproduce.command import TABLES, reproduce
from snjax._cli.summary import as_text
from snjax._core.extras import require
from snjax._core.version import __version__
from snjax._labelled.catalogue import usual_analyses

BAD_INPUT, INTERRUPTED = 2, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"snjax: error: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="snjax", description="Did the mean of these series change, and when?")
    parser.add_argument("--version", action="version", version=f"snjax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose)

    sub = command("demo", "test a real climate grid, and write the result and a map of its trends")
    output_flags(sub)
    sub.set_defaults(run=_demo)

    for analysis in usual_analyses():
        sub = command(analysis.name, analysis.purpose)
        analysis_flags(sub, analysis)
        sub.set_defaults(run=analyse, show=analysis.picture)

    sub = command("reproduce", "rerun a table of the paper, and show snjax's figures beside the published ones")
    sub.add_argument(
        "table",
        choices=TABLES,
        metavar="TABLE",
        help=f"the table to rerun: {', '.join(TABLES)}; all runs the five that are listed before it",
    )
    sub.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="the data for the table 'stations': a file of daily minimum temperature by station",
    )
    sub.add_argument(
        "--reps",
        type=int,
        default=1000,
        metavar="N",
        help="the number of simulated series for each entry of the table (default: 1000)",
    )
    sub.add_argument("-o", "--output", type=Path, metavar="OUT.csv", help="write snjax's figures to this file")
    sub.add_argument("--overwrite", action="store_true", help="replace the output if it exists")
    sub.set_defaults(run=reproduce)
    return parser


def _demo(args: argparse.Namespace) -> None:
    grid = Path(require("iris_sample_data", "demo").path) / "A1B_north_america.nc"
    print("Annual air temperature over North America, 1860-2099, in a Met Office projection (scenario A1B).")
    # A second run takes the next free names, rather than fail or replace the first.
    stems = (Path("snjax_demo" if number == 1 else f"snjax_demo-{number}") for number in itertools.count(1))
    stem = next(stem for stem in stems if args.overwrite or not any(Path().glob(f"{stem}.*")))
    command = _parser().parse_args(["test", str(grid), "--correction", "fdr", "--memory", "pooled", "--show", "trend"])
    command.output = args.output or stem.with_suffix(".nc")
    command.plot = args.plot or (args.output or stem).with_suffix(".png")
    command.overwrite = args.overwrite
    analyse(command, per="decade")


@ignoring_closed_pipes()
def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:  # run as a program, and not called from Python
        gc.freeze()  # saves time: the garbage collector skips the objects that the imports made, also at exit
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
