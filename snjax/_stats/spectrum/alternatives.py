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

NEVER = -1e4
"""The log-weight of what is left out."""


@dataclass(frozen=True)
class Alternatives:
    """The prior weight of each kind of change, which its shapes share equally.

    Attributes:
        widths: Those of the episodes, as shares of the span.
        fastest: The last cosine that counts as a wave.
        brief: The fewest bins that a change, or one wave of it, must last. A spike could mimic a briefer one.
        places: Into how many parts the places for a step cut the span. A step is a ramp across one part, so that a
            step between two places is not missed.
        sines: Up to this mode, waves also come in the other phase.
        curved: The share of the bends that rise ever faster, and not at once.
    """

    step: float
    trend: float
    bend: float
    episode: float
    wave: float
    widths: tuple[float, ...]
    fastest: int
    brief: float
    places: int = 32
    sines: int = 16
    curved: float = 0.5

    def patterns(self, modes: int) -> Float[Array, "shapes modes"]:
        """The first cosine modes of each shape."""
        return _catalogue(self)[0][:, :modes]

    @property
    def waves(self) -> Bool[Array, "shapes 1"]:
        """Which shapes are waves. They come last."""
        return np.arange(len(_catalogue(self)[0]))[::-1, None] < self.sines // 2 + self.fastest - 2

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

LIKELY = Alternatives(0.28, 0.43, 0.285, 0.003, 0.002, (0.08, 0.16, 0.32), fastest=10, brief=2.5, places=64, curved=0)
"""For a record that has to show its own spectrum. Episodes and waves look most like noise, so they must be strong."""


@cache
def _catalogue(kinds: Alternatives) -> tuple[Float[Array, "shapes modes"], Float[Array, " shapes"], Array]:
    """The modes of each shape, its weight, and the share of the span that it lasts."""
    t = (np.arange(16 * FINE_BINS) + 0.5) / (16 * FINE_BINS)
    rows = [(shape, weight / len(group), lasts) for weight, group in _groups(kinds, t) if weight for shape, lasts in group]
    shapes, weight, duration = map(np.array, zip(*rows, strict=True))
    modes = shapes @ np.cos(np.pi * t[:, None] * np.arange(FINE_BINS))
    modes[:, 0] = 0
    return modes / np.linalg.norm(modes, axis=1, keepdims=True), weight, duration


def _groups(kinds: Alternatives, t: Float[Array, " time"]) -> Iterator[tuple[float, list[tuple[Array, float]]]]:
    places = np.arange(1, kinds.places) / kinds.places
    yield kinds.step, [(np.clip((t - at) * kinds.places, -0.5, 0.5), min(at, 1 - at)) for at in places]
    yield kinds.trend, [(t, 1)]
    # Flat and then rising, at once or ever faster.
    yield kinds.bend * (1 - kinds.curved), [(np.maximum(t - at, 0), 1 - at) for at in np.linspace(0.2, 0.9, 8)]
    yield kinds.bend * kinds.curved, [(np.exp((t - 1) / scale), 2 * scale) for scale in (0.05, 0.1, 0.2, 0.4)]
    for width in kinds.widths:
        centres = np.linspace(width, 1 - width, round(2 / width) - 3)
        yield kinds.episode / len(kinds.widths), [(np.exp(-3 * ((t - at) / width) ** 2), width) for at in centres]
    sines = [(np.sin(np.pi * k * t), 2 / k) for k in range(4, kinds.sines + 1, 2)]
    yield kinds.wave, sines + [(np.cos(np.pi * k * t), 2 / k) for k in range(2, kinds.fastest + 1)]
