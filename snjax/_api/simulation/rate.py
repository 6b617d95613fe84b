"""Rejection rates."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from snjax._api.methods import method_of
from snjax._api.simulation.design import MOST_RUNS, Design, as_key, as_pytree, series_of
from snjax._api.test import test
from snjax._core.checks import probability, whole_number
from snjax._core.job import bind
from snjax._run.choose import choose
from snjax._run.progress import with_progress
from snjax._stats.preprocessing.options import Options

TILE_VALUES = 2**19


@dataclass(frozen=True)
class Rate:
    """The outcome of a Monte Carlo study.

    Attributes:
        rate: The share of the tested series that were rejected, from 0 to 1; NaN if none could be tested.
        standard_error: Its binomial standard error.
        tested: How many series were tested.
        untested: How many could not be. They count neither way.
    """

    rate: float
    standard_error: float
    tested: int
    untested: int


def rejection_rate(
    design: Design,
    runs: int = 10_000,
    key: int | Array = 0,
    *,
    test: Callable[..., Any] = test,
    progress: bool | None = None,
    **options: Any,
) -> Rate:
    """How often a test rejects the series of a design.

    The series are made and tested on the devices, all of them, a tile at a time and under one compilation, so
    memory does not grow with `runs`. The same key gives the same answer on any number of devices.

    Args:
        design: A JAX function from a key to a series, or to an array with time as its last axis.
        runs: How many times it is called, up to 10^9.
        key: A JAX key, or a seed for one.
        test: `snjax.test`, `snjax.trend`, or your own: a JAX function from a series to its p-value, which is NaN
            if the series cannot be tested. With the same key, every test sees the same series.
        progress: Whether to show progress on stderr. By default long work does, at a terminal or in a notebook.
        **options: The keywords of the test, such as `method` and `null`; and `alpha`, for your own test too.

    Returns:
        A `Rate`: the share r of the N tested series that were rejected, and its standard error sqrt(r (1 - r) / N).

    Raises:
        TypeError: If your own test is not written in JAX.
        ValueError: If the design gives no series, or your own test gives no p-value for each.

    Examples:
        >>> from snjax.simulate import design
        >>> rejection_rate(design(40, mean="step at 50%", height=20), runs=100).rate
        1.0
    """
    runs, key, design = whole_number("runs", runs, 1, MOST_RUNS), as_key(key), as_pytree(design)
    shape = jax.eval_shape(design, key).shape
    if not shape:
        raise ValueError("the design must return a series, not a single number")
    work = method_of(options.get("method", "calibrated"))._job(shape[-1], Options()).size
    lanes = max(1, min(512, TILE_VALUES // max(math.prod(shape[:-1]) * max(shape[-1], work), 1)))
    backend: Any = choose("jax")  # it refuses a forked process, which would hang

    count = bind(_count, test=test, lanes=lanes, options=tuple(options.items()))
    totals, tiles = [0, 0, 0], -(-runs // lanes)
    for counts in with_progress(backend.sweep(count, tiles, design, key, runs), tiles, "simulating", progress):
        totals = [total + int(more) for total, more in zip(totals, counts, strict=True)]
    rejected, tested, untested = totals
    rate = rejected / tested if tested else math.nan
    return Rate(rate, math.sqrt(rate * (1 - rate) / max(tested, 1)), tested, untested)


def _count(
    tile: Array, design: Design, key: Array, runs: Array, *, test: Callable[..., Any], lanes: int, options: Any
) -> Array:
    numbers = tile * lanes + jnp.arange(lanes)
    series, settings = series_of(design, key, numbers), dict(options)
    if "backend" in inspect.signature(test).parameters:
        ours = partial(test, **{**settings, "backend": "jax"})
        # A run of several series is tested on its own, so that `joint` and `correction` act within it.
        result = jax.vmap(ours)(series) if series.ndim > 2 or settings.get("correction") else ours(series)
        reject, tested = result.reject, result.status == 0
    else:
        alpha = probability("alpha", settings.pop("alpha", 0.05))
        pvalue = _pvalues(partial(test, **settings), series)
        reject, tested = pvalue <= alpha, ~jnp.isnan(pvalue)
    flags = jnp.stack([reject, tested, ~tested]).reshape(3, lanes, -1)
    return (flags & (numbers < runs)[:, None]).sum((1, 2))


def _pvalues(test: Callable[[Array], Any], series: Array) -> Array:
    try:
        result = jax.vmap(test)(series)
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise TypeError(
            "the test runs on the device, so write it with jax.numpy; for one in NumPy or SciPy, "
            "get the same series from snjax.simulate.generate"
        ) from error
    pvalue = jnp.asarray(getattr(result, "pvalue", result))
    if pvalue.dtype.kind != "f" or pvalue.ndim >= series.ndim:
        raise ValueError(f"the test must return a p-value for each series, not {pvalue.dtype}{[*pvalue.shape[1:]]}")
    return pvalue
