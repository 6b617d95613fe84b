"""The route for the default test on data chunked along time: each chunk shrinks to its bin sums at once.

A series' bins lie on its own span, so a survey comes first. Without a period it covers only the two ends of the
axis, and the few series that begin or end further in are kept whole.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from dask.delayed import Delayed
from dask.graph_manipulation import bind as read_after
from dask.highlevelgraph import HighLevelGraph

from snjax._core.job import Job
from snjax._run.choose import BackendChoice
from snjax._run.lazy.whole import Tasks
from snjax._run.pieces import Piece, Plan, Stream, merge_pieces, merge_surveys, streams

FAN_IN = 8
END_SHARE = 0.02
MOST_SERIES = 2**15
"""In one final task. A chunk often spans the whole grid, and its bins for all time would not fit a worker."""


def suits(job: Job, x: Any) -> bool:
    return streams(job, x) and x.numblocks[0] > 1


def tasks(name: str, job: Job, backend: BackendChoice, x: Any) -> Tasks:
    stream = Stream(job, len(x), backend)
    if any(0 in sizes for sizes in x.chunks[1:]):
        x = x.rechunk((x.chunks[0], *(tuple(filter(None, sizes)) for sizes in x.chunks[1:])))
    edges = np.cumsum((0, *x.chunks[0])).tolist()
    starts = [(i, edges[i]) for i, size in enumerate(x.chunks[0]) if size]
    blocks = list(np.ndindex(x.numblocks[1:]))
    inner = [edge for edge in edges if END_SHARE <= edge / len(x) <= 1 - END_SHARE and not stream.options.period]
    unseen = range(inner[0], inner[-1]) if inner else range(0)

    layer: dict[Any, Any] = {}
    sources, plans = [x], {}
    for block in blocks:
        surveys = [(stream.survey, start, (x.name, i, *block)) for i, start in starts if start not in unseen]
        (survey,) = _merged(layer, f"survey-{name}", block, surveys, merge_surveys, 1)
        (plans[block],) = _add(layer, f"plan-{name}", block, [(partial(stream.plan, unseen), survey)])
    if stream.options.period:
        # The survey took in all the data, which is read a second time rather than held.
        layer[f"plans-{name}"] = (len, list(plans.values()))
        known = Delayed(f"plans-{name}", HighLevelGraph.from_collections(f"plans-{name}", layer, [x]))
        x = read_after(x, known, seed=name)
        layer, sources = {}, [x, known]

    splits = _splits(x.chunks[1:])
    for block in blocks:
        pieces = [(stream.piece, start, (x.name, i, *block), plans[block]) for i, start in starts]
        parts = _merged(layer, f"bins-{name}", block, pieces, merge_pieces, 32)
        for index, shape, series in _regions([splits[axis][number] for axis, number in enumerate(block)]):
            cuts = [(partial(Piece.of, series=series), part) for part in parts]
            *own, plan = _add(layer, f"part-{name}", index, [*cuts, (partial(Plan.of, series=series), plans[block])])
            layer[name, *index] = (partial(stream.finish, shape), own, plan)
    return Tasks(layer, sources, tuple(tuple(size for cuts in axis for _, size in cuts) for axis in splits))


def _add(layer: dict[Any, Any], name: str, block: tuple[int, ...], work: list[Any]) -> list[Any]:
    keys = [(name, number, *block) for number in range(len(work))]
    layer.update(zip(keys, work, strict=True))
    return keys


def _merged(
    layer: dict[Any, Any], name: str, block: tuple[int, ...], work: list[Any], merge: Callable[..., Any], most: int
) -> list[Any]:
    """Add the work, and merge neighbouring results in a tree until at most `most` are left."""
    parts = _add(layer, name, block, work)
    while len(parts) > most:
        name = f"merged-{name}"
        parts = _add(layer, name, block, [(merge, parts[i : i + FAN_IN]) for i in range(0, len(parts), FAN_IN)])
    return parts


def _splits(chunks: tuple[tuple[int, ...], ...]) -> list[list[list[tuple[int, int]]]]:
    """For each chunk of each batch axis, the numbers and sizes of the smaller chunks that it is cut into.

    An axis is cut only if those before it are cut into single rows, so each part is one run of the flattened block.
    """
    splits = []
    for axis, sizes in enumerate(chunks):
        step = max(1, MOST_SERIES // math.prod(max(later) for later in chunks[axis + 1 :]))
        numbers = itertools.count()
        splits.append([[(next(numbers), min(step, size - i)) for i in range(0, size, step)] for size in sizes])
    return splits


def _regions(cuts: list[list[tuple[int, int]]]) -> Iterator[tuple[tuple[int, ...], tuple[int, ...], slice]]:
    """The index and shape of each part of a block, and its series."""
    done = 0
    for cut in itertools.product(*cuts):
        shape = tuple(size for _, size in cut)
        yield tuple(number for number, _ in cut), shape, slice(done, done := done + math.prod(shape))
