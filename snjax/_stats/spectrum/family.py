"""The family of noise spectra: a power law times an autoregression, from bin to bin.

    S(f) = f^-b / |1 - r exp(i f) - s exp(2 i f)|^2

Here b is the exponent, r and s are the coefficients at lags one and two, and mode k of M bins has the frequency
f = pi k / M. With s = 0 it is AR(1), and with s well below zero it is a rhythm. An array over some `Spectra` has a row
for each. By default they are the `GRID`, whose parameters are `EXPONENT` and `COEFFICIENT`.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.cosines import frequencies, look_up
from snjax._stats.preprocessing.bins import ReferenceNoise
from snjax._stats.spectrum.modes import cosine_transform


@dataclass(frozen=True)
class Spectra:
    """A set of spectra of the family, each given by its exponent b and its autoregressive coefficients r and s."""

    members: tuple[tuple[float, float, float], ...]

    @property
    def parameters(self) -> Float[Array, "3 spectra 1"]:
        """The parameters b, r and s, each as a column with a row for each spectrum."""
        return np.array(self.members, float).T[..., None]

    @cached_property
    def exponent_numbers(self) -> Int[Array, " spectra"]:
        """For each member, the place of its b among the distinct ones in ascending order."""
        return np.unique(self.parameters[0, :, 0], return_inverse=True)[1].astype("int32")

    def take(self, rows: Values) -> "Spectra":
        return Spectra(tuple(self.members[row] for row in rows))

    def on_modes(self, count: int) -> Float[Array, "spectra modes"]:
        """Each spectrum S on the cosine modes from 1 to `count - 1`. NumPy computes it, for use in tables."""
        (b, r, s), f = self.parameters, frequencies(count)[1:]
        return f**-b / np.abs(1 - r * np.exp(1j * f) - s * np.exp(2j * f)) ** 2

    def log_determinants(self, count: int) -> Float[Array, " spectra"]:
        """The log determinant of the covariance under each spectrum: sum_k log S_k, for k = 1 to `count - 1`."""
        return np.log(self.on_modes(count)).sum(1)


EXPONENTS = np.arange(11) / 5
COEFFICIENTS = np.array([-0.6, -0.4, -0.2, 0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9, 0.96])
GRID = Spectra(tuple(itertools.product(EXPONENTS.tolist(), COEFFICIENTS.tolist(), [0.0])))
EXPONENT, COEFFICIENT, _ = GRID.parameters


def _rhythm(exponent: float, period: float, modulus: float) -> tuple[float, float, float]:
    """The parameters (b, r, s) of a rhythm: a power law with this `exponent`, times the spectrum of an AR(2).

    The AR(2) oscillates with this `period` in bins, and the share `modulus` of its amplitude remains after one bin.
    """
    return exponent, 2 * modulus * math.cos(2 * math.pi / period), -(modulus**2)


RHYTHMS = (_rhythm(0, 20, 0.9), _rhythm(0, 13, 0.9), _rhythm(0, 8, 0.9), _rhythm(0.4, 6, 0.75), _rhythm(0.4, 2.7, 0.75))


def row_of(exponent: float, coefficient: float) -> int:
    """The row of the grid that is nearest to these parameters."""
    return int((np.abs(EXPONENT - exponent) + np.abs(COEFFICIENT - coefficient)).argmin())


def precision(
    backend: Primitives,
    exponent: Values,
    coefficient: Values,
    count: Int[Array, " series"],
    y: Float[Array, "modes series"],
    second: Values = 0,
) -> Float[Array, "*spectra modes series"]:
    """The inverse 1 / S of the spectrum on the cosine modes of `y`.

    The parameters b, r and s are `exponent`, `coefficient` and `second`. The result is zero on the constant mode, and
    from mode `count` on.
    """
    xp, f = backend.xp, look_up(backend, frequencies, count, y)
    power_law = xp.where(f > 0, xp.exp(exponent * xp.log(xp.where(f > 0, f, 1))), 0)
    gain = look_up(backend, _difference_gain, count, y)
    return power_law * ar_form(coefficient, 1, gain, second, gain**2)


def whitened_sum(
    backend: Primitives,
    terms: Float[Array, "*stack modes series"],
    count: Int[Array, " lanes"],
    spectra: Spectra = GRID,
) -> Float[Array, "*stack _spectra series"]:
    """The sum over the cosine modes of terms_k / S_k, for each of the spectra S.

    If the terms are the products `a * b`, this is the inner product of a and b after whitening.
    """
    products = inner_products(backend, np.ones((1, terms.shape[-2])), terms, count, spectra)
    return whitened(backend, spectra, *products)[0]


def inner_products(
    backend: Primitives,
    patterns: Float[Array, "shapes modes"],
    y: Float[Array, "*stack modes series"],
    count: Int[Array, " lanes"],
    spectra: Spectra = GRID,
) -> list[Float[Array, "shapes *stack exponents series"]]:
    """The inner products of the `patterns` with the cosine modes `y`, whitened for each power law of the spectra.

    They are sum_k pattern_k y_k f_k^b, for each distinct exponent b. The list holds these plain sums, those of the
    first differences and, if any spectrum is AR(2), those of the second differences. `whitened` combines them.

    Each is one matrix product, whatever the counts, since those only scale a power law.
    """
    xp, (*stack, modes, series) = backend.xp, y.shape
    exponents, second = np.unique(spectra.parameters[0])[:, None], spectra.parameters[2]
    filters = like(backend, patterns[:, None], y) * like(backend, (np.pi * np.arange(modes)) ** exponents, y)
    scale = xp.exp(-like(backend, exponents, y) * xp.log(like(backend, count, y)))
    gain = look_up(backend, _difference_gain, count, y[(0,) * len(stack)])

    def summed(terms: Array) -> Array:
        sums = backend.matmul(filters.reshape(-1, modes), terms).reshape(*stack, len(patterns), len(exponents), series)
        return xp.moveaxis(sums * scale, -3, 0)

    return [summed(xp.where(gain > 0, y, 0)), summed(gain * y), *([summed(gain**2 * y)] if second.any() else [])]


def whitened(
    backend: Primitives, spectra: Spectra, *products: Float[Array, "*stack exponents series"]
) -> Float[Array, "*stack _spectra series"]:
    """The whitened inner product sum_k pattern_k y_k / S_k, for each of the spectra S.

    It is a linear combination of the `products` that `inner_products` returns.
    """
    _, first, second = spectra.parameters
    plain, differenced, *twice = (backend.xp.take(each, spectra.exponent_numbers, -2) for each in products)
    second = like(backend, second, plain) if twice else 0
    return ar_form(like(backend, first, plain), plain, differenced, second, *twice)


def log_determinant(
    backend: Primitives, count: Int[Array, " lanes"], y: Float[Array, "modes series"], spectra: Spectra = GRID
) -> Float[Array, "spectra lanes"]:
    """The log determinant of the covariance under each spectrum: sum_k log S_k over the modes 1 to `count - 1`."""
    return look_up(backend, spectra.log_determinants, count, y)


def log_likelihood(
    backend: Primitives, y: Float[Array, "modes series"], count: Int[Array, " series"], spectra: Spectra = GRID
) -> Float[Array, "spectra series"]:
    """-(sum_k log S_k + (M - 1) log sum_k y_k^2 / S_k) / 2: the log-likelihood of each spectrum, up to a constant.

    It is that of the direction y / |y|, in which the variance of the noise cancels: it is self-normalized.
    """
    squares = backend.xp.log(whitened_sum(backend, y**2, count, spectra) + EPSILON**2)
    return -(log_determinant(backend, count, y, spectra) + like(backend, count - 1, y) * squares) / 2


def reference_log_likelihood(
    backend: Primitives, reference: ReferenceNoise, spectra: Spectra = GRID
) -> Float[Array, "spectra series"]:
    """The log-likelihood of each spectrum, up to a constant, given the noise of a control or of replicates.

    The copies of the noise are taken to be independent, and to share their unknown variance.
    """
    periodogram = (cosine_transform(backend, reference.values, reference.count) ** 2).sum(0)
    return reference.n_copies * log_likelihood(backend, backend.xp.sqrt(periodogram + 1e-30), reference.count, spectra)


def ar_form(r: Values, plain: Values, differenced: Values, s: Values = 0, twice: Values = 0) -> Array:
    """The inner product of two series after whitening for an autoregression with the coefficients r and s.

    It follows from their plain one, that of their first differences, and for AR(2) that of their second differences.
    """
    return (1 - r - s) ** 2 * plain + (r * (1 - s) + 4 * s) * differenced - s * twice


def _difference_gain(count: int) -> Float[Array, " modes"]:
    """The factor by which taking first differences multiplies the variance of each mode."""
    return (2 * np.sin(frequencies(count) / 2)) ** 2
