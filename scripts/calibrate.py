"""Regenerate the null distribution of the calibrated test: python scripts/calibrate.py

Run it after any change to the statistic. It takes a few minutes, and the same seed gives the same table.
"""

import argparse
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from snjax._run.backend import Backend
from snjax._stats.cusum.statistic import cusum
from snjax._stats.preprocessing.bins import Bins
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax.backend import Array
from snjax_jax import JaxBackend
from snjax_jax._compiler import tuned_jit

TABLE = Path(__file__).parents[1] / "snjax" / "_stats" / "cusum" / "null_distribution.json"
COUNTS = [*range(MIN_LENGTH, 20), 20, 22, 24, 28, 32, 36, 40, 48, 56, 64, 80, 100, 128, 160, 200, 272]
TAIL = [0.999, 0.99, 0.95, 0.85, 0.7, 0.5, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 3e-3, 1e-3, 3e-4]
MEASURED = [(null, measure) for measure in ("statistic", "area") for null in ("constant", "zero")]
LANES = 1024


def statistics(backend: Backend, noise: Array) -> list[Array]:
    xp = backend.xp
    one = xp.ones(LANES)
    bins = Bins(noise, xp.ones_like(noise), xp.full(LANES, len(noise)), 0 * one, one, *[0 * one] * 3)
    return [getattr(cusum(backend, bins, null), measure) for null, measure in MEASURED]


def rows(backend: Backend, count: int, runs: int, seed: int) -> list[list[float]]:
    """The table's row for each null hypothesis and measure."""
    rng = np.random.default_rng([seed, count])
    tiles = (rng.standard_normal((count, LANES), "float32") for _ in range(runs // LANES))
    samples = np.hstack([np.array(tuned_jit(statistics, 1)(backend, tile)) for tile in tiles])
    return [row(count, sample) for sample in samples]


def row(count: int, sample: Array) -> list[float]:
    quantiles = np.quantile(sample, 1 - np.array(TAIL))
    # Hill's estimate of a power tail. The true tail steepens further out, so the fit errs on the safe side.
    exponent = 1 / np.log(sample[sample > quantiles[-1]] / quantiles[-1]).mean()
    return [count, *(float(f"{value:.5g}") for value in (*quantiles, exponent))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2**20)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    backend = JaxBackend()
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda count: rows(backend, count, args.runs, args.seed), COUNTS))
    table = {"seed": args.seed, "runs": args.runs, "tail_probabilities": TAIL}
    table |= dict(zip(map(" ".join, MEASURED), zip(*found, strict=True), strict=True))
    TABLE.write_text(json.dumps(table).replace("], ", "],\n").replace("[[", "[\n[") + "\n")


if __name__ == "__main__":
    main()
