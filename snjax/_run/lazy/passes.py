"""Build a dask graph of passes over data that is chunked along time. Each step acts on every block of series."""

import copy
import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from snjax._core.inputs import Input
from snjax._run.lazy.parts import as_columns, cut
from snjax._run.lazy.whole import MOST_BYTES, Block, Chunks, chunk_keys, in_blocks, joined

FAN_IN, MOST_PARTS = 8, 32
"""A task merges the results of FAN_IN chunks, until at most MOST_PARTS results are left for a block."""

MOST_SERIES = 2**15
"""The most series in a region, which is the part of a block that one task finishes. A chunk often spans the whole grid,
and its bins for all time would not fit a worker."""

Keys: TypeAlias = dict[Block, Any]
"""For each block or region of series, the key of a result, or a list of keys in the order of time."""


class Source(NamedTuple):
    """A dask array that passes read, with time as its first axis.

    Attributes:
        own_axes: The number of its axes that come before the batch.
        runs: For each task of a pass, the position of its first step, and the numbers of its chunks along time.
    """

    x: Any
    own_axes: int
    runs: list[tuple[int, list[int]]]

    def chunk(self, numbers: list[int], block: Block) -> Any:
        """The task that gives the chunks with these numbers as one array, with a column for each member of a series."""
        along_members = map(range, self.x.numblocks[1 : self.own_axes])
        return (as_columns, (joined, chunk_keys(self.x, [numbers, *along_members], block)), self.own_axes)


