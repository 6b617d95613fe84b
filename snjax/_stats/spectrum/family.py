"""The family of noise spectra: a power law times AR(1), from bin to bin.

    S(f) = f^-b / ((1 - r)^2 + r (2 sin(f / 2))^2)

Here b is the exponent, r the AR(1) coefficient, and mode k of M bins has the frequency f = pi k / M. An array over
the family has a row for each spectrum, in the order of `EXPONENT` and `COEFFICIENT`.
"""

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.cosines import frequencies, look_up
from snjax._stats.preprocessing.bins import ReferenceNoise
from snjax._stats.spectrum.modes import cosine_transform

EXPONENTS = np.arange(11) / 5
COEFFICIENTS = np.array([-0.6, -0.4, -0.2, 0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9, 0.96])
EXPONENT, COEFFICIENT = (each.reshape(-1, 1) for each in np.meshgrid(EXPONENTS, COEFFICIENTS, indexing="ij"))


def row_of(exponent: float, coefficient: float) -> int:
    """The row of the spectrum that is nearest to these parameters."""
    return int((np.abs(EXPONENT - exponent) + np.abs(COEFFICIENT - coefficient)).argmin())


def precision(
    backend: Primitives,
    exponent: Values,
    coefficient: Values,
    count: Int[Array, " series"],
    y: Float[Array, "modes series"],
) -> Float[Array, "*spectra modes series"]:
    """1 / S on the modes of `y`. It is zero on the constant mode, and from `count` on."""
    xp, f = backend.xp, look_up(backend, frequencies, count, y)
    power_law = xp.where(f > 0, xp.exp(exponent * xp.log(xp.where(f > 0, f, 1))), 0)
    return power_law * ar1_form(coefficient, 1, look_up(backend, _difference_gain, count, y))


def whitened_sum(
    backend: Primitives,
    terms: Float[Array, "*stack modes series"],
    count: Int[Array, " series"],
    rows: Values = slice(None),
) -> Float[Array, "*stack _spectra series"]:
    """sum_k terms_k / S_k, for those `rows` of the family. With `a * b` for terms, it is their inner product."""
    return whitened_products(backend, np.ones((1, terms.shape[-2])), terms, count, rows)[0]


def whitened_products(
    backend: Primitives,
    patterns: Float[Array, "shapes modes"],
    y: Float[Array, "*stack modes series"],
    count: Int[Array, " series"],
    rows: Values = slice(None),
) -> Float[Array, "shapes *stack _spectra series"]:
    """sum_k pattern_k y_k / S_k, for each pattern and for those `rows` of the family.

    It takes two matrix products for each exponent, whatever the counts: they only scale a power law, and the AR(1)
    factor is linear in its two terms.
    """
    xp, (*stack, modes, series) = backend.xp, y.shape
    exponents, which = np.unique(EXPONENT[rows, 0], return_inverse=True)
    filters = like(backend, (np.pi * np.arange(modes)) ** exponents[:, None, None], y) * like(backend, patterns, y)
    scale = xp.exp(-like(backend, exponents[:, None, None], y) * xp.log(like(backend, count, y)))
    gain = look_up(backend, _difference_gain, count, y[(0,) * len(stack)])

    def summed(terms: Array) -> Array:
        sums = backend.matmul(filters.reshape(-1, modes), terms).reshape(*stack, len(exponents), len(patterns), series)
        return xp.take(sums * scale, which.astype("int32"), -3)

    plain, differenced = summed(xp.where(gain > 0, y, 0)), summed(gain * y)
    return xp.moveaxis(ar1_form(like(backend, COEFFICIENT[rows, None], y), plain, differenced), -2, 0)


def log_determinant(
    backend: Primitives, count: Int[Array, " series"], y: Float[Array, "modes series"]
) -> Float[Array, "spectra series"]:
    """sum_k log S_k, over the modes from 1 to `count - 1`."""
    return look_up(backend, _log_determinants, count, y)


def log_likelihood(
    backend: Primitives, y: Float[Array, "modes series"], count: Int[Array, " series"]
) -> Float[Array, "spectra series"]:
    """-(sum_k log S_k + (M - 1) log sum_k y_k^2 / S_k) / 2: the log-likelihood of each spectrum, up to a constant.

    It is that of the direction y / |y|, in which the variance of the noise cancels: it is self-normalized.
    """
    squares = backend.xp.log(whitened_sum(backend, y**2, count) + EPSILON**2)
    return -(log_determinant(backend, count, y) + like(backend, count - 1, y) * squares) / 2


def reference_log_likelihood(backend: Primitives, reference: ReferenceNoise) -> Float[Array, "spectra series"]:
    """The same for independent copies of the noise that share their unknown variance."""
    periodogram = (cosine_transform(backend, reference.values, reference.count) ** 2).sum(0)
    return reference.n_copies * log_likelihood(backend, backend.xp.sqrt(periodogram + 1e-30), reference.count)


def spectra(count: int) -> Float[Array, "spectra modes"]:
    """For tables: the spectra on the modes from 1 to `count - 1`, by NumPy."""
    return 1 / (frequencies(count)[1:] ** EXPONENT * ar1_form(COEFFICIENT, 1, _difference_gain(count)[1:]))


def ar1_form(coefficient: Values, plain: Values, differenced: Values) -> Array:
    """The inner product of two series in AR(1) noise, from their plain one and that of their first differences."""
    return (1 - coefficient) ** 2 * plain + coefficient * differenced


def _difference_gain(count: int) -> Float[Array, " modes"]:
    """The factor by which taking first differences multiplies the variance of each mode."""
    return (2 * np.sin(frequencies(count) / 2)) ** 2


def _log_determinants(count: int) -> Float[Array, " spectra"]:
    return np.log(spectra(count)).sum(1)
