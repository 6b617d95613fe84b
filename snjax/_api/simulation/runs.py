"""Draw the runs of designs on the devices, test them there, and count the rejections."""

import inspect
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from snjax._api.simulation.design import Design, as_key, as_pytree, series_of, state_of
from snjax._api.test import test
from snjax._api.trend import trend
from snjax._core.checks import plain
from snjax._core.job import bind
from snjax._core.warn import warn
from snjax._run.choose import choose
from snjax._run.progress import with_progress


@dataclass(frozen=True)
class Rate:
    """The outcome of a Monte Carlo study.

    Attributes:
        rate: The share of the tested series that were rejected, from 0 to 1; NaN if none could be tested.
        standard_error: Its standard error. The runs count as independent, and the series within a run do not.
        tested: How many series were tested.
        untested: How many could not be. They count neither way.
    """

    rate: float
    standard_error: float
    tested: int
    untested: int


class _Tally:
    """Sums over the runs, of which each has r rejections among t tested series, at each significance level."""

    def __init__(self, alphas: Sequence[float]) -> None:
        self.alphas, self.sums, self.untested, self.largest = alphas, np.zeros((5, len(alphas))), 0, 0.0

    def add(self, pvalues: np.ndarray) -> None:
        """Add the p-values of some runs, which come as one row for each run."""
        if (pvalues < -1e-5).any():
            raise ValueError(f"the test must return a p-value, from 0 to 1, and it gave {np.nanmin(pvalues):.3g}")
        self.largest = max(self.largest, np.nanmax(pvalues, initial=0))
        r = (pvalues[..., None] <= np.asarray(self.alphas, pvalues.dtype)).sum(1, dtype=float)
        t = 0 * r + (~np.isnan(pvalues)).sum(1, keepdims=True)
        self.sums += np.sum([r, t, r * r, r * t, t * t], 1)
        self.untested += int(np.isnan(pvalues).sum())

    def rates(self) -> list[Rate]:
        """Return the rejection rate R = sum(r) / sum(t) at each significance level.

        Its standard error is sqrt(sum((r - R t)^2)) / sum(t), which is the binomial one if each run has one series.
        """
        if self.largest > 1 + 1e-5:
            warn(
                f"the test gave {self.largest:.3g}, which is no p-value. If it returns a statistic, the rate means "
                "nothing: return its tail probability. Cap a bound such as Bonferroni's with jnp.minimum(p, 1)"
            )
        found = []
        for r, t, rr, rt, tt in self.sums.T.tolist():
            rate = r / t if t else math.nan
            error = math.sqrt(max(rr - 2 * rate * rt + rate**2 * tt, 0)) / t if t else math.nan
            found.append(Rate(rate, error, int(t), self.untested))
        return found


def takes_backend(function: Callable[..., Any]) -> bool:
    """Whether a test is one of snjax's, or wraps one, and so takes a batch and returns a result."""
    return "backend" in inspect.signature(function).parameters


