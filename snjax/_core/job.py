"""The unit of work that the public functions hand to a backend."""

import copy
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from snjax._core.arrays import Array, Fields
from snjax._core.inputs import WANTED, Inputs, Packing
from snjax._core.primitives import Primitives
from snjax._core.status import Status

Kernel: TypeAlias = Callable[..., Fields]
"""A pure function `(backend, *arrays) -> fields`. It is hashable by value, so it can key a compilation."""

DEFERRED = "deferred"
"""The name of the output that is one for the series whose work a kernel has skipped."""


@dataclass(frozen=True)
class Bound:
    """`functools.partial` that compares by value, so that equal settings share one compilation."""

    function: Callable[..., Any]
    settings: tuple[tuple[str, Hashable], ...]

    def __call__(self, *args: Any, **more: Any) -> Any:
        return self.function(*args, **dict(self.settings), **more)


def bind(function: Callable[..., Any], /, **settings: Hashable) -> Bound:
    """Fix some keyword arguments of `function`, as `functools.partial` does, in an object that compares by value."""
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


def holding_also(kernel: Kernel, **parts: type) -> Kernel:
    """Extend a kernel that `kernel_of` made, so that its data holds these further `parts`."""
    assert isinstance(kernel, Bound)
    settings: dict[str, Any] = dict(kernel.settings)
    return kernel_of(settings["statistic"], settings["structure"], **dict(settings["parts"]) | parts)


def _call_with_names(
    backend: Primitives, *arrays: Array, statistic: Callable[..., Fields], structure: type, parts: Any
) -> Fields:
    """Rebuild the named tuple `structure` from a kernel's plain `arrays`, and call the `statistic` on it."""
    remaining, given = iter(arrays), dict(parts)

    def named(structure: Any) -> Any:
        kinds = (given.get(name, None if name in structure._field_defaults else Array) for name in structure._fields)
        return structure._make([kind and (next(remaining) if kind is Array else named(kind)) for kind in kinds])

    data = named(structure)
    assert next(remaining, None) is None, f"the job prepared more arrays than its {structure.__name__} holds"
    return statistic(backend, data)


def _arrays_in(data: Any) -> Iterator[Array]:
    """The arrays in a nested tuple, depth first, without any None."""
    if isinstance(data, tuple):
        for part in data:
            yield from _arrays_in(part)
    elif data is not None:
        yield data


class Prepared(NamedTuple):
    """Series made safe for a kernel: finite and of order one, even those that cannot be tested.

    Attributes:
        data: A named tuple of arrays, of further named tuples, and of None for what the job has no use for.
        status: The `Status` of each series.
        n_valid: How many of its values are not gaps.
        unit: The factor that undoes the scaling to order one. It may be beyond the range of float32.
        factors: That unit, under the name of each output that the job declares to be `in_units`.
    """

    data: Any
    status: Array
    n_valid: Array
    unit: Array | None = None
    factors: Fields | None = None

    @classmethod
    def unscreened(cls, backend: Primitives, data: Any, unit: Array | None = None) -> "Prepared":
        """Prepared data for a job that leaves the status to an earlier or a later job, and so passes every series."""
        zeros = backend.xp.zeros(next(_arrays_in(data)).shape[-1], "int8")
        return cls(data, zeros, zeros, unit)

    @property
    def inputs(self) -> tuple[Array, ...]:
        """The arrays in `data`, as a kernel takes them."""
        return tuple(_arrays_in(self.data))

    def label(self, backend: Primitives, fields: Fields) -> Fields:
        """Give a kernel's answer its units and the status, and blank it for the series that could not be tested."""
        failed = self.status != int(Status.OK)
        fields = fields | {name: fields[name] * factor for name, factor in (self.factors or {}).items()}
        blanked = {
            name: backend.xp.where(failed, float("nan") if value.dtype.kind == "f" else -1, value)
            for name, value in fields.items()
        }
        return {**blanked, "status": self.status, "n_valid": self.n_valid}

    def with_units(self, names: Sequence[str]) -> "Prepared":
        """Add the `factors` that put the outputs of these names into the data's units."""
        return self if self.unit is None else self._replace(factors=dict.fromkeys(names, self.unit))


def _are_many(series: int) -> bool:
    """The default of `Job.pays`: whether this many deferred series make it worth compiling the whole kernel.

    NumPy searches a thousand series for several changes in a fifth of a second.
    """
    return series > 1000


