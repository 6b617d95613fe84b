"""The alternatives that a test looks for: shapes of change, as cosine modes, and the prior weight of each.

They are shapes on the span from 0 to 1, so a mode's coefficient does not depend on the number of bins.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from jaxtyping import Bool, Float

from snjax._core.arrays import Array
from snjax._stats.preprocessing.binning import FINE_BINS

STEPS = 32
"""Places for a step. It is a ramp from one to the next, so that a step between two of them is not missed."""

SINES = 16
"""Up to this mode, waves also come in the other phase."""

NEVER = -1e4
"""The log-weight of what is left out."""


@dataclass(frozen=True)
class Alternatives:
    """The prior weight of each kind of change, which its shapes share equally.

    Attributes:
        widths: Those of the episodes, as shares of the span.
        fastest: The last cosine that counts as a wave.
        brief: The fewest bins that a change, or one wave of it, must last. A spike could mimic a briefer one.
    """

    step: float
    trend: float
    bend: float
    episode: float
    wave: float
    widths: tuple[float, ...]
    fastest: int
    brief: int

    def patterns(self, modes: int) -> Float[Array, "shapes modes"]:
        """The first cosine modes of each shape."""
        return _catalogue(self)[0][:, :modes]

    @property
    def waves(self) -> Bool[Array, "shapes 1"]:
        """Which shapes are waves. They come last."""
        return np.arange(len(_catalogue(self)[0]))[::-1, None] < SINES // 2 + self.fastest - 2

    def log_prior(self, count: int) -> Float[Array, " shapes"]:
        """The log prior weight of each shape on `count` bins, where those that are too brief get none."""
        _, weight, duration = _catalogue(self)
        weight = weight * (duration * count > min(self.brief, count / 5))
        return np.where(weight > 0, np.log(np.maximum(weight, 1e-30) / weight.sum()), NEVER)


SLOW = Alternatives(0.46, 0.26, 0.22, 0.05, 0.01, widths=(0.08, 0.16, 0.32), fastest=16, brief=4)
"""For one record, in which only a slow change can be told from the noise."""

FORCED = replace(SLOW, step=0.3, trend=0.32, bend=0.32)
"""With a control. Steps are easy to see once the spectrum is known, so gradual changes get more of the weight."""

ANY = Alternatives(0.25, 0.15, 0.15, 0.35, 0.1, widths=(0.03, 0.08, 0.16, 0.32), fastest=FINE_BINS - 1, brief=2)
"""For replicates, which can confirm a brief response or a rhythm too."""


@cache
def _catalogue(kinds: Alternatives) -> tuple[Float[Array, "shapes modes"], Float[Array, " shapes"], Array]:
    """The modes of each shape, its weight, and the share of the span that it lasts."""
    t = (np.arange(16 * FINE_BINS) + 0.5) / (16 * FINE_BINS)
    rows = [(shape, weight / len(group), lasts) for weight, group in _groups(kinds, t) for shape, lasts in group]
    shapes, weight, duration = map(np.array, zip(*rows, strict=True))
    modes = shapes @ np.cos(np.pi * t[:, None] * np.arange(FINE_BINS))
    modes[:, 0] = 0
    return modes / np.linalg.norm(modes, axis=1, keepdims=True), weight, duration


def _groups(kinds: Alternatives, t: Float[Array, " time"]) -> Iterator[tuple[float, list[tuple[Array, float]]]]:
    places = np.arange(1, STEPS) / STEPS
    yield kinds.step, [(np.clip((t - at) * STEPS, -0.5, 0.5), min(at, 1 - at)) for at in places]
    yield kinds.trend, [(t, 1)]
    # Flat and then rising, at once or ever faster.
    yield kinds.bend / 2, [(np.maximum(t - at, 0), 1 - at) for at in np.linspace(0.2, 0.9, 8)]
    yield kinds.bend / 2, [(np.exp((t - 1) / scale), 2 * scale) for scale in (0.05, 0.1, 0.2, 0.4)]
    for width in kinds.widths:
        centres = np.linspace(width, 1 - width, round(2 / width) - 3)
        yield kinds.episode / len(kinds.widths), [(np.exp(-3 * ((t - at) / width) ** 2), width) for at in centres]
    sines = [(np.sin(np.pi * k * t), 2 / k) for k in range(4, SINES + 1, 2)]
    yield kinds.wave, sines + [(np.cos(np.pi * k * t), 2 / k) for k in range(2, kinds.fastest + 1)]
