"""A backend: the primitives, and how a job is laid out in tiles and compiled."""

import os
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from snjax._core.arrays import Array, Fields
from snjax._core.job import Job
from snjax._core.primitives import Primitives
from snjax._run.tiles import map_tiles

_Result = TypeVar("_Result")

MOST_THREADS = 8  # beyond this they queue for the interpreter, and each holds a tile


class Backend(Primitives):
    """Runs the statistics. As it stands it is plain NumPy, and a subclass overrides what it does better.

    In every method, time runs down axis 0 and the series stand side by side.

    Attributes:
        xp: The array namespace, with NumPy's functions.
        tile_values: How many values of a kernel's largest array make one tile.
    """

    xp: Any = np
    tile_values: int = 2**17

    @property
    def host(self) -> "Backend":
        """The backend that reads NumPy data for this one."""
        return self if self.xp is np else Backend()

    @property
    def threads(self) -> int:
        """How many tiles to work on at once."""
        if threading.current_thread() is not threading.main_thread():
            return 1  # dask, or the caller's own pool, already keeps the cores busy
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        # A thread idles while another library has its tile. NumPy's would only wait for each other.
        return min(cores if self.xp is np else cores + -(-cores // 2), MOST_THREADS)

    def call(self, function: Callable[[Any], _Result], x: Any, axis: int) -> _Result:
        """A whole call of a public function on the caller's data, for a backend to change its settings or its form."""
        return function(x)

    def apply(self, job: Job, *arrays: Array) -> Fields:
        """Run a job on every series of arrays shaped `(rows, *batch)`, a tile at a time. The rows mostly count time."""
        return map_tiles(job, self, arrays)

    def compile(self, job: Job, lanes: int) -> Callable[..., Fields]:
        """The job's kernel as a function of NumPy tiles of at most `lanes` series. Threads may share it."""
        kernel = partial(job.kernel, self)
        return lambda *tile: kernel(*(self.xp.asarray(x, float if x.dtype.kind == "f" else None) for x in tile))
