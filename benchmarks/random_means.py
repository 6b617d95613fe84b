"""Means of random shapes, on which to check that a plain change is found whatever it looks like."""

from collections.abc import Callable

import numpy as np
from scipy import interpolate

from snjax.backend import Array

LEAST_APART = 0.08
"""The least share of the record between two changes, and between a change and an end."""

Shape = Callable[[np.random.Generator, Array], Array]
"""It draws one mean, at times that run from 0 to 1."""


def _edges(rng: np.random.Generator) -> Array:
    """Both ends of the record, and the dates of one to five changes."""
    pieces = rng.integers(2, 7)
    return np.append(0, np.cumsum(LEAST_APART + (1 - pieces * LEAST_APART) * rng.dirichlet(np.ones(pieces))))


def steps(rng: np.random.Generator, t: Array) -> Array:
    edges = _edges(rng)
    return rng.standard_normal(len(edges))[np.searchsorted(edges, t)]


def bends(rng: np.random.Generator, t: Array) -> Array:
    """Straight pieces that meet."""
    edges = _edges(rng)
    return np.interp(t, edges, rng.standard_normal(len(edges)))


def broken_lines(rng: np.random.Generator, t: Array) -> Array:
    """Straight pieces that jump."""
    knots = np.repeat(_edges(rng), 2)[1:-1]
    return np.interp(t, knots, rng.standard_normal(len(knots)))


def pieces(rng: np.random.Generator, t: Array) -> Array:
    """Steps, bends or broken lines, with equal chances."""
    return (steps, bends, broken_lines)[rng.integers(3)](rng, t)


def spline(rng: np.random.Generator, t: Array) -> Array:
    edges = _edges(rng)
    return np.asarray(interpolate.CubicSpline(edges, rng.standard_normal(len(edges)))(t))


def gaussian_process(rng: np.random.Generator, t: Array) -> Array:
    """A draw with a Gaussian covariance, whose scale is 5% to 30% of the record."""
    frequency, phase = rng.standard_normal((50, 1)) / rng.uniform(0.05, 0.3), rng.uniform(0, 2 * np.pi, (50, 1))
    return np.cos(frequency * t + phase).sum(0)


def bump(rng: np.random.Generator, t: Array) -> Array:
    return np.exp(-(((t - rng.uniform(0.1, 0.9)) / rng.uniform(0.04, 0.2)) ** 2))


def episode(rng: np.random.Generator, t: Array) -> Array:
    """Another level for 5% to 30% of the record, and three values at least."""
    width = max(rng.uniform(0.05, 0.3), 3 / len(t))
    return 1.0 * (np.abs(t - rng.uniform(width, 1 - width)) < width / 2)


def _phase(rng: np.random.Generator, t: Array) -> Array:
    """That of a cycle which repeats two to five times, from 0 to 1."""
    return (rng.uniform(2, 5) * t + rng.random()) % 1


def sine(rng: np.random.Generator, t: Array) -> Array:
    return np.sin(2 * np.pi * _phase(rng, t))


def sawtooth(rng: np.random.Generator, t: Array) -> Array:
    return _phase(rng, t)


def blocks(rng: np.random.Generator, t: Array) -> Array:
    return 1.0 * (_phase(rng, t) < 0.5)


SHAPES: tuple[Shape, ...] = (pieces, spline, gaussian_process, bump, episode, sine, sawtooth, blocks)


def draw(rng: np.random.Generator, shape: Shape, runs: int, n: int) -> Array:
    """A mean of n values in each row, with a standard deviation of one."""
    means = np.array([shape(rng, (np.arange(n) + 0.5) / n) for _ in range(runs)])
    return (means - means.mean(1, keepdims=True)) / means.std(1, keepdims=True)
