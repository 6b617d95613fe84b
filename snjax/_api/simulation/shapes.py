"""Means and spreads: functions of the rescaled time t = 1/n, ..., 1."""

from collections.abc import Callable, Mapping
from types import MappingProxyType

import numpy as np

from snjax._core.arrays import Array

Shape = Callable[[Array], Array]


def _mu1(t: Array) -> Array:
    return np.sin(8 * np.pi * t) / 2 + 2 * np.maximum(t - 1 / 4, 0) ** 2


def _mu2(t: Array) -> Array:
    return 1 / 2 - 3 / 2 * np.sin(2 * np.pi * np.clip(t, 1 / 4, 3 / 4))


def _quartic(u: Array) -> Array:
    return 15 / 16 * np.maximum(1 - u**2, 0) ** 2


def _between(start: float, stop: float = 1) -> Shape:
    return lambda t: 1.0 * ((start < t) & (t <= stop))


MEANS: Mapping[str, Shape] = MappingProxyType(
    {
        "mu0": np.zeros_like,
        "mu1": _mu1,
        "mu2": _mu2,
        "mu3": _between(1 / 2),
        "mu4": lambda t: 1 / 2 - _mu1(t),
        "mu5": lambda t: 3 / 2 - _mu2(t),
        "mu6": _between(0, 1 / 2),
        "abrupt": _between(0, 1 / 2),
        "bump": lambda t: _quartic((t - 1 / 4) / 0.1),
        "step at 50%": _between(0.5),
        "step at 15%": _between(0.15),
        "step at 95%": _between(0.95),
        "step at 3%": _between(0.03),
        "linear trend": lambda t: t,
        "trend from 70%": lambda t: np.maximum(t - 0.7, 0),
        "long episode": _between(0.35, 0.65),
        "short episode": _between(0.4, 0.45),
        "smooth bump": lambda t: _quartic((t - 0.6) / 0.075),
        "4 ramps": lambda t: 4 * t - np.ceil(4 * t) + 1,
        "8 blocks": lambda t: np.ceil(8 * t) % 2,
        "16 blocks": lambda t: np.ceil(16 * t) % 2,
        "4 waves": lambda t: np.sin(8 * np.pi * t),
    }
)
"""Means by name: the paper's mu0..mu6 and two local alternatives, with their errata, then the scorecard's."""

SPREADS: Mapping[str, Shape] = MappingProxyType(
    {
        "sigma0": lambda t: np.full_like(t, 1 / 2),
        "sigma1": lambda t: 1 / 4 + t / 2,
        "sigma2": lambda t: 1 / 2 - np.cos(2 * np.pi * t) / 4,
        "sigma3": lambda t: 1 / 4 + (t > 1 / 2) / 2,
        "loud first fifth": lambda t: 1 + 4 * _between(0, 0.2)(t),
        "loud middle fifth": lambda t: 1 + 4 * _between(0.4, 0.6)(t),
    }
)
"""Standard deviations by name: the paper's four, then the scorecard's."""
