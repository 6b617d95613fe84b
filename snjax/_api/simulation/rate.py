"""Rejection rates."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from snjax._api.methods import method_of
from snjax._api.simulation.design import MOST_RUNS, Design, as_key, as_pytree, series_of
from snjax._api.test import test
from snjax._core.checks import whole_number
from snjax._core.job import bind
from snjax._run.choose import choose
from snjax._run.progress import Progress
from snjax._stats.reading.options import Options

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
    design: Design, runs: int = 10_000, key: int | Array = 0, *, progress: bool | None = None, **options: Any
) -> Rate:
    """How often `snjax.test` rejects the series of a design.

    The series are made and tested on the devices, all of them, a tile at a time and under one compilation, so
    memory does not grow with `runs`. The same key gives the same answer on any number of devices.

    Args:
        design: A JAX function from a key to a series, or to an array with time as its last axis.
        runs: How many times it is called, up to 10^9.
        key: A JAX key, or a seed for one.
        progress: Whether to show progress on stderr. By default long work does, at a terminal or in a notebook.
        **options: The keywords of `snjax.test`, such as `method`, `alpha` and `null`.
    """
    runs, key, design = whole_number("runs", runs, 1, MOST_RUNS), as_key(key), as_pytree(design)
    shape = jax.eval_shape(design, key).shape
    if not shape:
        raise ValueError("the design must return a series, not a single number")
    work = method_of(options.get("method", "calibrated"))._job(shape[-1], Options()).size
    lanes = max(1, min(512, TILE_VALUES // max(math.prod(shape[:-1]) * max(shape[-1], work), 1)))
    backend: Any = choose("jax")  # it refuses a forked process, which would hang

    count = bind(_count, lanes=lanes, options=tuple(options.items()))
    totals = [0, 0, 0]
    with Progress(-(-runs // lanes), "simulating", progress) as bar:
        for counts in backend.sweep(count, bar.total, design, key, runs):
            totals = [total + int(more) for total, more in zip(totals, counts, strict=True)]
            bar.advance()
    rejected, tested, untested = totals
    rate = rejected / tested if tested else math.nan
    return Rate(rate, math.sqrt(rate * (1 - rate) / max(tested, 1)), tested, untested)


def _count(tile: Array, design: Design, key: Array, runs: Array, *, lanes: int, options: Any) -> Array:
    numbers = tile * lanes + jnp.arange(lanes)
    settings: dict[str, Any] = {**dict(options), "backend": "jax"}
    series = series_of(design, key, numbers)
    # A run of several series is tested on its own, so that `joint` and `correction` act within it.
    alone = series.ndim > 2 or settings.get("correction")
    result = jax.vmap(lambda x: test(x, **settings))(series) if alone else test(series, **settings)
    flags = jnp.stack([result.reject, result.status == 0, result.status != 0]).reshape(3, lanes, -1)
    return (flags & (numbers < runs)[:, None]).sum((1, 2))
