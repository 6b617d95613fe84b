"""The functions of `snjax.paper`."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from snjax._api.data import axis_number, time_first
from snjax._api.results import scalars
from snjax._core.arrays import Array, Fields, Values, as_floats, is_foreign, namespace
from snjax._core.checks import LONGEST, probability, whole_number
from snjax._core.inputs import Input
from snjax._core.job import Bound, bind
from snjax._core.primitives import Primitives
from snjax._run.backend import Backend
from snjax._run.dispatch import run
from snjax._stats.columns import like
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.series import Series, SeriesPreprocessor
from snjax._stats.published.paper import Paper, blocks

_MOST_VALUES = 10**8
_DEFAULT = Paper()


def permutation(n: int, block: int | None = None) -> Array:
    """The positions 0..n-1 in the paper's order: the first of every block, then the second of every block, ...

    Args:
        n: The length of the series.
        block: The length of a block; by default the cube root of `n`, rounded down.

    Returns:
        The `n` positions, as a NumPy array.

    Raises:
        ValueError: If `n` or `block` is no positive whole number, or the block is longer than the series.

    References:
        Heinrichs (2025). Self-normalization for CUSUM-based change detection in locally stationary time series.

    Examples:
        >>> import snjax
        >>> snjax.paper.permutation(10, block=3).tolist()
        [0, 3, 6, 1, 4, 7, 2, 5, 8, 9]
    """
    n = whole_number("n", n, 1, LONGEST)
    cut = blocks(Primitives(), n, None if block is None else whole_number("block", block, 1, n))
    return cut.position(Primitives(), np.arange(n))


def partial_sums(x: Values, t: ArrayLike, s: ArrayLike, axis: int = -1, *, block: int | None = None) -> Array:
    """The bivariate partial sum process S_n(t, s), on the grid of every `t` with every `s`.

    It is 1/n times the sum of the values that are among the first floor(t n) in the permuted order and the first
    floor(s n) in time. A NaN among them makes it NaN. The result may hold up to 10^8 values.

    Args:
        x: Real numbers, as a NumPy or JAX array.
        t: Shares of the permuted order, from 0 to 1.
        s: Shares of the time, from 0 to 1.
        axis: The time axis.
        block: The length of a block of the `permutation`; by default the cube root of n, rounded down.

    Returns:
        An array shaped as `x` without its time axis, followed by the shapes of `t` and `s`.

    Raises:
        ValueError: If `t` or `s` is empty or leaves 0 to 1, or the result would be too large.

    References:
        Heinrichs (2025). Self-normalization for CUSUM-based change detection in locally stationary time series.

    Examples:
        >>> import numpy as np, snjax
        >>> snjax.paper.partial_sums(np.ones(8), t=[0.5, 1], s=[0.5, 1]).tolist()
        [[0.25, 0.5], [0.5, 1.0]]
    """
    x = time_first(x, axis)
    x = 1.0 * x if is_foreign(x) else as_floats(x)
    xp, n, batch = namespace(x), len(x), x.shape[1:]
    t, s = np.asarray(t, float), np.asarray(s, float)
    if not all(grid.size and ((grid >= 0) & (grid <= 1)).all() for grid in (t, s)):
        raise ValueError("t and s must each hold at least one number, and all from 0 to 1")
    if (size := math.prod(batch) * t.size * s.size) > _MOST_VALUES:
        raise ValueError(f"this grid gives {size:,} values, and the limit is {_MOST_VALUES:,}: take a coarser one")

    rank = np.argsort(permutation(n, block))
    taken, reached = (np.floor(grid.ravel() * n + 1e-9).astype(int) for grid in (t, s))  # so that t = k / n gives k
    x = xp.moveaxis(x, 0, -1)[..., None, :]
    parts = np.array_split(taken, min(t.size, 1 + t.size * x.size // 2**22))  # the n-by-n table is never held
    sums = [xp.cumsum(xp.where(rank < part[:, None], x, 0), -1)[..., reached - 1] for part in parts]
    return (xp.where(reached > 0, xp.concatenate(sums, -2), 0) / n).reshape(*batch, *t.shape, *s.shape)


def processes(
    x: Values, axis: int = -1, *, method: Paper = _DEFAULT, backend: str | Backend | None = None
) -> tuple[Array, Array]:
    """The processes V and H of the constant-mean test, at s = 1/n, ..., 1, each in the shape of `x`.

    V is an integrated CUSUM of the first part of the permuted values, and H the same of a contrast of the rest, in
    which the mean cancels. The paper's statistic is sup|V| / sup|H|, up to a constant factor.

    Args:
        x: Real numbers, as a NumPy, JAX or dask array.
        axis: The time axis.
        method: The settings of the paper's test.
        backend: A backend or its name.

    Returns:
        V and H. Gaps are left out, and the processes end in one NaN for each gap. A series that cannot be tested gives
        NaN.

    Raises:
        TypeError: If `x` does not hold real numbers, or `method` is no `snjax.Paper`.

    References:
        Heinrichs (2025). Self-normalization for CUSUM-based change detection in locally stationary time series.

    Examples:
        >>> import numpy as np, snjax
        >>> v, h = snjax.paper.processes(np.random.default_rng(0).standard_normal(1000) + 3 * (np.arange(1000) >= 400))
        >>> bool(abs(v).max() > 5 * abs(h).max())
        True
    """
    x = time_first(x, axis)
    fields = _run(bind(_processes, method=method), x, method, backend)
    v, h = (namespace(x).moveaxis(fields[name][: len(x)], 0, axis_number(axis, x.ndim)) for name in "vh")
    return v, h


def first_change(
    x: Values, axis: int = -1, *, alpha: float = 0.05, method: Paper = _DEFAULT, backend: str | Backend | None = None
) -> Array:
    """The paper's estimate of where the mean first leaves its starting value; -1 where it finds no change.

    It is the first position at which |V| passes the critical value of the test at level `alpha`. Evidence takes
    time to build up, so it lags the true change, by less of the record as the record grows.

    Args:
        x: Real numbers, as a NumPy, JAX or dask array.
        axis: The time axis.
        alpha: The significance level of the test.
        method: The settings of the paper's test.
        backend: A backend or its name.

    Returns:
        A position for each series.

    Raises:
        TypeError: If `x` does not hold real numbers, or `method` is no `snjax.Paper`.
        ValueError: If `alpha` is not strictly between 0 and 1.

    References:
        Heinrichs (2025). Self-normalization for CUSUM-based change detection in locally stationary time series.

    Examples:
        >>> import numpy as np, snjax
        >>> x = np.random.default_rng(0).standard_normal(1000) + 3 * (np.arange(1000) >= 400)
        >>> bool(snjax.paper.first_change(x) > 400)
        True
    """
    statistic = bind(_first_change, method=method, alpha=probability("alpha", alpha))
    return scalars(_run(statistic, time_first(x, axis), method, backend))["first_change"]


def _run(statistic: Bound, x: Values, method: Paper, backend: str | Backend | None) -> Fields:
    if not isinstance(method, Paper):
        raise TypeError(f"method must be a snjax.Paper, not {method!r}")
    job = SeriesPreprocessor(Options(), method._least()).job(statistic, len(x))
    return run(replace(job, notice=None), {"x": Input(x, ("time",))}, backend)


def _processes(backend: Primitives, series: Series, method: Paper) -> Fields:
    scale = series.unit / like(backend, series.count, series.values) ** 1.5
    paths = (backend.xp.where(series.inside(backend), scale * p, np.nan) for p in method._processes(backend, series))
    return dict(zip("vh", paths, strict=True))


def _first_change(backend: Primitives, series: Series, method: Paper, alpha: float) -> Fields:
    return {"first_change": method._first_change(backend, series, alpha)}
