"""The unit of work that the public functions hand to a backend."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from snjax._core.arrays import Array, Fields
from snjax._core.primitives import Primitives
from snjax._core.status import Status

Kernel: TypeAlias = Callable[..., Fields]
"""A pure function `(backend, *arrays) -> fields`. It is hashable by value, so it can key a compilation."""


@dataclass(frozen=True)
class Bound:
    """`functools.partial` that compares by value, so that equal settings share one compilation."""

    function: Callable[..., Any]
    settings: tuple[tuple[str, Hashable], ...]

    def __call__(self, *args: Any) -> Any:
        return self.function(*args, **dict(self.settings))


def bind(function: Callable[..., Any], **settings: Hashable) -> Bound:
    return Bound(function, tuple(settings.items()))


class Prepared(NamedTuple):
    """Series made safe for a kernel: finite and of order one, even those that cannot be tested.

    Attributes:
        unit: What turns a kernel's fields `estimate` and `error` into the data's units. It may be beyond float32.
    """

    inputs: tuple[Array, ...]
    status: Array
    n_valid: Array
    unit: Array | None = None

    def label(self, backend: Primitives, fields: Fields) -> Fields:
        """Add the status to a kernel's answer, and blank the answer for the series that failed."""
        failed = self.status != int(Status.OK)
        if self.unit is not None:
            fields = fields | {name: fields[name] * self.unit for name in ("estimate", "error") if name in fields}
        blanked = {
            name: backend.xp.where(failed, float("nan") if value.dtype.kind == "f" else -1, value)
            for name, value in fields.items()
        }
        return {**blanked, "status": self.status, "n_valid": self.n_valid}


@dataclass(frozen=True)
class Job:
    """A computation on series that stand side by side as the columns of a 2-D array.

    `job(backend, x)` does all of it. It comes in two halves, so that a backend can read the data where it
    lies and in its own precision, and compile only the second half.

    Attributes:
        prepare: Reads the data.
        kernel: Computes the answer from what `prepare` left.
        size: About how many values the largest array of either half holds for one series.
        exact: Whether float64 data deserves a float64 kernel.
        notice: Looks at data that is in memory, before the work, and may warn.
        sparse: Whether the last array is a single row, which is zero for the series that need no answer.
    """

    prepare: Callable[..., Prepared]
    kernel: Kernel
    size: int
    exact: bool = False
    notice: Callable[..., None] | None = None
    sparse: bool = False

    def __call__(self, backend: Primitives, *columns: Array) -> Fields:
        prepared = self.prepare(backend, *columns)
        return prepared.label(backend, self.kernel(backend, *prepared.inputs))
