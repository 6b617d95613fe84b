"""Compilations and memory mappings over 2,000 lengths, on Linux: python benchmarks/lengths.py

One process runs them all, with JAX named so that nothing goes to NumPy.
"""

from pathlib import Path

import jax
import numpy as np

import snjax
from report import publish

LENGTHS = range(100, 2_100)

if __name__ == "__main__":
    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
    rng = np.random.default_rng(0)
    rows = []
    for name in ("test", "locate", "segment", "trend", "shape"):
        events.clear()
        most = 0
        for n in LENGTHS:
            getattr(snjax, name)(rng.standard_normal(n) + 3 * (np.arange(n) > n // 3), backend="jax")
            if n % 20 == 0:
                most = max(most, Path("/proc/self/maps").read_text().count("\n"))
        compiled = sum("backend_compile" in event for event in events)
        rows.append([f"`{name}`", compiled, f"{most:,}"])
    publish("compilations", ["Function", "Compilations", "Most memory mappings"], rows)
