"""The unit of work that the public functions hand to a backend."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, cast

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

    def __call__(self, *args: Any, **more: Any) -> Any:
        return self.function(*args, **dict(self.settings), **more)


def bind(function: Callable[..., Any], /, **settings: Hashable) -> Bound:
    return Bound(function, tuple(settings.items()))


def kernel_of(statistic: Callable[..., Fields], structure: type, **parts: type | None) -> Kernel:
    """Turn `statistic(backend, data)`, whose data is a named tuple, into a kernel of plain arrays.

    Backends handle only plain arrays, in the order of `Prepared.inputs`. The kernel puts them back under their names.

    Args:
        statistic: The function of the named tuple.
        structure: The class of that tuple. A field holds one array, or None if it has a default.
        **parts: For any other field, at any depth, what it holds: a class of named tuple, `Array`, or None.
    """
    return bind(_call_with_names, statistic=statistic, structure=structure, parts=tuple(parts.items()))


def statistic_in(kernel: Kernel) -> Callable[..., Fields] | None:
    """What `kernel_of` made it from, if it did."""
    return cast(Any, dict(kernel.settings).get("statistic")) if isinstance(kernel, Bound) else None


def _call_with_names(
    backend: Primitives, *arrays: Array, statistic: Callable[..., Fields], structure: type, parts: Any
) -> Fields:
    remaining, given = iter(arrays), dict(parts)

    def named(structure: Any) -> Any:
        kinds = (given.get(name, None if name in structure._field_defaults else Array) for name in structure._fields)
        return structure._make([kind and (next(remaining) if kind is Array else named(kind)) for kind in kinds])

    data = named(structure)
    assert next(remaining, None) is None, f"the job prepared more arrays than its {structure.__name__} holds"
    return statistic(backend, data)


def _arrays_in(data: Any) -> Iterator[Array]:
    if isinstance(data, tuple):
        for part in data:
            yield from _arrays_in(part)
    elif data is not None:
        yield data


def on_first_of(count: int, notice: Callable[..., None] | None) -> Callable[..., None] | None:
    """A job's `notice` for arrays with `count` series one after another on their time axes. It sees the first."""
    return notice and bind(_notice_first, count=count, notice=notice)


def _notice_first(*arrays: Array, count: int, notice: Callable[..., None], **more: Any) -> None:
    notice(*(x[: len(x) // count] for x in arrays), **more)


IN_UNITS = ("estimate", "error")
"""The fields of a kernel that `Prepared.unit` turns into the data's units."""


class Prepared(NamedTuple):
    """Series made safe for a kernel: finite and of order one, even those that cannot be tested.

    Attributes:
        data: A named tuple of arrays, of further named tuples, and of None for what the job has no use for.
        status: The `Status` of each series.
        n_valid: How many of its values are not gaps.
        unit: What turns a kernel's fields `estimate` and `error` into the data's units. It may be beyond float32.
    """

    data: Any
    status: Array
    n_valid: Array
    unit: Array | None = None

    @property
    def inputs(self) -> tuple[Array, ...]:
        """The arrays in `data`, as a kernel takes them."""
        return tuple(_arrays_in(self.data))

    def label(self, backend: Primitives, fields: Fields) -> Fields:
        """Add the status to a kernel's answer, and blank the answer for the series that failed."""
        failed = self.status != int(Status.OK)
        if self.unit is not None:
            fields = fields | {name: fields[name] * self.unit for name in IN_UNITS if name in fields}
        blanked = {
            name: backend.xp.where(failed, float("nan") if value.dtype.kind == "f" else -1, value)
            for name, value in fields.items()
        }
        return {**blanked, "status": self.status, "n_valid": self.n_valid}


def on_result(backend: Primitives, result: Any) -> Prepared:
    """For a job whose first half does all the work. Its kernel is `as_fields`, and a later job gives the status."""
    return Prepared(result, *[backend.xp.zeros(result[0].shape[-1], "int8")] * 2)


def as_fields(backend: Primitives, result: Any) -> Fields:
    return dict(result._asdict())


@dataclass(frozen=True)
class Job:
    """A computation on series that stand side by side as the columns of a 2-D array.

    `job(backend, x)` does all of it. It comes in two halves, so that a backend can preprocess the data where it
    lies and in its own precision, and compile only the second half.

    Attributes:
        prepare: Preprocesses the data, and gives each series its status.
        kernel: Computes the answer from the `inputs` that `prepare` left.
        size: About how many values the largest array of either half holds for one series.
        exact: Whether float64 data deserves a float64 kernel.
        notice: Looks at data that is in memory, before the work, and may warn.
        sparse: Whether the last array is a single row, which is zero for the series that need no answer and else
            one. Where a backend passes -1 instead, the kernel may leave the series, and say so in a field `unfinished`.
        functions: Those of the caller that `prepare` applies to a series, each with the length of that. What they
            compute may change between calls.
        kernel_size: The same as `size` for the kernel alone, if that is much less. It decides whether compiling pays.
    """

    prepare: Callable[..., Prepared]
    kernel: Kernel
    size: int
    exact: bool = False
    notice: Callable[..., None] | None = None
    sparse: bool = False
    functions: tuple[tuple[Callable[[Array], Array], int], ...] = ()
    kernel_size: int | None = None

    def __call__(self, backend: Primitives, *columns: Array) -> Fields:
        prepared = self.prepare(backend, *columns)
        return prepared.label(backend, self.kernel(backend, *prepared.inputs))
