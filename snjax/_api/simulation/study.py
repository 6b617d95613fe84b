"""A Monte Carlo study: rejection rates over a grid of designs, for several tests and significance levels."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import astuple
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from jax import Array

from snjax._api.simulation.design import MOST_RUNS, Design
from snjax._api.simulation.runs import rates_of
from snjax._api.test import test
from snjax._core.checks import plain, probability, whole_number

FIELDS = {
    "rate": "share of the tested series that were rejected",
    "standard_error": "standard error of the rate",
    "tested": "number of series that were tested",
    "untested": "number of series that could not be tested",
}


def study(
    design: Callable[..., Design],
    grid: Mapping[str, Iterable[Any]],
    *,
    tests: Mapping[str, Callable[..., Any]] | None = None,
    alpha: float | Sequence[float] = 0.05,
    runs: int = 10_000,
    key: int | Array = 0,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """How often each test rejects, at each significance level, for every combination of a design's keywords.

    All the tests see the same series, and all the designs use the same keys, so differences between entries are
    more exact than their standard errors suggest. A test is compiled once for each shape of series. The work is spread
    over all the devices, a tile at a time, so memory does not grow with `runs`.

    Args:
        design: A function from the keywords in `grid` to a design, as `snjax.simulate.design` is. Fix its other
            keywords with `functools.partial`.
        grid: The values of each keyword: a list, or a mapping from labels to values such as arrays and functions.
        tests: The tests by name. Each is `snjax.test` or `snjax.trend`, with any keywords through
            `functools.partial`; or a JAX function from a series to its p-value, which is NaN if the series cannot be
            tested. By default, `snjax.test` under the name `"test"`.
        alpha: A significance level, or several.
        runs: How many times each design is called, up to 10^9.
        key: A JAX key, or a seed for one.
        progress: Whether to show progress on stderr. By default long work does, at a terminal or in a notebook.
        **options: Keywords for all the tests, such as `memory`, `control` and `replicates`. A test's own keyword
            takes precedence. Axes count within a run.

    Returns:
        A Dataset with `rate`, its `standard_error`, and the counts `tested` and `untested`. It has a dimension for each
        keyword of the grid, for `test` and for `alpha`.

    Raises:
        TypeError: If a test of your own is not written in JAX, or the grid gives no list of values for a keyword.
        ValueError: If there is nothing to study, a design gives no series, or a test gives no p-value for each.

    Examples:
        >>> from snjax.simulate import design, study
        >>> table = study(design, {"n": [40], "mean": ["step at 50%"], "height": [0, 20]}, runs=100)
        >>> table.rate.sel(height=20).item()
        1.0
    """
    runs, tests = whole_number("runs", runs, 1, MOST_RUNS), {"test": test} if tests is None else tests
    alphas = [probability("alpha", each) for each in np.atleast_1d(np.asarray(alpha)).tolist()]
    if not (isinstance(tests, Mapping) and all(map(callable, tests.values()))):
        raise TypeError('tests maps names to functions, as in {"auto": functools.partial(snjax.test, memory="auto")}')
    if taken := sorted({"test", "alpha", *FIELDS} & grid.keys()):
        raise ValueError(f"the result needs the name {taken[0]!r} for itself: give the design's keyword another name")
    axes = {name: _labelled(name, values) for name, values in grid.items()}
    coords = {**{name: labels for name, (labels, _) in axes.items()}, "test": list(tests), "alpha": alphas}
    if empty := [name for name, labels in coords.items() if not labels]:
        raise ValueError(f"there are no values for {empty[0]}: give at least one")

    cells = itertools.product(*(values for _, values in axes.values()))
    designs = [design(**dict(zip(axes, cell, strict=True))) for cell in cells]
    rates = rates_of(designs, [(each, options) for each in tests.values()], alphas, runs, key, progress)
    columns = zip(*(astuple(rate) for by_test in rates for by_level in by_test for rate in by_level), strict=True)
    fields = {
        name: (list(coords), np.reshape(column, [*map(len, coords.values())]), {"long_name": meaning})
        for (name, meaning), column in zip(FIELDS.items(), columns, strict=True)
    }
    return xr.Dataset(fields, coords, {"runs": runs})


def _labelled(name: str, given: Any) -> tuple[list[Any], list[Any]]:
    """A keyword's labels and values. Numbers and names are their own labels; arrays and functions get their places."""
    if isinstance(given, Mapping):
        return list(given), list(given.values())
    if isinstance(given, str) or not np.iterable(given):
        raise TypeError(f"the grid needs a list of values for {name}, such as [{given!r}]")
    values = [plain(each) for each in given]
    if all(isinstance(each, Real) for each in values):
        return values, values
    simple = all(each is None or isinstance(each, str | Real) for each in values)
    return [str(each) if simple else place for place, each in enumerate(values)], values
