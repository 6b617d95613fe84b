"""How the benchmarks measure time."""

import math
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import snjax
from snjax._run import thrift

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "test": snjax.test,
    'test(memory="auto")': partial(snjax.test, memory="auto"),
    "trend": snjax.trend,
    "shape": snjax.shape,
    "locate": snjax.locate,
    "segment": snjax.segment,
}


def seconds(
    *calls: Callable[[], object], repeats: int = 7, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """The median warm time of each call. They take turns, so that a noisy machine treats them alike."""
    times: list[list[float]] = [[] for _ in calls]
    with mock.patch.multiple(
        thrift, SAVED=math.inf, DEFERRED_SERIES=0
    ):  # what would be compiled in the end is so at once
        for _ in range(repeats + 1):
            for call, record in zip(calls, times, strict=True):
                start = clock()
                call()
                record.append(clock() - start)
    return [statistics.median(record[1:]) for record in times]


def in_new_process(code: str, repeats: int = 3) -> float:
    """The median of the number that the code prints."""
    runs = (subprocess.run([sys.executable, "-c", code], capture_output=True, check=True) for _ in range(repeats))
    return statistics.median(float(run.stdout) for run in runs)
