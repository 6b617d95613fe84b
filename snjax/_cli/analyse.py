"""`snjax test`, `snjax locate` and `snjax segment`"""

import contextlib
import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import xarray as xr

from snjax._cli import summary
from snjax._core.extras import require
from snjax._io.outputs import Outputs
from snjax._io.read import find_files, open_data, reading
from snjax._io.write import RESULTS, write_result
from snjax._labelled.relabel import combine
from snjax._plots.figure import PICTURES, write_picture


def analyse(args: Namespace) -> None:
    paths = find_files(args.files)
    outputs = Outputs({args.output: RESULTS, args.plot: PICTURES}, paths, args.overwrite)
    options = {name: value for name in args.keywords if (value := getattr(args, name)) is not None}

    with _scheduler(args.scheduler) as client:
        data, dim = open_data(paths, args.var, args.dim, lazy=client is not None)
        results = {name: getattr(data[name].sncusum, args.command)(dim, **options) for name in data.data_vars}
        if data.chunks:
            with reading(*paths):
                results = _compute(results, client)
        for name, result in results.items():
            print(summary.describe(str(name), result))

        with outputs as staged:
            if args.output:
                write_result(
                    staged[args.output],
                    results[next(iter(results))] if len(results) == 1 else combine(results),
                )
            if args.plot:
                write_picture(staged[args.plot], data, results, dim, args.show, options)
    print(outputs.report() or "Add -o OUT.nc, OUT.zarr or OUT.csv to save the result.")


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
