"""What the reductions of this package have in common."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from snjax._core.arrays import Array, Fields
from snjax._core.inputs import Input, Inputs
from snjax._run.choose import choose
from snjax._run.lazy.parts import Kept
from snjax._run.memory import apply
from snjax._run.reduction import Reduction
from snjax._stats.designs.record import Design
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._streams.accumulator import BinAccumulator

MOST_ASSEMBLED = 2**24
"""The most values that are joined at once, when the series that were kept from the chunks are analysed whole."""


@dataclass(frozen=True)
class Stream(Reduction):
    """A reduction for series of `length` steps, with this design and these options."""

    design: Design
    options: Options
    length: int

    def can_run(self) -> bool:
        """Whether the data can be read in chunks.

        A feature needs whole series, and very short series are not worth cutting up.
        """
        return not self.options.feature and self.length >= MIN_LENGTH

    @property
    def accumulator(self) -> BinAccumulator:
        return BinAccumulator(self.length, self.options, self.options.period, self.design, self.backend)

    def with_kept(self, fields: Fields, given: Inputs | None = None, **kept: list[Kept]) -> Fields:
        """Run the job as usual on the series whose values were kept, and put their answers into the `fields`.

        `kept` has every chunk of each input, under the input's name. Inputs without time are `given` whole.
        """
        numbers, values = (
            kept_numbers(kept["x"]),
            sum(each.values.shape[0] for chunks in kept.values() for each in chunks),
        )
        step = max(1, MOST_ASSEMBLED // (self.design.n_members * values))
        for chosen in (numbers[start : start + step] for start in range(0, len(numbers), step)):
            inputs = {name: self._assembled(chunks, chosen) for name, chunks in kept.items()}
            inputs |= {name: Input(each.values[:, chosen], each.axes) for name, each in (given or {}).items()}
            for name, value in apply(self.job, inputs, choose(self.backend)).items():
                fields[name][..., chosen] = value
        return fields

    def _assembled(self, chunks: list[Kept], chosen: Array) -> Input:
        """Join the kept chunks of the `chosen` series into one input.

        A chunk that did not keep one of these series had only gaps there.
        """
        pieces: list[Any] = []
        for _, numbers, values in chunks:
            piece = np.full((self.design.n_members, len(values), len(chosen)), np.nan, values.dtype)
            wanted = np.isin(numbers, chosen)
            piece[..., np.searchsorted(chosen, numbers[wanted])] = values[:, wanted].transpose(2, 0, 1)
            pieces.append(piece)
        x = np.concatenate(pieces, 1).transpose(1, 0, 2)
        return Input(x if "members" in self.design.axes else x[:, 0], self.design.axes)


def kept_numbers(chunks: list[Kept]) -> Array:
    """The numbers of the series of which any chunk kept values."""
    return np.unique(np.concatenate([each.numbers for each in chunks]))