def rates_of(
    designs: Sequence[Design],
    tests: Sequence[tuple[Callable[..., Any], Mapping[str, Any]]],
    alphas: Sequence[float] | None,
    runs: int,
    key: int | Array,
    progress: bool | None,
) -> list[list[list[Rate]]]:
    """The rates by design, by test with its keywords, and by level. Without levels, a result's `reject` decides."""
    backend: Any = choose("jax")  # it refuses a forked process, which would hang
    with jax.core.eval_context(), jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
        key = as_key(key)  # a constant, also inside a caller's jit or shard_map
    sweeps, tile_runs = [], []
    tests_for: dict[Any, tuple[Callable[[Array], Array], ...]] = {}
    for design in map(as_pytree, designs):
        one = jax.eval_shape(lambda design, key: design(key), design, key)
        if not one.shape:
            raise ValueError("the design must return a series, not a single number")
        lanes = max(1, min(backend.tile_values // 512, 2 * backend.tile_values // max(one.size, 1)))
        lanes = min(lanes, max(64, 1 << (runs - 1).bit_length()))  # in few sizes, which share compilations
        tile = jax.ShapeDtypeStruct((lanes, *one.shape), one.dtype)
        if tile not in tests_for:
            tests_for[tile] = tuple(_on_tile(backend, *each, tile, alphas is None) for each in tests)
        draw = bind(_draw, lanes=lanes, known_by=(tile, state_of(design, key)))
        sweeps.append(backend.Sweep(draw, -(-runs // lanes), (design, key), tests_for[tile]))
        tile_runs.append(lanes)

    tallies = [[_Tally(alphas or [0.5]) for _ in tests] for _ in designs]
    total = sum(each.tiles for each in sweeps)
    for number, tile_number, found in with_progress(backend.sweep_all(sweeps), total, "simulating", progress):
        for tally, pvalues in zip(tallies[number], found, strict=True):
            tally.add(pvalues[: runs - tile_number * tile_runs[number]])
    return [[tally.rates() for tally in row] for row in tallies]


def _draw(tile: Array, design: Design, key: Array, *, lanes: int, known_by: Hashable) -> Array:
    """Draw the series of one tile of runs. `known_by` is unused, except as a part of the compilation cache's key."""
    return series_of(design, key, tile * lanes + jnp.arange(lanes))


def _on_tile(
    backend: Any, function: Callable[..., Any], options: Mapping[str, Any], tile: Any, decides: bool
) -> Callable[[Array], Array]:
    """Return the function from a tile of runs to a row of p-values for each run.

    Two such functions compare equal if they compute the same, so that they share a compilation.
    """
    options = {name: plain(value) for name, value in options.items()}
    if isinstance(function, partial) and not function.args:
        options, function = options | function.keywords, function.func
    if not takes_backend(function):
        return backend.snapshot(partial(_own_pvalues, partial(function, **options)), tile)
    ours = bind(_our_pvalues, function=function, options=tuple(options.items()), decides=decides, known_by=tile)
    settled = function in (test, trend) and all(map(_cannot_change, options.values()))
    return ours if settled else backend.snapshot(ours, tile)


def _cannot_change(value: Any) -> bool:
    """Say whether equal values of an option always mean the same. A function may not, if it reads a variable."""
    if isinstance(value, tuple):
        return all(map(_cannot_change, value))
    return isinstance(value, Hashable) and not callable(value)


def _our_pvalues(
    series: Array, *, function: Callable[..., Any], options: Any, decides: bool, known_by: Hashable
) -> Array:
    settings: dict[str, Any] = dict(options) | {"backend": "jax"}
    ours = partial(function, **settings)
    # Axes and corrections are meant within a run, so then each run is tested on its own.
    within = any(settings.get(name) is not None for name in ("axis", "joint", "replicates", "correction"))
    result = (jax.vmap(ours) if within or series.ndim > 2 or np.ndim(settings.get("control", 0)) > 1 else ours)(series)
    pvalue = jnp.where(result.status == 0, 1.0 - result.reject.astype(float), jnp.nan) if decides else _pvalue(result)
    return pvalue.reshape(len(series), -1)


def _own_pvalues(function: Callable[[Array], Any], series: Array) -> Array:
    try:
        result = jax.vmap(function)(series)
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise TypeError(
            "the test runs on the device, so write it with jax.numpy; for one in NumPy or SciPy, "
            "get the same series from snjax.simulate.generate"
        ) from error
    pvalue = _pvalue(result)
    if pvalue.dtype.kind != "f" or pvalue.ndim >= series.ndim:
        raise ValueError(f"the test must return a p-value for each series, not {pvalue.dtype}{[*pvalue.shape[1:]]}")
    return pvalue.reshape(len(series), -1)


def _pvalue(result: Any) -> Array:
    """The adjusted p-value of a result, or else its plain one, or else the result itself."""
    adjusted = getattr(result, "pvalue_adjusted", None)
    return jnp.asarray(getattr(result, "pvalue", result) if adjusted is None else adjusted)
