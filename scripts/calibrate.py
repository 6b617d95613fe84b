"""Regenerate the null law of the calibrated test: python scripts/calibrate.py

Run it after any change to the statistic. It takes a few minutes, and the same seed gives the same table.
"""

import argparse
import json
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from snjax._stats.cells import MOST_CELLS, Cells
from snjax._stats.cusum import cusum
from snjax._stats.reading import LEAST
from snjax._types import Array
from snjax_jax import JaxBackend

TABLE = Path(__file__).parents[1] / "snjax" / "_stats" / "calibrated_law.json"
COUNTS = [*range(LEAST, 20), 20, 22, 24, 28, 32, 36, 40, 48, 56, 64, 80, 100, 128, 160, 200, MOST_CELLS]
TAIL = [0.999, 0.99, 0.95, 0.85, 0.7, 0.5, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 3e-3, 1e-3, 3e-4]
LANES = 1024


@partial(jax.jit, static_argnums=(0, 1, 2))
def statistics(backend: JaxBackend, null: str, count: int, key: Array) -> Array:
    noise, one = jax.random.normal(key, (count, LANES)), jnp.ones(LANES)
    return cusum(backend, Cells(noise, jnp.ones_like(noise), jnp.full(LANES, count), 0 * one, one), null).statistic


def row(backend: JaxBackend, null: str, count: int, runs: int, seed: int) -> list[float]:
    keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), count), runs // LANES)
    sample = np.concatenate([statistics(backend, null, count, key) for key in keys])
    quantiles = np.quantile(sample, 1 - np.array(TAIL))
    # Hill's estimate of a power tail. The true tail steepens further out, so the fit errs on the safe side.
    exponent = 1 / np.log(sample[sample > quantiles[-1]] / quantiles[-1]).mean()
    return [count, *(float(f"{value:.5g}") for value in (*quantiles, exponent))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2**21)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    backend = JaxBackend()
    table = {"seed": args.seed, "runs": args.runs, "tail_probabilities": TAIL}
    for null in ("constant", "zero"):
        table[null] = [row(backend, null, count, args.runs, args.seed) for count in COUNTS]
    TABLE.write_text(json.dumps(table).replace("], ", "],\n").replace("[[", "[\n[") + "\n")


if __name__ == "__main__":
    main()
