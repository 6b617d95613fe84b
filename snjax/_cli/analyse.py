"""The commands that analyse files: `test`, `locate`, `segment`, `trend` and `shape`."""

import contextlib
import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import xarray as xr

from snjax._cli.shapes import on_shapes
from snjax._cli.summary import describe, say
from snjax._core.extras import require
from snjax._io.find import find_files
from snjax._io.outputs import Outputs
from snjax._io.read import blaming, open_data
from snjax._io.reading import Reading
from snjax._io.write import RESULTS, write_result
from snjax._labelled.relabel import combine, series_variables
from snjax._labelled.time_axis import time_dimension
from snjax._plots.figure import PICTURES, write_picture


def analyse(args: Namespace) -> None:
    paths = find_files(args.files)
    outputs = Outputs({args.output: RESULTS, args.plot: PICTURES}, paths, args.overwrite)
    options = _given(args, args.keywords)

    with _scheduler(args.scheduler) as client:
        data, dim = open_data(paths, Reading(**_given(args, args.choices)), lazy=client is not None)
        say(f"Read {paths[0] if len(paths) == 1 else f'{len(paths):,} files'}: {data.read_as}.")
        names = series_variables(data, time_dimension(data, dim))
        results = {name: getattr(data[name].sncusum, args.command)(dim, **options) for name in names}
        if data.chunks:
            with blaming(*paths):
                results = _compute(results, client)
        for name, result in results.items():
            say(describe(str(name), result, data))
            for line in on_shapes(data[name], dim, options, result):
                say(line)

        with outputs as staged:
            if args.output:
                whole = results[names[0]] if len(names) == 1 else combine(results)
                own = {name: data.variables[name] for name in data if name not in names}  # such as a height
                write_result(staged[args.output], whole.assign(own))
            if args.plot:
                write_picture(staged[args.plot], data[names], results, dim, args.show, options)
    say(outputs.report() or "Add -o OUT.nc, OUT.zarr or OUT.csv to save the result.")


def _given(args: Namespace, names: list[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name)) is not None}


@contextlib.contextmanager
def _scheduler(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    with require("distributed", "io").Client(address, timeout=10) as client:
        yield client


def _compute(results: dict[Any, xr.Dataset], client: Any) -> dict[Any, xr.Dataset]:
    dask = require("dask", "io")
    if client is None:
        with require("tqdm.dask", "cli").TqdmCallback(desc="computing", disable=None, leave=False):
            return dict(zip(results, dask.compute(*results.values()), strict=True))
    futures = client.compute(list(results.values()))
    if sys.stderr.isatty():
        with contextlib.redirect_stdout(sys.stderr):
            require("distributed", "io").progress(futures)
        print(file=sys.stderr)
    return dict(zip(results, client.gather(futures), strict=True))
