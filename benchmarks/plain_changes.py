"""Whether `test` finds a plain change of any shape, in about a minute: python benchmarks/plain_changes.py DATA"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

import random_means
import snjax
from control_runs import LENGTHS, REGIONS, control_runs, power_law, windows
from report import data_folder, percent, publish
from snjax.backend import Array

MEMORIES = ("auto", "short", "long")
rng = np.random.default_rng(0)


def rate(x: Array, digits: int = 0, **options: Any) -> str:
    return percent(snjax.test(x, backend="numpy", **options).reject.mean(), digits)


def autoregressive(r: float, runs: int, n: int) -> Array:
    """With a variance of one."""
    return np.asarray(signal.lfilter([(1 - r**2) ** 0.5], [1, -r], rng.standard_normal((runs, n + 100)))[:, 100:])


def by_noise_model(folder: Path, runs: int = 1000) -> Iterator[list[str]]:
    """One to five changes in the land regions. The second replicate's noise is from the start of the control."""
    for n, sizes in ((70, (2, 3, 5, 10, 100)), (150, (2, 3, 5, 10))):
        noise, control = windows(control_runs(folder, "land"), n)
        chosen, means = rng.permutation(len(noise))[:runs], random_means.draw(rng, random_means.pieces, runs, n)
        noise, control = (each[chosen] / noise[chosen].std(1, keepdims=True) for each in (noise, control))
        for size in sizes:
            x = noise + size * means
            pair = np.stack([x, control[:, :n] + size * means], 1)
            rates = [*(rate(x, memory=memory) for memory in MEMORIES), rate(x, control=control)]
            yield [f"n = {n}, size {size}", *rates, rate(pair, replicates=1)]


def by_shape(runs: int = 200) -> Iterator[list[str]]:
    for shape in random_means.SHAPES:
        cells = []
        for n in (20, 40, 100, 2000):
            noise, means = autoregressive(0.3, runs, n), random_means.draw(rng, shape, runs, n)
            cells.append(" / ".join(rate(noise + size * means, memory="auto") for size in (3, 10, 1000)))
        yield [shape.__name__.replace("_", " ").replace("gaussian", "Gaussian"), *cells]


def false_alarms(folder: Path, runs: int = 2000) -> Iterator[list[str]]:
    for name, place in (("control runs", folder), ("other models' control runs", folder / "held-out")):
        for regions in REGIONS:
            every = control_runs(place, regions)
            yield [f"{name}, {regions}", *(rate(windows(every, n)[0], 1, memory="auto") for n in LENGTHS)]

    def simulated(n: int) -> dict[str, Array]:
        white, persistent = rng.standard_normal((runs, n)), autoregressive(0.5, runs, n)
        return {
            "1/f": power_law(1, runs, n),
            "AR(1), 0.9": autoregressive(0.9, runs, n),
            "AR(1), 0.5, from Student's t with 3 degrees": signal.lfilter([1], [1, -0.5], rng.standard_t(3, (runs, n))),
            "5 times as loud in the last tenth": white * np.where(np.arange(n) >= 0.9 * n, 5, 1),
            "counts with a mean of 0.1": rng.poisson(0.1, (runs, n)),
            "dry spells: AR(1), 0.5, cut off at 0.5": np.maximum(persistent, 0.5),
            "whether AR(1), 0.5, is above zero": persistent > 0,
            "a random walk": white.cumsum(1),
        }

    noises = [simulated(n) for n in LENGTHS]
    for name in noises[0]:
        yield [name, *(rate(each[name].astype(float), 1, memory="auto") for each in noises)]


if __name__ == "__main__":
    data = data_folder(__doc__)
    warnings.simplefilter("ignore", UserWarning)  # hints at cycles and at smoothing, which the means provoke
    publish("noise models", ["Random pieces", *MEMORIES, "control", "2 replicates"], by_noise_model(data))
    publish("shapes", ["Shape", "n = 20", "40", "100", "2,000"], by_shape())
    publish("false alarms", ["Noise", *(f"n = {n}" for n in LENGTHS)], false_alarms(data))
