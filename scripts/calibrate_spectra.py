"""Regenerate the tables for memory="long" and "auto", control and replicates: python scripts/calibrate_spectra.py

Run it after any change to the family, the alternatives or a statistic. The same seed gives the same tables.
With --only-auto it regenerates the table for "auto", and keeps the others.

Each statistic is a ratio of densities that are known. So draws with a change serve the null distribution too, by
importance sampling, and reach chances that no plain simulation would.
"""

import argparse
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.fft import idct
from scipy.special import logsumexp

from snjax._stats.noise import auto, long
from snjax._stats.noise.replicates import log_factor_of_scores
from snjax._stats.preprocessing.bins import Bins
from snjax._stats.spectrum import few_cycles
from snjax._stats.spectrum.alternatives import ANY, FORCED, LIKELY, SLOW, Alternatives
from snjax._stats.spectrum.bayes_factor import G_PRIOR, log_bayes_factors
from snjax._stats.spectrum.family import EXPONENT, GRID, log_likelihood, row_of
from snjax._stats.spectrum.null_distribution import KNOTS
from snjax.backend import Array, Backend

TABLE = Path(__file__).parents[1] / "snjax" / "_stats" / "spectrum" / "null_distribution.json"
COUNTS = [10, 12, 15, 19, 24, 31, 40, 50, 63, 80, 100, 128]
LEVEL = 0.05
LEAST_WEIGHT = 1e-3
"""Every null spectrum keeps this share of the mixture, so that Markov's inequality bounds its far tail."""
LEAST_DRAWS = 200
NUMPY = Backend()


