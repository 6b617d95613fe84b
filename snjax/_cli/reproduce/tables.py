"""The paper's tables, a row at a time."""

import time
import zlib
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from snjax._api.test import test
from snjax._cli.reproduce import published
from snjax._core.arrays import Array, Values
from snjax._labelled.time_axis import has_dates
from snjax._stats.published.paper import Paper

TESTS: dict[str, dict[str, Any]] = {
    "R1": {"method": "gumbel"},
    "R2": {"method": "gaussian"},
    "SN": {"method": "sn"},
    "BT": {"method": "bootstrap"},
    "LRV": {"method": "lrv"},
    "zero_mean": {"method": "paper", "null": "zero"},
    "constant_mean": {"method": Paper(center=False)},
    "calibrated": {},
}
BATCH = 10_000


class Row(NamedTuple):
    """`measure` gives our figure for the keywords of one of `TESTS`."""

    labels: dict[str, Any]
    published: Sequence[float | None]
    measure: Callable[[dict[str, Any]], float]


def _cells() -> dict[str, dict[tuple[int, str, int, int | str, float | None], Sequence[float]]]:
    """For each table, the published rates by length, errors, sigma, mean and height."""
    by_mean = {(n, 0): published.NO_CHANGE[n, "ls", 3] for n in (200, 500, 1000)} | published.BY_MEAN
    return {
        "eps0": {(*cell, 0, None): rates for cell, rates in published.NO_CHANGE.items()},
        "eps1": {(*cell, 5, None): rates for cell, rates in published.MU5.items()},
        "mu": {(n, "ls", 3, mean, None): rates for (n, mean), rates in by_mean.items()},
        "local_abrupt": {(500, "ls", 3, "abrupt", height): rates for height, rates in published.ABRUPT.items()},
        "local_bump": {(500, "ls", 3, "bump", height): rates for height, rates in published.BUMP.items()},
    }


RATE_TABLES = tuple(_cells())


def rates(table: str, runs: int) -> list[Row]:
    """Rejection rates in percent. As in the paper, every test sees the same series."""

    def rate(cell: tuple[Any, ...], options: dict[str, Any]) -> float:
        sizes = {start: min(BATCH, runs - start) for start in range(0, runs, BATCH)}
        rejected = sum(int(test(_series(cell, size, start), **options).reject.sum()) for start, size in sizes.items())
        return 100 * rejected / runs

    names = ("table", "n", "errors", "sigma", "mean", "height")
    return [
        Row(dict(zip(names, (table, *cell), strict=True)), theirs, partial(rate, cell))
        for cell, theirs in _cells()[table].items()
    ]


def _series(cell: tuple[Any, ...], runs: int, start: int = 0) -> Values:
    from snjax._api.simulation.design import design, generate  # it needs JAX

    n, errors, sigma, mean, height = cell
    shape: dict[str, Any] = {"mean": f"mu{mean}"} if height is None else {"mean": mean, "height": height}
    seed = zlib.crc32(repr((cell, start)).encode()) >> 1
    return generate(design(n, errors, spread=f"sigma{sigma}", **shape), runs, seed)


def timing(runs: int) -> list[Row]:
    """Milliseconds for each series of a batch, once compiled."""

    def milliseconds(n: int, options: dict[str, Any]) -> float:
        x = np.asarray(_series((n, "ls", 3, 0, None), min(runs, BATCH)))
        test(x[:17], **options)  # more than a few series, so that the full tile is compiled
        start = time.perf_counter()
        test(x, **options)
        return 1e3 * (time.perf_counter() - start) / len(x)

    return [Row({"table": "timing", "n": n}, theirs, partial(milliseconds, n)) for n, theirs in published.TIMES.items()]


def stations(daily: xr.DataArray, dim: Hashable) -> list[Row]:
    """P-values for the July means: reversed in time, as the published ones were computed, and forward."""
    if daily.ndim != 2 or not has_dates(daily[dim].values) or not (daily[dim].dt.month == 7).any():
        raise ValueError("the stations table needs daily temperatures by station and date, with some in July")
    july = daily.isel({dim: daily[dim].dt.month == 7})
    means = july.groupby(july[dim].dt.year).mean().transpose(..., "year")

    def pvalue(series: Array, options: dict[str, Any]) -> float:
        # Padded to one length, for one compilation. The default method's cells would change with that.
        padded = np.pad(series, (0, means.sizes["year"] - len(series)), constant_values=np.nan)
        return float(test(padded if options else series, **options).pvalue)

    rows = []
    for order, direction in (("reversed", -1), ("forward", 1)):
        for name, series in zip(means[means.dims[0]].values, means.values, strict=True):
            known = (p for place, p in published.STATIONS.items() if place in str(name).lower() and direction < 0)
            labels = {"table": "stations", "station": str(name), "time": order}
            rows.append(Row(labels, next(known, ()), partial(pvalue, series[~np.isnan(series)][::direction])))
    return rows
