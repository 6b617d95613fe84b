"""Smoothing by cosine modes. A smooth series has few of them, so each filter is two thin matrix products."""

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import like


def frequencies(length: int) -> Float[Array, " modes"]:
    """The frequency of each cosine mode, in radians a step."""
    return np.pi * np.arange(length) / length


def smooth(
    backend: Primitives, x: Float[Array, "cells series"], gain: Float[Array, " cells"]
) -> Float[Array, "cells series"]:
    """Scale each cosine mode of `x` by its gain, which falls from one to nothing."""
    length = len(x)
    gain = gain[gain > 1e-4]
    modes = np.sqrt(2 / length) * np.cos(np.outer(frequencies(length)[: len(gain)], np.arange(length) + 0.5))
    modes[0] /= np.sqrt(2)
    return backend.matmul(like(backend, modes.T * gain, x), backend.matmul(like(backend, modes, x), x))


def local_mean(backend: Primitives, x: Float[Array, "cells series"], spread: float) -> Float[Array, "cells series"]:
    """The moving average under a Gaussian window with this standard deviation."""
    return smooth(backend, x, np.exp(-0.5 * (spread * frequencies(len(x))) ** 2))