def on_modes(function: Callable[[Array, Array], Array], draws: Array) -> Array:
    """`function(y, count)` of draws that are rows, and lack the constant mode."""
    tiles = (
        np.pad(tile, [(0, 0), (1, 0)]).T.astype("float32", order="C")
        for tile in np.array_split(draws, len(draws) // 256)
    )
    return np.concatenate([function(y, np.full(y.shape[1], len(y))) for y in tiles], -1).astype(float)


def noise(rng: np.random.Generator, spectrum: Array) -> Array:
    return rng.standard_normal(spectrum.shape) * np.sqrt(spectrum)


def changed(rng: np.random.Generator, spectrum: Array, alternatives: Alternatives) -> Array:
    """For each row of spectra, noise with a change that is drawn from the alternatives."""
    count = spectrum.shape[1] + 1
    shapes = rng.choice(alternatives.patterns(count)[:, 1:], len(spectrum), p=np.exp(alternatives.log_prior(count)))
    size = rng.standard_normal(len(spectrum)) * np.sqrt(G_PRIOR / (shapes**2 / spectrum).sum(1))
    return noise(rng, spectrum) + size[:, None] * shapes


def log_tail(statistic: Array, weights: Array) -> list[float]:
    """At each knot, the largest chance under any row of `weights`. Past the draws it falls as Markov's bound does."""
    logs = [0.0]
    for knot, step in zip(KNOTS[1:], np.diff(KNOTS), strict=True):
        beyond = statistic > knot
        chance = (weights @ beyond).max()
        logs.append(min(np.log(chance), logs[-1]) if beyond.sum() >= LEAST_DRAWS else logs[-1] - step)
    return [round(float(each), 3) for each in logs]


def long_memory(rng: np.random.Generator, count: int, runs: int) -> tuple[list[float], list[float]]:
    every, null, others = GRID.on_modes(count), long.null_spectra(count), long.SHAPELESS.on_modes(count)
    around = rng.choice(
        every[long.ROWS], runs // 3, p=np.divide([*long.SPECTRA_WITH_CHANGE.values()], 1 - long.SHAPELESS.weight)
    )
    draws = [
        noise(rng, np.repeat(every[null], runs // null.sum(), 0)),
        changed(rng, around, SLOW),
        noise(rng, rng.choice(others, round(len(around) * long.SHAPELESS.weight / (1 - long.SHAPELESS.weight)))),
    ]

    def densities(y: Array, counts: Array) -> Array:
        fit = log_likelihood(NUMPY, y, counts)
        return np.vstack([fit[null], long.log_likelihood_with_change(NUMPY, y, counts, fit)])

    logs = on_modes(densities, np.vstack(draws))
    drawn = [*[runs // null.sum()] * null.sum(), len(draws[1]) + len(draws[2])]
    logs -= logsumexp(logs, 0, np.array(drawn)[:, None])
    weights, top = np.exp(logs[:-1]), np.exp(logs[-1])

    # Weight flows to the spectra under which the test rejects too often.
    mixture = np.full(len(weights), 1 / len(weights))
    for rate in np.geomspace(10, 2, 400):
        mixture *= np.exp(rate * np.clip(weights @ (top > mixture @ weights) - LEVEL, -LEVEL, LEVEL))
        mixture = np.maximum(mixture, LEAST_WEIGHT * mixture.sum())
    whole = np.zeros(len(EXPONENT))
    whole[null] = (mixture / mixture.sum()).round(4)
    return whole.tolist(), log_tail(logs[-1] - np.log(whole[null] @ weights + 1e-300), weights)


def auto_memory(rng: np.random.Generator, count: int, runs: int) -> list[float]:
    """The tail under the prior on spectra. It includes what the estimated weights for heteroscedastic noise add.

    Every other draw has a change from the prior, so that exp T is the ratio of the two halves' densities.
    """
    spectrum = rng.choice(auto.SPECTRA.on_modes(count), runs, p=auto.WEIGHTS)
    shapes = rng.choice(LIKELY.patterns(count)[:, 1:], runs // 2, p=np.exp(LIKELY.log_prior(count))) / np.sqrt(
        spectrum[::2]
    )
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    white = rng.standard_normal(spectrum.shape)
    # Under the beta-prime prior, the angle between the whitened series and the whitened shape is uniform.
    rest = white[::2] - shapes * (shapes * white[::2]).sum(1, keepdims=True)
    white[::2] = rest + shapes * np.linalg.norm(rest, axis=1, keepdims=True) * rng.standard_cauchy((runs // 2, 1))
    draws = white * np.sqrt(spectrum)
    wanders = 2 * np.flatnonzero(rng.random(runs // 2) < auto.WANDERING.weight)
    draws[wanders] = noise(rng, rng.choice(auto.WANDERING.on_modes(count), len(wanders)))

    def ratio_and_statistic(y: Array, counts: Array) -> Array:
        x = idct(y, norm="ortho", axis=0)
        bins = Bins.plain(NUMPY, x / np.abs(x).max(0), counts)
        ratio, weighted = (auto.weigh(NUMPY, each, counts).log_factor for each in (y, auto.weighted_modes(NUMPY, bins)))
        return np.stack([ratio, auto.with_sets(NUMPY, bins, weighted)])

    density_ratio, statistic = on_modes(ratio_and_statistic, draws / np.linalg.norm(draws, axis=1, keepdims=True))
    return log_tail(statistic, np.exp(-np.logaddexp(0, density_ratio))[None] / (runs // 2))


def between_cycles(rng: np.random.Generator, count: int, runs: int) -> list[float]:
    """The tail of the statistic for `count` seasonal cycles, by plain simulation."""
    gain = np.sinc(np.arange(count)[:, None] / (2 * count)).astype("float32")
    draws = rng.standard_normal((runs, count - 1))
    statistic = on_modes(lambda y, counts: few_cycles.log_bayes_factor(NUMPY, y, gain, counts), draws)
    return log_tail(statistic, np.full((1, runs), 1 / runs))


def on_white_noise(
    rng: np.random.Generator, count: int, runs: int, alternatives: Alternatives, factor: Callable[[Array, Array], Array]
) -> list[float]:
    white = np.ones((runs // 2, count - 1))
    statistic = on_modes(factor, np.vstack([noise(rng, white), changed(rng, white, alternatives)]))
    return log_tail(statistic, np.exp(-np.logaddexp(0, statistic))[None] / len(white))


def with_control(y: Array, count: Array) -> Array:
    return log_bayes_factors(NUMPY, y, count, FORCED, GRID.take([row_of(0, 0)]))[0]


def with_replicates(y: Array, count: Array) -> Array:
    patterns = ANY.patterns(len(y))
    return log_factor_of_scores(NUMPY, (patterns @ y) ** 2 / ((patterns**2).sum(1, keepdims=True) + 1e-12), count, y)


def other_tables(seed: int, runs: int) -> dict[str, object]:
    """All the entries of the file but that for "auto"."""
    rows = []
    for count in COUNTS:
        rng = np.random.default_rng([seed, count])
        control = on_white_noise(rng, count, runs // 2, FORCED, with_control)
        replicates = on_white_noise(rng, count, runs // 2, ANY, with_replicates)
        rows.append((*long_memory(rng, count, runs), control, replicates))
    table: dict[str, object] = {"seed": seed, "runs": runs, "counts": COUNTS}
    table |= dict(zip(("mixture", "long", "control", "replicates"), zip(*rows, strict=True), strict=True))
    rng = np.random.default_rng(seed)
    return table | {"cycles": [between_cycles(rng, count, 10 * runs) for count in few_cycles.COUNTS]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=150_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only-auto", action="store_true")
    args = parser.parse_args()
    table = json.loads(TABLE.read_text()) if args.only_auto else other_tables(args.seed, args.runs)
    table.pop("auto", None)
    table["auto"] = [auto_memory(np.random.default_rng([args.seed, count, 1]), count, args.runs) for count in COUNTS]
    TABLE.write_text(json.dumps(table).replace("], ", "],\n").replace("[[", "[\n[") + "\n")


if __name__ == "__main__":
    main()
