"""The family of spectra: a power law times AR(1), from bin to bin.

At the frequency f, the inverse of a spectrum is f^power ((1 - r)^2 + r (2 sin(f / 2))^2). Mode k of
`count` bins has f = pi k / count. Arrays over the family have a row for each spectrum, as `POWER` and `COEFFICIENT`
have; a kernel that wants fewer of them masks rows.
"""

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.cosines import frequencies, look_up

POWERS = np.arange(11) / 5
COEFFICIENTS = np.array([-0.6, -0.4, -0.2, 0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9, 0.96])
POWER, COEFFICIENT = (each.reshape(-1, 1) for each in np.meshgrid(POWERS, COEFFICIENTS, indexing="ij"))


def row_of(power: float, coefficient: float) -> int:
    return int((np.abs(POWER - power) + np.abs(COEFFICIENT - coefficient)).argmin())


def precision(
    backend: Primitives,
    power: Values,
    coefficient: Values,
    count: Int[Array, " series"],
    y: Float[Array, "modes series"],
) -> Float[Array, "*spectra modes series"]:
    """The inverse of a spectrum on the modes of `y`. It is zero on the constant mode, and from `count` on."""
    xp, f = backend.xp, look_up(backend, frequencies, count, y)
    law = xp.where(f > 0, xp.exp(power * xp.log(xp.where(f > 0, f, 1))), 0)
    return law * autoregression(coefficient, 1, look_up(backend, _roughness, count, y))


def weighed(
    backend: Primitives, terms: Float[Array, "*stack modes series"], count: Int[Array, " series"]
) -> Float[Array, "*stack spectra series"]:
    """The sum over the modes of `terms` over each spectrum. With `a * b` for terms, it is their inner product."""
    return projected(backend, np.ones((1, terms.shape[-2])), terms, count)[0]


def projected(
    backend: Primitives,
    patterns: Float[Array, "shapes modes"],
    y: Float[Array, "*stack modes series"],
    count: Int[Array, " series"],
    rows: Values = slice(None),
) -> Float[Array, "shapes *stack _spectra series"]:
    """`weighed` for each pattern times `y`, and for those `rows` of the family.

    It takes two matrix products for each power, whatever the counts: they only scale a power law, and any AR(1)
    factor is a blend of one and the roughness.
    """
    xp, (*stack, modes, series) = backend.xp, y.shape
    powers, which = np.unique(POWER[rows, 0], return_inverse=True)
    laws = like(backend, (np.pi * np.arange(modes)) ** powers[:, None, None], y) * like(backend, patterns, y)
    scale = xp.exp(-like(backend, powers[:, None, None], y) * xp.log(like(backend, count, y)))
    roughness = look_up(backend, _roughness, count, y[(0,) * len(stack)])

    def summed(terms: Array) -> Array:
        sums = backend.matmul(laws.reshape(-1, modes), terms).reshape(*stack, len(powers), len(patterns), series)
        return xp.take(sums * scale, which.astype("int32"), -3)

    plain, fast = summed(xp.where(roughness > 0, y, 0)), summed(roughness * y)
    return xp.moveaxis(autoregression(like(backend, COEFFICIENT[rows, None], y), plain, fast), -2, 0)


def log_determinant(
    backend: Primitives, count: Int[Array, " series"], y: Float[Array, "modes series"]
) -> Float[Array, "spectra series"]:
    """The sum of each spectrum's logarithm over the modes."""
    return look_up(backend, _log_determinants, count, y)


def log_likelihood(
    backend: Primitives, y: Float[Array, "modes series"], count: Int[Array, " series"]
) -> Float[Array, "spectra series"]:
    """Of the direction of the modes, in which the size of the noise cancels."""
    squares = backend.xp.log(weighed(backend, y**2, count) + EPSILON**2)
    return -(log_determinant(backend, count, y) + like(backend, count - 1, y) * squares) / 2


def log_prior_with_control(
    backend: Primitives, count: Int[Array, " series"], y: Float[Array, "modes series"]
) -> Float[Array, "spectra series"]:
    """Log-weights for the spectra, to go with a control: the square of each one's slope at the slowest modes.

    Many spectra fit the fast modes of steep noise, and most of those flatten where a change lies. Equal weights would
    let them outvote the true one, until the control is long enough to settle it.
    """
    return look_up(backend, _squared_slopes, count, y)


def spectra(count: int, power: Array = POWER, coefficient: Array = COEFFICIENT) -> Float[Array, "spectra modes"]:
    """For tables: the spectra on the modes from 1 to `count - 1`, by NumPy."""
    return 1 / (frequencies(count)[1:] ** power * autoregression(coefficient, 1, _roughness(count)[1:]))


def autoregression(coefficient: Values, plain: Values, fast: Values) -> Array:
    return (1 - coefficient) ** 2 * plain + coefficient * fast


def _roughness(count: int) -> Float[Array, " modes"]:
    return (2 * np.sin(frequencies(count) / 2)) ** 2


def _squared_slopes(count: int) -> Float[Array, " spectra"]:
    every = spectra(count)
    return np.clip(np.log(every[:, 0] / every[:, 2]) / np.log(3), 0, 2) ** 2


def _log_determinants(count: int) -> Float[Array, " spectra"]:
    return np.log(spectra(count)).sum(1)
