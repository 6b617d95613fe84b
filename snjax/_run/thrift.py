"""Unless the caller names a backend, stay on NumPy until the work done and in hand has paid for a compilation.

Most users make one call, which NumPy often finishes before a compiler would have. So a job starts on NumPy, which times
its first tiles. If the rest of them, with any earlier calls of the same kernel, would take longer than compiling, the
job starts again on the default backend, and stays there.

Work that a job defers, such as the search for several changes, has an account of its own, and is compiled only once it
has paid for that too.
"""

import copy
import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from snjax._core.arrays import Array, Fields
from snjax._core.job import Job, bind
from snjax._run.backend import Backend
from snjax._run.choose import choose

LITTLE_WORK = 2**17
"""Work on up to so many values of a job's largest array always stays on NumPy, which needs some tens of
milliseconds."""

SECONDS_PER_VALUE, DOUBT = 3e-7, 3
"""NumPy takes about so long for each such value, to within this factor. The guess serves where no tile can be timed."""

SAVED = 0.8
"""The share of NumPy's time that a compiled kernel saves."""

DEFERRED_SERIES = 40_000
"""NumPy takes as long over the deferred work of so many series as a compiler takes over its code."""

FEWEST_TIMED = 4
"""Fewer series than this make too few tiles to be timed."""

_spent: dict[int, float] = {}
"""The seconds that NumPy has spent on each kernel in this process. They are infinite once it has been compiled."""


_deferred: Counter[int] = Counter()
"""How many series each kernel has deferred in this process."""


class _CompilingPays(Exception):
    pass


def for_lazy_work(job: Job, series: int) -> str | None:
    """The backend for a dask graph, whose tasks must all take the same one. None stands for the default."""
    if _work(job, series) <= LITTLE_WORK:
        return "numpy"
    key = _key(job)
    _spent[key] = _spent.get(key, 0) + _work(job, series) * SECONDS_PER_VALUE
    return "numpy" if _spent[key] < job.compile_seconds / SAVED else None


def thriftily(job: Job, series: int, run: Callable[[Job, Any], Fields]) -> Fields:
    """The outputs of `run(job, backend)` for so many series in memory, on whichever backend is through sooner."""
    if _work(job, series) <= LITTLE_WORK:
        return run(job, "numpy")
    key, guess = _key(job), _work(job, series) * SECONDS_PER_VALUE
    allowed = job.compile_seconds / SAVED - _spent.get(key, 0)
    if guess < allowed * (DOUBT if series >= FEWEST_TIMED else 1):
        times: list[tuple[int, float]] = []
        backend = _timing(choose("numpy"), series, allowed, times)
        try:
            fields = run(job, backend)
        except _CompilingPays:
            job = replace(job, notice=None)  # the warnings have been given
        else:
            _spent[key] = _spent.get(key, 0) + sum(seconds for _, seconds in times) / backend.threads
            return fields
    _spent[key] = math.inf
    return run(replace(job, pays=bind(_has_paid, key=key)), None)


def _has_paid(series: int, key: int) -> bool:
    """Whether these deferred series, with those of earlier calls, pay for compiling the whole kernel."""
    _deferred[key] += series
    return _deferred[key] > DEFERRED_SERIES


def _timing(numpy: Backend, series: int, allowed: float, times: list[tuple[int, float]]) -> Backend:
    """That backend, which notes the series and the seconds of each tile, and gives up if the job would take too long.

    The first tile does not count towards that, since it also builds tables and imports modules.
    """
    threads = numpy.threads

    def compile(job: Job, lanes: int) -> Callable[..., Fields]:
        kernel = numpy.compile(job, lanes)
        if times:  # this is the deferred work
            return kernel

        def timed(*tile: Array) -> Fields:
            done, seconds = (sum(each[i] for each in times[1:]) for i in (0, 1))
            if done and seconds * (series / done - 1) / threads > allowed:
                raise _CompilingPays
            start, fields = time.perf_counter(), kernel(*tile)
            times.append((tile[0].shape[-1], time.perf_counter() - start))
            return fields

        return timed

    timing: Any = copy.copy(numpy)
    timing.compile = compile
    return timing


def _work(job: Job, series: int) -> int:
    return series * (job.kernel_size or job.size)


def _key(job: Job) -> int:
    return hash((job.kernel, job.size))
