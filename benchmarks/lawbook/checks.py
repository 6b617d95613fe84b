"""The statistical laws. Each draws some runs of a case, and says in which of them each of its claims is false."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import snjax
from lawbook.cases import OF_SPREAD, Case, Sample
from lawbook.kinds import DATE, SHAPES, shares
from snjax.backend import Array

ALPHA = 0.05

TOLERATED = 1.5 * ALPHA
"""The rate of errors up to which a level of 5% counts as held."""


class Claim(NamedTuple):
    """What goes wrong, in which runs it does, and the share of the runs in which it may."""

    fault: str
    happened: Array
    allowed: float = TOLERATED


def by_run(flags: Array) -> Array:
    return np.asarray(flags.reshape(len(flags), -1).any(1))


def found(result: Any) -> Array:
    """In which runs a change is reported."""
    return by_run(result.n_changes > 0 if isinstance(result, snjax.SegmentResult) else result.reject)


def outside(truth: Any, lower: Array, upper: Array) -> Array:
    return (truth < lower) | (truth > upper)


def change_of(case: Case, shape: str, errors: float) -> Array:
    """A change whose size is so many standard errors of its least-squares estimate, in white noise of variance one."""
    mean = SHAPES[shape](shares(case.n))
    return errors * mean / (mean.std() * (case.n * case.n_copies) ** 0.5)


def level(case: Case, rng: Generator, runs: int) -> Iterator[Claim]:
    """Without a change, every series is analysed, nothing is warned of, and false alarms are as rare as stated."""
    decides = not case.has("locate", "shape")
    result = case.call(case.draw(rng, runs if decides else runs // 10), quiet=True)
    yield Claim("not analysed", by_run(result.status != snjax.Status.OK), 0.01)
    if decides:
        yield Claim("false alarms", found(result))


def coverage(case: Case, rng: Generator, runs: int) -> Iterator[Claim]:
    """Intervals cover the truth, and a shape that is called nearly certain is the true one."""
    if case.has("rank", *OF_SPREAD, "test"):  # the true size of a feature's change is not known
        return
    if case.function == "shape":
        names = ("step", "trend", "bend")
        truth = np.arange(runs) % len(names)
        result = case.call(case.draw(rng, runs, np.array([change_of(case, name, 8) for name in names])[truth]))
        wrong = 1 - np.choose(truth, [getattr(result, name) for name in names])
        yield Claim("sure of a wrong shape", wrong > 1 - ALPHA)
        return
    mean = change_of(case, "trend" if case.has("trend") else "bend" if case.has("linear") else "step", 12)
    result, date = case.call(case.draw(rng, runs, mean)), round(DATE * case.n)
    size = mean[-1] - mean[-2] if case.has("trend", "linear") else mean[-1]
    if case.function == "trend":
        yield Claim("slope not covered", outside(size, result.lower, result.upper))
    elif case.function == "onset":
        yield Claim("mean leaves the band", by_run(outside(mean, result.lower, result.upper)))
    else:
        bounds, counted = (result.lower, result.upper, result.shift_lower, result.shift_upper), np.ones(runs, bool)
        if case.function == "segment":
            yield Claim("a false change beside a true one", result.n_changes > 1)
            bounds, counted = tuple(each[..., 0] for each in bounds), result.n_changes == 1
        if not case.has("gaps"):  # a change within a gap is dated at the next value
            yield Claim("date not covered", outside(date, *bounds[:2])[counted])
        yield Claim("shift not covered", outside(size, *bounds[2:]).reshape(runs, -1)[counted, 0])


def power(case: Case, rng: Generator, runs: int) -> Iterator[Claim]:
    """A change that dwarfs the noise is found, a larger one no less often, and no option costs most of the power."""
    if case.has(*OF_SPREAD, "locate", "shape"):
        return
    shapes = ["trend", "bend"] if case.has("trend") else [*SHAPES]
    if case.has("linear", "linear-step"):
        shapes = ["bend", "episode"]
    elif case.has("onset"):
        shapes.remove("trend")  # it has no flat baseline

    def finds(means: list[Array], case: Case = case) -> Array:
        """Each call has the same noise."""
        return found(case.call(case.draw(deepcopy(rng), runs, np.resize(means, (runs, case.n)))))

    moderate = [change_of(case, shape, 8) for shape in shapes]
    small, large, huge = (
        finds(moderate),
        finds([4 * each for each in moderate]),
        finds([300 * each for each in moderate]),
    )
    yield Claim("a huge change missed", ~huge, ALPHA)
    yield Claim("found, and missed when larger", (small & ~large) | (large & ~huge), ALPHA)
    if case.has("rank", "sen"):
        plain = replace(case, options=tuple(each for each in case.options if each not in ("rank", "sen")))
        yield Claim("found by least squares alone", finds(moderate, plain) & ~small, 0.25)
    if case.has("trend") and not case.has("rank"):
        slopes = case.call(case.draw(rng, runs)).detectable
        if np.isfinite(slopes).all():
            x, keywords = case.draw(rng, runs)  # a higher mean would make counts noisier, so the line is added to them
            rising = np.array(keywords.get("groups", 1))[..., None] * np.median(slopes) * np.arange(case.n)
            yield Claim("the detectable slope missed", ~found(case.call(Sample(x + rising, keywords))), 0.4)


def agreement(case: Case, rng: Generator, runs: int) -> Iterator[Claim]:
    """The functions agree with each other, and the fields of one result do."""
    if case.has("test", "locate", "shape"):
        return
    sample = case.draw(rng, runs, np.linspace(0, 20, runs)[:, None] * change_of(case, "step", 1))
    result = case.call(sample)
    if case.function == "trend":
        yield Claim("interval and p-value disagree", outside(0, result.lower, result.upper) != result.reject, 0)
    elif case.function == "onset":
        yield Claim("band and p-value disagree", by_run(result.significant.any(-1) != result.reject), 0)
    else:
        yield Claim("a listed change is not significant", by_run(result.pvalue > ALPHA), 0)
        if not case.has("linear", "linear-step"):
            tested, located = (replace(case, function=name).call(sample) for name in ("test", "locate"))
            yield Claim("segment and test disagree", found(result) != found(tested), 0)
            close = (result.n_changes == 1) & (result.upper[:, 0] - result.lower[:, 0] <= 2)
            yield Claim("locate is vague where segment is not", (located.upper - located.lower > case.n / 5)[close])
