"""The named arrays that a job is run on, and the plain form in which a backend carries them."""

import math
from typing import NamedTuple, TypeAlias

from snjax._core.arrays import Array, namespace

WANTED = "wanted"
"""The name of an optional input that is zero for the series whose answer is not needed, and one for the others."""


class Input(NamedTuple):
    """An array that a job is given. The job's `prepare` receives it with the batch flattened into one last axis.

    Attributes:
        values: Its own axes come first, and those of the batch follow.
        axes: The names of its own axes, such as ("time", "members"). A single number for each series has none.
        shared: Whether all the series have the same values. The array then has no batch axes.
        derived: Whether an earlier job made it from all the data, which must not be held in memory meanwhile.
    """

    values: Array
    axes: tuple[str, ...] = ()
    shared: bool = False
    derived: bool = False

    @property
    def own_shape(self) -> tuple[int, ...]:
        return self.values.shape[: len(self.axes)]

    @property
    def batch(self) -> tuple[int, ...]:
        return self.values.shape[len(self.axes) :]

    def with_channels(self, joint: tuple[int, ...]) -> "Input":
        """Turn the `joint` axes of the batch into axes of its own, so that a job sees those series together."""
        own, others = len(self.axes), [axis for axis in range(len(self.batch)) if axis not in joint]
        order = [*range(own), *(own + axis for axis in (*joint, *others))]
        return Input(self.values.transpose(order), (*self.axes, *["channels"] * len(joint))) if joint else self


Inputs: TypeAlias = dict[str, Input]
"""A job's inputs, by name.

The first is the data. It has the batch, and a series is taken to be empty if it has no value there.
"""


class Packing(NamedTuple):
    """How the own axes of an input are merged into the single axis of rows that the backend protocol knows.

    Attributes:
        shape: The sizes of the own axes.
        order: The order in which they are merged. Time comes last, since members and channels mostly lie one after
            another in memory, and merging then copies nothing.
    """

    shape: tuple[int, ...]
    order: tuple[int, ...]

    @classmethod
    def of(cls, given: Input) -> "Packing":
        return cls(given.own_shape, tuple(sorted(range(len(given.axes)), key=lambda axis: given.axes[axis] == "time")))

    def packed(self, given: Input, batch: tuple[int, ...]) -> Array:
        """The input's values with the shape `(rows, *batch)`."""
        x, rows = given.values, math.prod(self.shape)
        if len(self.shape) != 1:
            x = x.transpose((*self.order, *range(len(self.order), x.ndim))).reshape(rows, *given.batch)
        return namespace(x).broadcast_to(x[:, *[None] * len(batch)], (rows, *batch)) if given.shared else x

    def unpacked(self, columns: Array) -> Array:
        """Some columns of the packed array, with their own axes restored."""
        if len(self.shape) == 1:
            return columns
        x = columns.reshape(*(self.shape[axis] for axis in self.order), columns.shape[1])
        return x.transpose(*map(self.order.index, range(len(self.order))), len(self.order))
