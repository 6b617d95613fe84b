"""Designs: mean + spread * noise."""

import re
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import ArrayLike

from snjax._api.simulation.noises import NOISES, Noise, autoregressive, like_record, pink
from snjax._api.simulation.shapes import MEANS, SPREADS, Shape
from snjax._core.checks import one_of, plain, whole_number
from snjax._run.choose import choose

Design = Callable[[Array], Array]
LONGEST = 10**7
MOST_RUNS = 10**9
MOST_GENERATED = 2**30


def design(
    n: int,
    noise: str | Noise | ArrayLike = "white",
    *,
    spread: str | Shape | ArrayLike = 1.0,
    mean: str | Shape | ArrayLike = 0.0,
    height: float = 1.0,
    strength: float | None = None,
) -> Design:
    """The function from a key to the series `height * mean + spread * noise`.

    Designs that differ only in numbers, such as the mean or an AR coefficient, share one compilation.

    Args:
        n: The length of the series.
        noise: A name in `NOISES`, `"ar(c)"` for AR(1) noise of variance one, `"1/f^b"` for a power law up to
            b = 2, or a JAX function of a key and `n`. Or a record, with NaN for gaps: the noise is then Gaussian, with
            its spectrum and variance. Take any trend or cycle out of it first, and give one at least `n` long, since it
            shows nothing slower than itself.
        spread: The noise's standard deviation: a name in `SPREADS`, a number, `n` numbers, or a function of the
            times 1/n, ..., 1.
        mean: The mean of the series: a name in `MEANS`, a number, `n` numbers, or a function of those times.
        height: Multiplies the mean.
        strength: If given, the mean is first centred and scaled to this root sum of squares, which makes changes
            of any shape and any `n` about equally hard to find.

    Returns:
        A JAX function from a key to a series, for `generate`, `rejection_rate` and `study`.

    Raises:
        ValueError: If a name is unknown, an array has another length than `n`, a constant mean has a strength, or
            a record is no series that varies.

    Examples:
        >>> import jax
        >>> from snjax.simulate import design
        >>> design(200, "ls", spread="sigma3", mean="mu5")(jax.random.key(0)).shape
        (200,)
    """
    n = whole_number("n", n, 1, LONGEST)
    signal = _profile("mean", mean, MEANS, n)
    if strength is not None:
        if not np.ptp(signal):
            raise ValueError(f"the mean is constant at n={n}, so it cannot be given a strength")
        signal = plain(strength) * (signal - signal.mean()) / (signal.std() * n**0.5)
    drawn = _noise(noise, n)
    series = _with_own_noise if callable(noise) else _series
    drawn = drawn if isinstance(drawn, Partial) else Partial(drawn)
    return Partial(series, drawn, plain(height) * signal, _profile("spread", spread, SPREADS, n))


def generate(design: Design, runs: int, key: int | Array = 0) -> Array:
    """The series that `rejection_rate` tests for this key, for tests that cannot run on the device.

    Args:
        design: A JAX function from a key to a series.
        runs: How many times it is called.
        key: A JAX key, or a seed for one.

    Returns:
        A JAX array with a row for each run.

    Raises:
        ValueError: If `runs` is no positive whole number, or the array would be too large.

    Examples:
        >>> from snjax.simulate import design, generate
        >>> generate(design(100, "ar(0.5)"), runs=3).shape
        (3, 100)
    """
    design, key = as_pytree(design), as_key(key)
    size = jax.eval_shape(lambda key: design(key), key).size
    runs = whole_number("runs", runs, 1, max(1, MOST_GENERATED // max(size, 1)))
    return _generated(state_of(design, key), design, key, jnp.arange(runs))


@partial(jax.jit, static_argnums=0)
def _generated(state: Hashable, design: Design, key: Array, runs: Array) -> Array:
    return series_of(design, key, runs)


def state_of(design: Partial, key: Array) -> Hashable:
    """Return a key for the compilation cache that changes when a variable that the caller's design reads changes.

    It is None for a built-in design, which reads no such variable.
    """
    if design.func is _series:
        return None
    backend: Any = choose("jax")
    return backend.snapshot(lambda design, key: design(key), design, key)


def series_of(design: Design, key: Array, runs: Array) -> Array:
    """Draw the series of these runs. Each depends only on the key and the run's number, however runs are batched."""
    return jax.vmap(lambda run: _keyed(design(jax.random.fold_in(key, run)), run)[0])(runs)


@jax.custom_batching.custom_vmap
def _keyed(series: Array, run: Array) -> tuple[Array, Array]:
    return series, run


@_keyed.def_vmap
def _refuse_unkeyed(runs: int, mapped: list[bool], series: Array, run: Array) -> Any:
    """Refuse a design that ignores its key. Under `vmap`, its series is not mapped over the runs."""
    if not mapped[0]:
        raise ValueError(
            "the noise does not use its key, so every run would be the same series (NumPy's random numbers are drawn "
            "only once, when the function is compiled): draw it with jax.random, as in jax.random.normal(key, (n,))"
        )
    return (series, run), tuple(mapped)


def as_key(key: int | Array) -> Array:
    if isinstance(key, int) or (not np.ndim(key) and jnp.issubdtype(key.dtype, jnp.integer)):
        return jax.random.key(key)
    return key


def as_pytree(design: Design) -> Partial:
    return design if isinstance(design, Partial) else Partial(design)


def _series(noise: Noise, mean: Array, spread: Array, key: Array) -> Array:
    return jnp.asarray(mean, float) + jnp.asarray(spread, float) * noise(key, len(mean))  # in this call's precision


def _with_own_noise(*arguments: Any) -> Array:
    """Do the same as `_series`. The separate function tells `state_of` that the noise is the caller's own function."""
    return _series(*arguments)


def _noise(noise: Any, n: int) -> Noise:
    if callable(noise):
        return noise
    if np.ndim(noise):
        return like_record(noise, n)
    if match := re.fullmatch(r"ar\((-?0?\.\d+|0)\)", str(noise)):
        return Partial(autoregressive, coefficient=float(match[1]))
    if match := re.fullmatch(r"1/f\^([01]?\.\d+|[012])", str(noise)):
        return Partial(pink, power=float(match[1]))
    one_of("noise", noise, (*NOISES, "ar(0.5)", "1/f^0.5"))
    return NOISES[noise]


def _profile(name: str, given: Any, named: Mapping[str, Shape], n: int) -> np.ndarray:
    if isinstance(given, str):
        one_of(name, given, named)
        given = named[given]
    values = np.asarray(given(np.arange(1, n + 1) / n) if callable(given) else given, float)
    if values.shape not in ((), (n,)):
        raise ValueError(f"{name} must be one number or {n}, not an array of shape {values.shape}")
    return np.broadcast_to(values, n)
