"""The first call in a new process, on each backend and by default, in about four minutes.

Run it as: python benchmarks/first_call.py
"""

from report import publish
from timing import in_new_process

CODE = """
import time, warnings, numpy as np, snjax
warnings.simplefilter("ignore")
x = np.random.default_rng(0).standard_normal((70, {cells}), "float32")
x[35:, ::4] += 2
start = time.perf_counter()
snjax.{function}(x, 0, memory="auto", backend={backend!r})
print(time.perf_counter() - start)
"""

SIZES = {
    "test": (2_000, 100_000, 400_000),
    "trend": (2_000, 100_000, 400_000),
    "shape": (2_000, 10_000),
    "locate": (2_000, 100_000),
    "segment": (2_000, 40_000),
}
"""Numbers of cells on either side of the size at which compiling begins to pay."""


def row(function: str, cells: int) -> list[str]:
    codes = (CODE.format(function=function, cells=cells, backend=backend) for backend in ("numpy", "jax", None))
    *named, default = (in_new_process(code, 1) for code in codes)
    return [
        f"`{function}`",
        f"{cells:,}",
        *(f"{each:.1f}" for each in (*named, default)),
        f"{default / min(named):.1f}",
    ]


if __name__ == "__main__":
    rows = (row(function, cells) for function, sizes in SIZES.items() for cells in sizes)
    publish("first call", ["Function", "Cells", "NumPy", "JAX", "By default", "Over the faster one"], rows)
