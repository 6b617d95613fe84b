"""Level and power with replicates whose responses differ, beside a t-test: python benchmarks/members.py"""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.stats import ttest_1samp

import snjax
from report import percent, publish
from snjax.backend import Array

RUNS, LENGTH, MEMBERS = 1000, 80, (2, 3, 6, 20)
SPREADS, SHARED = (0, 2, 5, 100), (3, 4, 8)


def unit(shape: Array) -> Array:
    """The shape, centred and scaled so that its size in white noise has a standard error of one."""
    return (shape - shape.mean()) / np.linalg.norm(shape - shape.mean())


LINE, STEP = unit(np.arange(LENGTH)), unit(np.arange(LENGTH) >= 50)
OPTIONS: dict[str, Any] = {"replicates": 1, "backend": "numpy"}


def excludes_zero(x: Array) -> Array:
    found = snjax.locate(x, **OPTIONS)
    return (found.shift_lower > 0) | (found.shift_upper < 0)


CLAIMS: dict[str, Callable[[Array], Array]] = {
    "t-test of the slopes": lambda x: ttest_1samp(x @ LINE, 0, axis=1).pvalue <= 0.05,
    "`trend`": lambda x: snjax.trend(x, **OPTIONS).reject,
    "`test`": lambda x: snjax.test(x, **OPTIONS).reject,
    "`onset`": lambda x: snjax.onset(x, baseline=slice(20), **OPTIONS).reject,
    "`locate`'s shift": excludes_zero,
}


def rows() -> Iterator[list[str]]:
    rng, names = np.random.default_rng(0), list(CLAIMS)
    draws = [(rng.standard_normal((RUNS, k, LENGTH)), rng.standard_normal((RUNS, k, 1))) for k in MEMBERS]

    def rates(name: str, cases: Iterator[Array]) -> str:
        return " / ".join(percent(CLAIMS[name](x).mean(), 0) for x in cases)

    for kind, shape, chosen in [("own slopes", LINE, names[:3]), ("own steps", STEP, names[2:])]:
        for name in chosen:
            yield [f"{kind}: {name}", *(rates(name, (e + s * own * shape for s in SPREADS)) for e, own in draws)]
    for name in names[:3]:
        yield [f"found: {name}", *(rates(name, (e + z * LINE / e.shape[1] ** 0.5 for z in SHARED)) for e, _ in draws)]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the replicates are too few")
    publish("own responses", ["Members", *map(str, MEMBERS)], rows())
