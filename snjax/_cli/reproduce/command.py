"""`snjax reproduce TABLE`"""

import itertools
import math
from argparse import Namespace
from pathlib import Path

import pandas as pd

from snjax._cli.reproduce import published, tables
from snjax._cli.summary import say
from snjax._core.checks import whole_number
from snjax._io.find import find_files
from snjax._io.outputs import Outputs
from snjax._io.read import open_data
from snjax._io.reading import Reading
from snjax._io.table.write import write_csv
from snjax._run.progress import with_progress

TABLES = (*tables.RATE_TABLES, "all", "timing", "stations")
_KINDS = {
    "timing": ("Milliseconds for each series of a batch; the published times are from another machine", ".2g"),
    "stations": ("P-values for the July means", ".3f"),
}


def reproduce(args: Namespace) -> None:
    runs = whole_number("--reps", args.reps, 1, 10**7)
    if (args.table == "stations") != bool(args.file):
        raise ValueError("the stations table takes a FILE of daily temperatures, and no other table does")
    paths = find_files([args.file] if args.file else [])
    outputs = Outputs({args.output: (".csv",)}, paths, args.overwrite)
    rows = _rows(args.table, runs, paths)

    measured = (row.measure(tables.TESTS) for row in with_progress(rows, len(rows), args.table))
    ours = [dict(zip(tables.TESTS, figures, strict=True)) for figures in measured]

    title, style = _KINDS.get(args.table, (f"Rejection rates in percent at level 5%, {runs:,} runs a cell", ".1f"))
    shown = [row.labels | _beside(figures, row, style) for row, figures in zip(rows, ours, strict=True)]
    say(
        f"{title}: ours (published).\n{pd.DataFrame(shown).dropna(axis=1, how='all').to_string(index=False, na_rep='')}"
    )
    if args.table not in _KINDS:
        say(_agreement(rows, ours, runs))
    if args.output:
        with outputs as staged:
            write_csv(
                staged[args.output], pd.DataFrame(row.labels | figures for row, figures in zip(rows, ours, strict=True))
            )
        say(outputs.report())


def _rows(table: str, runs: int, paths: list[Path]) -> list[tables.Row]:
    if table == "stations":
        data, dim = open_data(paths, Reading())
        return tables.stations(next(iter(data.values())), dim)
    if table == "timing":
        return tables.timing(runs)
    return [row for name in tables.RATE_TABLES if table in (name, "all") for row in tables.rates(name, runs)]


def _beside(figures: dict[str, float], row: tables.Row, style: str) -> dict[str, str]:
    return {
        name: f"{ours:{style}}" + ("" if theirs is None else f" ({theirs:{style}})")
        for (name, ours), theirs in itertools.zip_longest(figures.items(), row.published)
    }


def agrees(ours: float, theirs: float, runs: int) -> bool:
    """Say whether our rate and the published one, in percent, differ by at most three standard errors plus one."""
    variance = ours * (100 - ours) / runs + theirs * (100 - theirs) / published.RUNS
    return abs(ours - theirs) <= 1 + 3 * math.sqrt(variance)


def _agreement(rows: list[tables.Row], ours: list[dict[str, float]], runs: int) -> str:
    counts = (
        f"{name} {sum(agrees(each[name], row.published[column], runs) for row, each in zip(rows, ours, strict=True))}"  # type: ignore[arg-type]
        for column, name in enumerate(published.COLUMNS)
    )
    return f"Of {len(rows)} cells, within three standard errors plus one point: {', '.join(counts)}."
