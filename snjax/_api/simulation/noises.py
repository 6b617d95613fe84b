"""Error processes: functions of a key and a length."""

import cmath
from collections.abc import Callable, Mapping
from types import MappingProxyType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import ArrayLike

from snjax._core.job import bind
from snjax._stats.preprocessing.screen import MIN_LENGTH

Noise = Callable[[Array, int], Array]
BURN_IN = 200
_PAPER = 3**0.5 / 2  # the paper's recursion is e = _PAPER * (innovation + last e / 2)


def _recursion(innovations: Array, coefficient: Array | float) -> Array:
    start = innovations[0] / (1 - coefficient**2) ** 0.5  # with the stationary variance
    return _linear_recursion(start, coefficient, innovations[1:])


def _linear_recursion(start: Array, factors: Array | complex, terms: Array) -> Array:
    """x_t = factor_t x_{t-1} + term_t, where `start` is the value before the first.

    A CPU is fastest with one round for each step. On an accelerator every round is a launch, so there the steps are
    joined in pairs, in a number of rounds that grows with the logarithm of the length.
    """

    def step_by_step(start: Array, *steps: Array) -> Array:
        return jax.lax.scan(lambda last, step: (step[0] * last + step[1],) * 2, start, steps)[1]

    def in_pairs(start: Array, *steps: Array) -> Array:
        factor, term = jax.lax.associative_scan(lambda a, b: (b[0] * a[0], b[0] * a[1] + b[1]), steps)
        return factor * start + term

    factors = jnp.broadcast_to(jnp.asarray(factors, terms.dtype), terms.shape)
    return jax.lax.platform_dependent(start, factors, terms, cpu=step_by_step, default=in_pairs)


def white(key: Array, n: int) -> Array:
    return jax.random.normal(key, (n,))


def autoregressive(key: Array, n: int, *, coefficient: Array | float, variance: float | None = None) -> Array:
    """AR(1) noise. Its variance is one, unless `variance` gives the variance of the innovations."""
    return _recursion(white(key, n + 1), coefficient) * (variance or 1 - coefficient**2) ** 0.5


paper_ar = bind(autoregressive, coefficient=_PAPER / 2, variance=_PAPER**2)


def moving_average(key: Array, n: int) -> Array:
    innovations = white(key, n + 1)
    return (2 * innovations[1:] + innovations[:-1]) / 5**0.5


def locally_stationary(key: Array, n: int) -> Array:
    """Negative dependence and uniform innovations at first, turning into positive and Gaussian."""
    first, second = jax.random.split(key)
    uniform = jax.random.uniform(second, (n + 1,), minval=-(3**0.5), maxval=3**0.5)
    angle = jnp.pi / 4 * (1 - jnp.cos(jnp.pi * jnp.arange(1, n + 1) / n))  # the paper's a(t) is its squared sine
    return jnp.sin(angle) * paper_ar(first, n) + jnp.cos(angle) * _PAPER * _recursion(uniform, -_PAPER / 2)


def red_and_white(key: Array, n: int) -> Array:
    first, second = jax.random.split(key)
    return (autoregressive(first, n, coefficient=0.8) + white(second, n)) / 2**0.5


def student(key: Array, n: int) -> Array:
    """Student's t with three degrees of freedom."""
    normal = jax.random.normal(key, (4, n))
    return normal[0] / jnp.sqrt((normal[1:] ** 2).mean(0))


def exponential(key: Array, n: int) -> Array:
    return jax.random.exponential(key, (n,)) - 1


def garch(key: Array, n: int) -> Array:
    shocks = white(key, BURN_IN + n)
    variance = _linear_recursion(jnp.ones_like(shocks[0]), 0.1 * shocks**2 + 0.85, jnp.full_like(shocks, 0.05))
    return jnp.sqrt(variance[BURN_IN - 1 : -1]) * shocks[BURN_IN:]


def rhythm(key: Array, n: int) -> Array:
    """AR(2) with roots of modulus 0.95 and a period of 12.8 steps: alpha waves at 128 Hz.

    It is the imaginary part of a recursion of order one in the complex root.
    """
    root, shocks = 0.95 * cmath.exp(2j * cmath.pi / 12.8), white(key, BURN_IN + n) + 0j
    return (root * _linear_recursion(jnp.zeros_like(shocks[0]), root, shocks)).imag[BURN_IN:] / root.imag


def pink(key: Array, n: int, *, power: Array | float = 1) -> Array:
    """Noise with long memory, whose spectrum is 1 / f^power for periods of up to four times the record's length."""
    frequency = jnp.arange(2 * n + 1)
    gain = jnp.where(frequency > 0, 1 / jnp.sqrt(jnp.maximum(frequency, 1) ** power), 0)
    return filtered(key, n, gain=gain) / jnp.sqrt((gain**2).mean())


def filtered(key: Array, n: int, *, gain: Array) -> Array:
    """The start of a longer, circular series of white noise, whose Fourier coefficients are multiplied by `gain`."""
    return jnp.fft.irfft(jnp.fft.rfft(white(key, 2 * len(gain) - 2)) * jnp.asarray(gain, float))[:n]


def like_record(record: ArrayLike, n: int) -> Noise:
    """Gaussian noise with the smoothed spectrum of a record, in which NaN is a gap.

    The autocovariance is that of the record joined to its mirror image, whose slowest waves lose nothing when the mean
    is removed. Parzen's window tapers it to zero at the record's length, or at 8 n.
    """
    from scipy import fft, signal  # they take a second to import

    x: np.ndarray = np.ma.filled(np.ma.asarray(record, float), np.nan)
    valid = np.isfinite(x)
    if x.ndim != 1 or np.isinf(x).any() or valid.sum() < MIN_LENGTH or not np.ptp(x[valid]):
        raise ValueError(
            f"a record for the noise must be one series, with {MIN_LENGTH} or more finite values that are not all "
            f"equal, and no infinity: this has the shape {x.shape}, and {valid.sum():,} finite values"
        )
    lags, size = min(len(x), 8 * n), x[valid].std()
    anomalies = np.where(valid, x - x[valid].mean(), 0) / size
    power, of_gaps = (np.abs(fft.rfft(np.r_[each, each[::-1]])) ** 2 for each in (anomalies, 1.0 * valid))
    power[0] = power[1:4].mean()  # removing the mean has emptied the zero frequency
    covariance = fft.irfft(power)[:lags] / np.maximum(fft.irfft(of_gaps)[:lags], 1)
    covariance *= signal.windows.parzen(2 * lags - 1)[lags - 1 :]
    half = fft.next_fast_len(max(lags, n))
    spectrum = np.maximum(2 * fft.rfft(covariance, 2 * half).real - covariance[0], 0)  # gaps can make it negative
    return Partial(filtered, gain=size * np.sqrt(spectrum / fft.irfft(spectrum)[0]))


NOISES: Mapping[str, Noise] = MappingProxyType(
    {
        "iid": white,
        "ma": moving_average,
        "ar": paper_ar,
        "ls": locally_stationary,
        "white": white,
        "ar(0.8)+white": red_and_white,
        "t3": student,
        "exponential": exponential,
        "garch": garch,
        "rhythm": rhythm,
        "1/f": pink,
        "1/f^0.5": bind(pink, power=0.5),
    }
)
"""Noises by name. The first four are the paper's. `design` also takes `"ar(c)"` and `"1/f^b"`."""
