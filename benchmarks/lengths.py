"""Compilations and memory mappings over 2,000 lengths, on Linux: python benchmarks/lengths.py [FUNCTION...]

One process runs them all, with JAX named so that nothing goes to NumPy. The table stands in docs/speed.md.
"""

import sys
import time
from pathlib import Path

import jax
import numpy as np

import snjax

LENGTHS = range(100, 2_100)

if __name__ == "__main__":
    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
    rng = np.random.default_rng(0)
    print("| Function | Compilations | Seconds | Most memory mappings |\n|---|---|---|---|")
    for name in sys.argv[1:] or ("test", "locate", "segment", "trend", "shape"):
        events.clear()
        start, most = time.perf_counter(), 0
        for n in LENGTHS:
            getattr(snjax, name)(rng.standard_normal(n) + 3 * (np.arange(n) > n // 3), backend="jax")
            if n % 20 == 0:
                most = max(most, Path("/proc/self/maps").read_text().count("\n"))
        compiled = sum("backend_compile" in event for event in events)
        print(f"| `{name}` | {compiled} | {time.perf_counter() - start:.0f} | {most:,} |", flush=True)
