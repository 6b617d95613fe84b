"""`locate`, `segment` and `shape` under each description of the noise: python benchmarks/described_noise.py DATA"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

import snjax
from control_runs import control_runs, power_law, windows
from report import data_folder, publish
from snjax.backend import Array

HEADS = ("short", "auto", "long", "control", "replicates")
MEMBERS = 3


class Noise(NamedTuple):
    """Series of standard deviation one without a change; a control for each; and members whose mean is such noise."""

    x: Array
    control: Array
    members: Array

    @classmethod
    def of(cls, x: Array, control: Array, members: Array) -> "Noise":
        return cls(x / x.std(-1, keepdims=True), control, members / members.mean(0).std(-1, keepdims=True))

    @classmethod
    def pink(cls, runs: int, n: int) -> "Noise":
        members = power_law(1, MEMBERS * runs, n).reshape(MEMBERS, runs, n)
        return cls.of(power_law(1, runs, n), power_law(1, runs, 3 * n), members)

    @classmethod
    def autoregressive(cls, coefficient: float, runs: int, n: int) -> "Noise":
        shocks = np.random.default_rng(0).standard_normal((2 + MEMBERS, runs, 4 * n))
        x = lfilter([1], [1, -coefficient], shocks)[..., n:]
        return cls.of(x[0, :, :n], x[1], x[2:, :, :n])

    @classmethod
    def of_control_runs(cls, folder: Path, regions: str, n: int) -> "Noise":
        """The members are stretches of one run, 150 years apart."""
        runs = control_runs(folder, regions)
        return cls.of(*windows(runs, n), runs.reshape(-1, MEMBERS, 150)[..., :n].transpose(1, 0, 2))

    def results(self, function: Any, mean: Array | float = 0.0) -> list[Any]:
        """The function's result with this mean added, under each of the `HEADS`."""
        described: list[dict[str, Any]] = [{}, {"memory": "auto"}, {"memory": "long"}, {"control": self.control}]
        found = [function(self.x + mean, **keywords) for keywords in described]
        return [*found, function(self.members + mean, replicates=0)]

    def step(self, share: float, height: float) -> tuple[int, Array]:
        at = round(share * self.x.shape[1])
        return at, height * (np.arange(self.x.shape[1]) >= at)


def coverage(noise: Noise, share: float, height: float) -> list[tuple[float, float]]:
    """How often the 95% interval covers the step, in percent, and its median width."""
    at, mean = noise.step(share, height)
    found = noise.results(snjax.locate, mean)
    return [(100 * np.mean((f.lower <= at) & (at <= f.upper)), np.median(f.upper - f.lower)) for f in found]


def shift_coverage(noise: Noise, height: float) -> list[tuple[float, float]]:
    """How often the 95% interval of the shift covers that of a step at 30%, in percent, and its median width."""
    bounds = [(f.shift_lower, f.shift_upper) for f in noise.results(snjax.locate, noise.step(0.3, height)[1])]
    return [(100 * np.mean((low <= height) & (height <= high)), np.median(high - low)) for low, high in bounds]


def false_changes(noise: Noise, height: float) -> list[float]:
    """How often `segment` reports more changes than there are, in percent."""
    return [100 * np.mean(f.n_changes > bool(height)) for f in noise.results(snjax.segment, noise.step(0.5, height)[1])]


def sure_and_wrong(noise: Noise) -> list[float]:
    """How often `shape` gives a wrong shape more than 90%, in percent, for a step, a trend and a bend of 1.5."""
    t = np.linspace(0, 1, noise.x.shape[1])
    means = {"step": t > 0.5, "trend": t, "bend": np.maximum(2 * t - 1, 0)}
    wrong = [
        [np.mean(np.max([getattr(f, other) for other in means if other != name], 0) > 0.9) for f in found]
        for name, mean in means.items()
        for found in [noise.results(snjax.shape, 1.5 * mean)]
    ]
    return list(100 * np.mean(wrong, 0))


def interval_rows(noises: dict[str, Noise]) -> Iterator[list[str]]:
    for name, noise in noises.items():
        for share, height in ((0.5, 1), (0.2, 1), (0.5, 4)):
            found = coverage(noise, share, height)
            yield [name, f"{height} at {share:.0%}", *(f"{covered:.0f} ({width:.0f})" for covered, width in found)]


def shift_rows(noises: dict[str, Noise]) -> Iterator[list[str]]:
    for name, noise in noises.items():
        for height in (0, 0.5, 1, 2, 5):
            found = shift_coverage(noise, height)
            yield [name, str(height), *(f"{covered:.0f} ({width:.1f})" for covered, width in found)]


def segment_rows(noises: dict[str, Noise]) -> Iterator[list[str]]:
    for name, noise in noises.items():
        yield [name, *(f"{a:.1f} / {b:.1f}" for a, b in zip(*(false_changes(noise, h) for h in (0, 5)), strict=True))]


if __name__ == "__main__":
    data = data_folder(__doc__)
    warnings.simplefilter("ignore", UserWarning)  # of controls that wander, as these do
    noises = {"1/f, n = 500": Noise.pink(1000, 500)}
    for regions, n in (("land", 70), ("ocean", 70), ("ocean", 150)):
        noises[f"control runs, {regions}, {n} years"] = Noise.of_control_runs(data, regions, n)
    shape_rows = ([name, *(f"{each:.1f}" for each in sure_and_wrong(noise))] for name, noise in noises.items())
    publish("locate", ["Noise", "Step", *HEADS], interval_rows(noises))
    short = {
        "white, n = 100": Noise.autoregressive(0, 1000, 100),
        "AR(0.5), n = 100": Noise.autoregressive(0.5, 1000, 100),
    }
    publish("shift", ["Noise", "Step", *HEADS], shift_rows(short | noises))
    publish("segment", ["Noise", *HEADS], segment_rows(noises))
    publish("shape", ["Noise", *HEADS], shape_rows)
