"""The alternatives that a test looks for: shapes of change, as cosine modes, and the prior weight of each.

They are shapes on the span from 0 to 1, so a mode's coefficient does not depend on the number of bins.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from snjax._core.arrays import Array, Values
from snjax._core.job import bind
from snjax._stats.preprocessing.binning import FINE_BINS

NEVER = -1e4
"""The log weight of a hypothesis that is ruled out, such as a shape or a spectrum. It stands for minus infinity."""


class Shapes(NamedTuple):
    """The shapes of one kind of change, such as steps at different dates.

    Attributes:
        values: The value of each shape at the times that were asked for.
        duration: The share of the span that each lasts, or that one wave of it does.
        weight: Their relative prior weights.
    """

    values: Float[Array, "shapes time"]
    duration: Values
    weight: Values = 1.0


def steps(t: Float[Array, " time"], parts: int = 32, central: bool = False) -> Shapes:
    """Steps at the dates that cut the span into equal `parts`, evaluated at the times `t`.

    Each rises over one part, so that no step between two dates is missed. If the steps are `central`, the date d has
    the weight d (1 - d).
    """
    date = np.arange(1, parts) / parts
    ramps = np.clip((t - date[:, None]) * parts, -0.5, 0.5)
    return Shapes(ramps, np.minimum(date, 1 - date), date * (1 - date) if central else 1)


def line(t: Float[Array, " time"]) -> Shapes:
    """A steady trend over the whole span."""
    return Shapes(t[None], 1)


def bends(t: Float[Array, " time"], dates: Sequence[float] = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)) -> Shapes:
    """Bends that are flat until one of the `dates`, and then rise steadily."""
    return Shapes(np.maximum(t - np.array(dates)[:, None], 0), 1 - np.array(dates))


def exponentials(t: Float[Array, " time"]) -> Shapes:
    """Exponential rises towards the end of the span, on four time scales."""
    scale = np.array([0.05, 0.1, 0.2, 0.4])
    return Shapes(np.exp((t - 1) / scale[:, None]), 2 * scale)


def episodes(t: Float[Array, " time"], widths: Sequence[float] = (0.08, 0.16, 0.32)) -> Shapes:
    """Bell-shaped episodes of these `widths`, half a width apart. Each width has the same total weight."""
    centres = [np.linspace(width, 1 - width, round(2 / width) - 3) for width in widths]
    width, number = (np.repeat(each, [*map(len, centres)]) for each in (widths, [*map(len, centres)]))
    return Shapes(np.exp(-3 * ((t - np.concatenate(centres)[:, None]) / width[:, None]) ** 2), width, 1 / number)


def waves(t: Float[Array, " time"], fastest: int = 16) -> Shapes:
    """The cosine modes up to the `fastest`, and the sines of two to eight whole waves."""
    sines, cosines = np.arange(4, 17, 2)[:, None], np.arange(2, fastest + 1)[:, None]
    return Shapes(np.vstack([np.sin(np.pi * sines * t), np.cos(np.pi * cosines * t)]), 2 / np.r_[sines, cosines][:, 0])


@dataclass(frozen=True, eq=False)
class Alternatives:
    """A prior on the shape of a change.

    Attributes:
        kinds: The weight of each kind, which is a function from times to `Shapes`. Waves come last.
        brief: The fewest bins that a change, or one wave of it, must last. A spike could mimic a briefer one.
    """

    kinds: Mapping[Callable[[Array], Shapes], float]
    brief: float

    @cached_property
    def _shapes(self) -> list[Shapes]:
        """The `Shapes` of each kind, with their cosine modes as `values` and their prior probabilities as `weight`."""
        t = (np.arange(16 * FINE_BINS) + 0.5) / (16 * FINE_BINS)
        cosines, found = np.cos(np.pi * t[:, None] * np.arange(FINE_BINS)) * (np.arange(FINE_BINS) > 0), []
        for kind, share in self.kinds.items():
            values, duration, weight = kind(t)
            modes, each = values @ cosines, np.ones(len(values))
            modes /= np.linalg.norm(modes, axis=1, keepdims=True)
            found.append(Shapes(modes, each * duration, each * share * weight / (each * weight).sum()))
        return found

    def patterns(self, modes: int) -> Float[Array, "shapes modes"]:
        """The first cosine modes of each shape."""
        return np.vstack([kind.values[:, :modes] for kind in self._shapes])

    @property
    def waves(self) -> Bool[Array, "shapes 1"]:
        """Which shapes are waves."""
        return np.vstack([np.full((len(kind.values), 1), kind is self._shapes[-1]) for kind in self._shapes])

    def log_prior(self, count: int) -> Float[Array, " shapes"]:
        """The log prior weight of each shape on `count` bins, where those that are too brief get none."""
        weight = np.hstack(
            [kind.weight * (kind.duration * count > min(self.brief, count / 5)) for kind in self._shapes]
        )
        return np.where(weight > 0, np.log(np.maximum(weight, 1e-30) / weight.sum()), NEVER)


SLOW = Alternatives({steps: 0.46, line: 0.26, bends: 0.11, exponentials: 0.11, episodes: 0.05, waves: 0.01}, brief=4)
"""The prior on the shape of a change under long memory, in which only a slow change can be told from the noise."""

FORCED = Alternatives({steps: 0.3, line: 0.32, bends: 0.16, exponentials: 0.16, episodes: 0.05, waves: 0.01}, brief=4)
"""The prior on the shape of a change where there is a control.

Steps are easy to see once the spectrum is known, so gradual changes get more of the weight.
"""

ANY = Alternatives(
    {
        steps: 0.25,
        line: 0.15,
        bends: 0.075,
        exponentials: 0.075,
        bind(episodes, widths=(0.03, 0.08, 0.16, 0.32)): 0.35,
        bind(waves, fastest=FINE_BINS - 1): 0.1,
    },
    brief=2,
)
"""The prior on the shape of a change where there are replicates, which can confirm a brief response or a rhythm too."""

LIKELY = Alternatives(
    {
        bind(steps, parts=64, central=True): 0.32,
        line: 0.25,
        bind(bends, dates=(0.3, 0.45, 0.6, 0.75)): 0.42,
        episodes: 0.007,
        bind(waves, fastest=10): 0.003,
    },
    brief=2.5,
)
"""The prior on the shape of a change in a record whose noise spectrum must be estimated from the record itself.

Episodes and waves look most like noise, so they get little weight and must be strong.
"""
