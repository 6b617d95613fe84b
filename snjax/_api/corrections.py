"""Adjust p-values for the number of tests."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from snjax._api.data import numeric
from snjax._core.arrays import Array, Fields, Values, as_floats, is_lazy, namespace


def fdr(pvalues: Values) -> Any:
    """Benjamini-Hochberg adjusted p-values, over the whole array.

    Of K p-values in ascending order, the k-th becomes the least of K p_(j) / j over j >= k. Rejecting where these are
    at most alpha holds the expected share of false discoveries at alpha, for independent or positively dependent tests.

    Args:
        pvalues: A NumPy, JAX or dask array, or a DataArray. NaN stays NaN, and is not counted.

    Returns:
        The adjusted p-values, as the same kind of array. A DataArray keeps its labels.

    Raises:
        TypeError: If they are not real numbers.
        ValueError: If a NumPy array has a value outside 0 to 1.

    References:
        Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful approach to
        multiple testing.

    Examples:
        >>> import snjax
        >>> snjax.fdr([0.001, 0.04, 0.5, 0.9, float("nan")]).round(3).tolist()
        [0.004, 0.08, 0.667, 0.9, nan]
    """
    if isinstance(pvalues, xr.DataArray):
        adjusted = pvalues.copy(data=fdr(pvalues.data))
        return adjusted.drop_attrs(deep=False)
    pvalues = numeric(pvalues)
    if isinstance(pvalues, np.ndarray):
        pvalues = as_floats(pvalues)
        if ((pvalues < 0) | (pvalues > 1)).any():
            raise ValueError("p-values lie between 0 and 1, and these do not: mark missing ones with NaN")
    return adjust(pvalues, "fdr")


def decided(fields: Fields, alpha: float, correction: str | None) -> Fields:
    """Add `reject` to the fields. Under a correction, also add `pvalue_adjusted`, on which `reject` is then based."""
    if correction:
        fields = fields | {"pvalue_adjusted": adjust(fields["pvalue"], correction)}
    return fields | {"reject": fields["pvalue_adjusted" if correction else "pvalue"] <= alpha}


def level_of_each(fields: Fields, alpha: float, correction: str | None) -> Values:
    """Return the significance level for each series' confidence interval, given the fields from `decided`.

    Under "fdr", the intervals agree with the decisions and hold the false coverage rate (Benjamini and Yekutieli,
    2005). Holm's procedure gives no intervals, so Bonferroni's are used, which all hold at once.
    """
    if not correction:
        return alpha
    xp, dtype = namespace(fields["pvalue"]), fields["pvalue"].dtype
    tests, found = (xp.maximum(each.sum(), 1).astype(dtype) for each in (fields["status"] == 0, fields["reject"]))
    return alpha * found / tests if correction == "fdr" else alpha / tests


def adjust(pvalues: Any, correction: str) -> Any:
    if is_lazy(pvalues):
        whole = pvalues.rechunk(-1).map_blocks(adjust, correction, dtype=pvalues.dtype)
        return whole.rechunk(pvalues.chunks)
    xp = namespace(pvalues)
    flat = pvalues.ravel()
    order = xp.argsort(flat)  # NaN sorts last
    missing = xp.isnan(flat)
    rank = xp.arange(1, flat.size + 1, dtype=flat.dtype)
    adjusted = CORRECTIONS[correction](
        xp, xp.where(missing, np.inf, flat)[order], rank, (~missing).sum().astype(flat.dtype)
    )
    return xp.where(missing, np.nan, xp.minimum(adjusted, 1)[xp.argsort(order)]).reshape(pvalues.shape)


def rejected_at_each_look(pvalues: Any, alpha: float, correction: str | None) -> Any:
    """Say which p-values are significant. Each row holds all the series at one time, and is corrected on its own."""
    if not correction:
        return pvalues <= alpha
    if is_lazy(pvalues):
        looks = pvalues.rechunk(("auto", *[-1] * (pvalues.ndim - 1)), method="tasks")
        return looks.map_blocks(rejected_at_each_look, alpha, correction, dtype=bool).rechunk(
            pvalues.chunks, method="tasks"
        )
    xp, looks = namespace(pvalues), pvalues.reshape(len(pvalues), math.prod(pvalues.shape[1:]))
    missing = xp.isnan(looks)
    ascending = xp.sort(xp.where(missing, np.inf, looks), axis=1).T
    rank = xp.arange(1, len(ascending) + 1, dtype=looks.dtype)[:, None]
    adjusted = CORRECTIONS[correction](xp, ascending, rank, (~missing).sum(1).astype(looks.dtype))
    return (looks <= xp.where(adjusted <= alpha, ascending, -1).max(0, initial=-1)[:, None]).reshape(pvalues.shape)


def _step_up(xp: Any, ascending: Array, rank: Array, tests: Array) -> Array:
    return -_running_maximum(xp, -(ascending * xp.maximum(tests, 1) / rank)[::-1])[::-1]


def _step_down(xp: Any, ascending: Array, rank: Array, tests: Array) -> Array:
    return _running_maximum(xp, ascending * xp.maximum(tests + 1 - rank, 1))


def _running_maximum(xp: Any, x: Array) -> Array:
    """Return the cumulative maximum along the first axis.

    JAX's `accumulate` takes one round for each value. So for JAX arrays the span that is covered doubles in each round.
    """
    if xp is np:
        return np.maximum.accumulate(x)
    for reach in (2**k for k in range(max(len(x) - 1, 0).bit_length())):
        x = xp.maximum(x, xp.concatenate([x[:reach], x[:-reach]]))
    return x


CORRECTIONS: dict[str, Callable[[Any, Array, Array, Array], Array]] = {"fdr": _step_up, "holm": _step_down}