class Passes:
    """A dask graph under construction, to which each method adds tasks. The batch of its arrays has these `chunks`."""

    def __init__(self, name: str, chunks: Chunks) -> None:
        self.name, self.chunks, self.numbers = name, chunks, itertools.count()
        self.layer: dict[Any, Any] = {}
        self.sources: list[Any] = []

    def source(self, given: Input, least_steps: int = 1, steps: int = -1) -> Source:
        """Make an input into a `Source` that passes can read. If it is in memory, it is cut into chunks of `steps`.

        A task takes neighbouring chunks until it has `least_steps`, as far as they fit its memory.
        """
        x, position = in_blocks(given, self.chunks, steps), 0
        most_steps = MOST_BYTES // (math.prod(x.chunksize[1:]) * x.itemsize)
        runs: list[tuple[int, list[int]]] = []
        for number, size in enumerate(x.chunks[0]):
            if runs and size and (steps := position - runs[-1][0]) < least_steps and steps + size <= most_steps:
                runs[-1][1].append(number)
            elif size:
                runs.append((position, [number]))
            position += size
        return Source(x, len(given.axes), runs)

    def columns(self, given: Input) -> Keys:
        """Add a task for each block that gives a small input without time, with a column for each series."""
        import dask.array

        x: Any = given.values
        if given.shared:
            batch = tuple(map(sum, self.chunks))
            x = dask.array.broadcast_to(x[:, *[None] * len(batch)], (len(x), *batch), (len(x), *self.chunks))
        self.sources.append(x := in_blocks(Input(x, given.axes), self.chunks))
        return self.once(as_columns, {block: (x.name, 0, *block) for block in np.ndindex(*map(len, self.chunks))})

    def read(self, function: Callable[..., Any], source: Source, *given: Keys, skipped: range = range(0)) -> Keys:
        """Add a pass that calls `function(position, chunk, *given)` on each chunk, unless it begins in `skipped`.

        Where one of the `given` results is a list, each chunk gets its own entry of it.
        """
        self.sources.append(source.x)
        runs = [(i, *run) for i, run in enumerate(source.runs) if run[0] not in skipped]

        def tasks(block: Block) -> Iterator[Any]:
            for i, position, numbers in runs:
                own = (each[block][i] if isinstance(each[block], list) else each[block] for each in given)
                yield (function, position, source.chunk(numbers, block), *own)

        return self._add(function, {block: list(tasks(block)) for block in np.ndindex(*map(len, self.chunks))})

    def after(self, done: Keys, source: Source) -> Source:
        """The `source`, arranged to be read anew once the results `done` are there.

        Otherwise dask would hold the data in memory from one pass to the next.
        """
        from dask.delayed import Delayed
        from dask.graph_manipulation import bind
        from dask.highlevelgraph import HighLevelGraph

        name = f"barrier-{next(self.numbers)}-{self.name}"
        self.layer[name] = (len, list(self.each(_nothing, done).values()))
        barrier = Delayed(name, HighLevelGraph.from_collections(name, self.layer, self.sources))
        self.layer, self.sources = {}, [*self.sources, barrier]
        return source._replace(x=bind(source.x, barrier, seed=name))

    def once(self, function: Callable[..., Any], *given: Keys) -> Keys:
        """Add a task that calls `function(*given)`, for each block or region."""
        keys = self._add(function, {block: [(function, *(each[block] for each in given))] for block in given[0]})
        return {block: key for block, (key,) in keys.items()}

    def each(self, function: Callable[[Any], Any], parts: Keys) -> Keys:
        """Add a task that calls `function(part)`, for each of these results."""
        if not isinstance(next(iter(parts.values())), list):
            return self.once(function, parts)
        return self._add(function, {block: [(function, key) for key in keys] for block, keys in parts.items()})

    def thinned(self, merge: Callable[[list[Any]], Any], parts: Keys, most: int = MOST_PARTS) -> Keys:
        """Merge neighbouring results in a tree, until at most so many are left for each block."""
        while (count := len(next(iter(parts.values())))) > most:
            starts = range(0, count, FAN_IN)
            parts = self._add(
                merge, {at: [(merge, keys[i : i + FAN_IN]) for i in starts] for at, keys in parts.items()}
            )
        return parts

    def merged(self, merge: Callable[[list[Any]], Any], parts: Keys) -> Keys:
        """Merge all the results of each block into one."""
        return {block: key for block, (key,) in self.thinned(merge, parts, 1).items()}

    def from_the_end(self, add: Callable[[Any, Any], Any], parts: Keys) -> Keys:
        """Add up the results backwards in time. Each entry covers its chunk and all later ones, and None follows."""
        name = self._name_for(add)
        found = {block: [*((name, i, *block) for i in range(len(keys))), None] for block, keys in parts.items()}
        for block, keys in parts.items():
            self.layer.update({found[block][i]: (add, key, found[block][i + 1]) for i, key in enumerate(keys)})
        return found

    def by_region(self, parts: Keys) -> Keys:
        """Cut the results for each block into those for its regions."""
        tasks = {}
        for block, keys in parts.items():
            for region, series, count in self._regions(block):
                part = partial(_copied_part, series=series, count=count)
                tasks[region] = [(part, key) for key in (keys if isinstance(keys, list) else [keys])]
        found = self._add(cut, tasks)
        return found if isinstance(keys, list) else {region: key for region, (key,) in found.items()}

    def by_block(self, parts: Keys) -> Keys:
        """For each block, the list of the results for its regions."""
        blocks = np.ndindex(*map(len, self.chunks))
        return {block: [parts[region] for region, _, _ in self._regions(block)] for block in blocks}

    @property
    def region_chunks(self) -> Chunks:
        """The chunks of the batch once its blocks are cut into regions."""
        return tuple(tuple(size for cuts in axis for _, size in cuts) for axis in _splits(self.chunks))

    def _regions(self, block: Block) -> Iterator[tuple[Block, slice, int]]:
        """The index of each region of a block, its series, and the number of the block's series."""
        cuts = [axis[number] for axis, number in zip(_splits(self.chunks), block, strict=True)]
        done, count = 0, math.prod(sizes[number] for sizes, number in zip(self.chunks, block, strict=True))
        for each in itertools.product(*cuts):
            size = math.prod(size for _, size in each)
            yield tuple(number for number, _ in each), slice(done, done := done + size), count

    def _name_for(self, function: Callable[..., Any]) -> str:
        function = function.func if isinstance(function, partial) else function
        return f"{getattr(function, '__name__', 'item').strip('_')}-{next(self.numbers)}-{self.name}"

    def _add(self, function: Callable[..., Any], tasks: dict[Block, list[Any]]) -> Keys:
        """Add each block's `tasks` to the graph, under a new name that is taken from `function`. Returns their keys."""
        name = self._name_for(function)
        keys = {block: [(name, i, *block) for i in range(len(each))] for block, each in tasks.items()}
        for block, each in tasks.items():
            self.layer.update(zip(keys[block], each, strict=True))
        return keys


def _nothing(_: Any) -> None:
    """Wait for a result and return nothing, so that the result need not be sent to another worker."""


def _copied_part(record: Any, series: slice, count: int) -> Any:
    """The part of a record for these series. It is copied, since a view would keep the whole block in memory."""
    return record if series == slice(0, count) else copy.deepcopy(cut(record, series, count))


def _splits(chunks: Chunks) -> list[list[list[tuple[int, int]]]]:
    """For each chunk of each batch axis, the numbers and sizes of the smaller chunks that it is cut into.

    An axis is cut only if those before it are cut into single rows, so each region is one run of the flattened block.
    """
    splits = []
    for axis, sizes in enumerate(chunks):
        step = max(1, MOST_SERIES // math.prod(max(later) for later in chunks[axis + 1 :]))
        numbers = itertools.count()
        splits.append([[(next(numbers), min(step, size - i)) for i in range(0, size, step)] for size in sizes])
    return splits
