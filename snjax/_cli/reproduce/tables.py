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
from snjax._core.arrays import Array
from snjax._labelled.time_axis import has_dates
from snjax._stats.published.paper import Paper

Tests = dict[str, dict[str, Any]]
TESTS: Tests = {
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
    """One row of a table: its labels, the published figures, and a function that measures ours for some `TESTS`."""

    labels: dict[str, Any]
    published: Sequence[float | None]
    measure: Callable[[Tests], list[float]]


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

    def percent(cell: tuple[Any, ...], tests: Tests) -> list[float]:
        from snjax._api.simulation.study import study  # it needs JAX

        functions = {name: partial(test, **options) for name, options in tests.items()}
        found = study(partial(_design, cell), {}, tests=functions, runs=runs, key=_seed(cell), progress=False)
        return (100 * found.rate).values.ravel().tolist()

    names = ("table", "n", "errors", "sigma", "mean", "height")
    return [
        Row(dict(zip(names, (table, *cell), strict=True)), theirs, partial(percent, cell))
        for cell, theirs in _cells()[table].items()
    ]


def _design(cell: tuple[Any, ...]) -> Any:
    from snjax._api.simulation.design import design

    n, errors, sigma, mean, height = cell
    shape: dict[str, Any] = {"mean": f"mu{mean}"} if height is None else {"mean": mean, "height": height}
    return design(n, errors, spread=f"sigma{sigma}", **shape)


def _seed(cell: tuple[Any, ...]) -> int:
    return zlib.crc32(repr((cell, 0)).encode()) >> 1


def _one_by_one(measure: Callable[..., float], given: Any, tests: Tests) -> list[float]:
    return [measure(given, options) for options in tests.values()]


def timing(runs: int) -> list[Row]:
    """Milliseconds for each series of a batch, once compiled."""

    def milliseconds(n: int, options: dict[str, Any]) -> float:
        from snjax._api.simulation.design import generate

        x = np.asarray(generate(_design((n, "ls", 3, 0, None)), min(runs, BATCH)))
        test(x[:17], **options)  # more than a few series, so that the full tile is compiled
        start = time.perf_counter()
        test(x, **options)
        return 1e3 * (time.perf_counter() - start) / len(x)

    return [
        Row({"table": "timing", "n": n}, theirs, partial(_one_by_one, milliseconds, n))
        for n, theirs in published.TIMES.items()
    ]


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
            rows.append(
                Row(labels, next(known, ()), partial(_one_by_one, pvalue, series[~np.isnan(series)][::direction]))
            )
    return rows