@dataclass(frozen=True)
class Job:
    """A computation on series that stand side by side as the columns of 2-D arrays.

    `job(backend, *columns)` does all of it. It comes in two halves, so that a backend can preprocess the data where it
    lies and in its own precision, and compile only the second half.

    Within snjax, `prepare` takes its inputs by name and with all their axes. A backend gets the job only once
    they have been packed into plain arrays, and need not know what those mean.

    Attributes:
        prepare: Preprocesses the data, and gives each series its status.
        kernel: Computes the answer from the `inputs` that `prepare` left.
        size: About how many values the largest array of either half holds for one series.
        exact: Whether float64 data deserves a float64 kernel.
        notice: Warns about data that is in memory. snjax calls it before the backend gets the job.
        sparse: Whether the last array is a single row, which is zero for the series that need no answer.
        functions: The caller's functions that `prepare` applies to a series, each with the length of that series.
            What they compute may change between calls.
        kernel_size: The same as `size` for the kernel alone, if that is much less. It decides whether compiling pays.
        shared: For each array, whether all its columns are the same. A single column of such an array may be passed,
            which saves work. A backend that joins several batches, as under `vmap`, clears the flags that then fail.
        in_units: The kernel's outputs that `Prepared.label` multiplies by the unit of the data.
        defers: Whether the kernel leaves to `where_flagged` some work that is slow to compile. NumPy data then first
            goes through the kernel without that work, and only the flagged series go through the whole of it.
        reduction: Makes the object that reduces the data chunk by chunk, from the job and the choice of backend. A job
            without one needs each series in one piece.
        compile_seconds: About how long the kernel takes to compile, without any work that it defers. NumPy keeps any
            job that it finishes sooner.
        runs_empty: Whether the job can be run on no series at all. That shows the shapes of its outputs at no cost.
        pays: Says whether it pays to compile the whole kernel for so many deferred series. Otherwise NumPy takes them.
    """

    prepare: Callable[..., Prepared]
    kernel: Kernel
    size: int
    exact: bool = False
    notice: Callable[..., None] | None = None
    sparse: bool = False
    functions: tuple[tuple[Callable[[Array], Array], int], ...] = ()
    kernel_size: int | None = None
    shared: tuple[bool, ...] = ()
    in_units: tuple[str, ...] = ()
    defers: bool = False
    reduction: Callable[..., Any] | None = None
    compile_seconds: float = 2.0
    runs_empty: bool = False
    pays: Callable[[int], bool] = _are_many

    def __call__(self, backend: Primitives, *columns: Array) -> Fields:
        prepared = self.prepare(backend, *self.narrowed(columns))
        return prepared.label(backend, self.kernel(backend, *prepared.inputs))

    def narrowed(self, columns: Sequence[Array]) -> list[Array]:
        """The job's arrays, with a single column of each that is `shared`."""
        return [x[:, :1] if self.shared and self.shared[i] else x for i, x in enumerate(columns)]

    def stored_type(self, name: str, value: Array, batch_axes: int = 1) -> type:
        """The type in which an output for NumPy data is returned. Floats for each bin stay float32, to save room."""
        if value.dtype.kind == "f":
            return np.float64 if self.exact or name in self.in_units or value.ndim == batch_axes else np.float32
        return np.int8 if value.dtype == np.int8 else np.int64


def without_flagged_work(job: Job) -> Job:
    """The job whose kernel skips what it would leave to `where_flagged`, and marks those series as `DEFERRED`."""
    return replace(job, kernel=bind(_skipping_flagged_work, kernel=job.kernel))


def _skipping_flagged_work(backend: Primitives, *arrays: Array, kernel: Kernel) -> Fields:
    """Run the `kernel` with `where_flagged` switched off, and add the output `DEFERRED` for the flagged series."""
    flagged = [backend.xp.zeros(arrays[0].shape[-1], bool)]

    def skip(flags: Array, function: Callable[..., Array], otherwise: Array, *arrays: Array) -> Array:
        flagged.append(flags)
        return otherwise

    hasty: Any = copy.copy(backend)
    hasty.where_flagged = skip
    fields = kernel(hasty, *arrays)
    return fields | {DEFERRED: backend.xp.stack(flagged).any(0).astype("int8")}


def job_without_kernel(prepare: Callable[..., Any], outputs: type, size: int) -> Job:
    """A job whose first half does all the work, and returns a named tuple of the class `outputs`."""
    kernel = kernel_of(_as_fields, outputs)
    return Job(bind(_as_prepared, function=prepare), kernel, size, exact=True, kernel_size=1)


def _as_prepared(backend: Primitives, function: Callable[..., Any], **inputs: Array) -> Prepared:
    return Prepared.unscreened(backend, function(backend, **inputs))


def _as_fields(backend: Primitives, outputs: Any) -> Fields:
    return dict(outputs._asdict())


def packed(job: Job, inputs: Inputs) -> tuple[Job, list[Array]]:
    """The job and its arrays as `Backend.apply` takes them: by position, and each with the shape `(rows, *batch)`."""
    names, batch = sorted(inputs, key=lambda name: name == WANTED), next(iter(inputs.values())).batch
    packings = tuple((name, Packing.of(inputs[name])) for name in names)
    prepare = bind(_prepare_by_name, prepare=job.prepare, packings=packings, in_units=job.in_units)
    shared = tuple(inputs[name].shared for name in names)
    job = replace(job, prepare=prepare, sparse=WANTED in inputs, shared=shared, notice=None, reduction=None)
    return job, [packing.packed(inputs[name], batch) for name, packing in packings]


def _prepare_by_name(
    backend: Primitives,
    *columns: Array,
    prepare: Callable[..., Prepared],
    packings: tuple[tuple[str, Packing], ...],
    in_units: tuple[str, ...],
) -> Prepared:
    """The first half of a packed job: give the columns back their names and axes, and the outputs their unit."""
    inputs = {name: packing.unpacked(x) for (name, packing), x in zip(packings, columns, strict=True)}
    return prepare(backend, **inputs).with_units(in_units)
