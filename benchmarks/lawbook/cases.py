"""A case is a function, a description of the noise, up to two options, a kind of data and a length."""

import itertools
import re
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import snjax
from lawbook.kinds import KINDS, UNEVEN, Kind, autocorrelated, own_drifts, shares
from snjax.backend import Array

LENGTHS = (50, 160)
CYCLE = np.array([0, 2, 3, 1])
CHANNELS = 3

MEMBERS = {"3-replicates": [0] * 3, "10-replicates": [0] * 10, "groups": [0] * 5 + [1] * 4}
"""The group of each member. The second group is twice as noisy as the first."""

NOISES = ("short", "auto", "pooled", "long", "control", *MEMBERS)

OPTIONS: dict[str, dict[str, Any]] = {
    "rank": {"feature": "rank"},
    "variance": {"feature": "variance"},
    "extremes": {"feature": snjax.features.exceedance(0.8)},
    "period": {"period": len(CYCLE)},
    "covariate": {"covariates": 1},
    "20-covariates": {"covariates": 20},
    "joint": {"joint": 1},
    "sen": {"method": "sen"},
    "greater": {"alternative": "greater"},
    "linear": {"model": "linear"},
    "linear-step": {"model": "linear-step"},
}
"""The keywords of each option. Covariates are given by their number, and drawn with the data."""

OF_SPREAD = {"variance", "extremes"}
"""These features measure something else than the centre of the data."""

_COMMON = ("rank", "variance", "extremes", "period")
_COVARIATES = ("covariate", "20-covariates")
FUNCTIONS = {
    "test": (*_COMMON, *_COVARIATES, "joint"),
    "trend": (*_COMMON, *_COVARIATES, "joint", "sen", "greater"),
    "locate": ("rank", "period", *_COVARIATES, "joint"),
    "segment": (*_COMMON, *_COVARIATES, "joint", "linear", "linear-step"),
    "shape": ("period", *_COVARIATES),
    "onset": (*_COMMON, "joint"),
}
"""The options with which each function is tried."""

_TIES = r"\btie[sd]\b"
APT_WARNINGS = dict.fromkeys(("ties", "lasting-ties", "counts", "dry-days"), _TIES) | {
    "extremes": f"{_TIES}|is noisier",
    "20-covariates": "covariates",
    "linear": "plainly jumps",
    "rank": "ranks straighten|replicates are too few",
    "3-replicates": "replicates are too few",
}
"""For a word of a case, what a warning must say to excuse the call from the laws."""


class Excused(Exception):
    """The call was refused with a reason, or warned aptly."""


class Sample(NamedTuple):
    """Data with the axes (run, [channel,] [member,] time), and the keywords that go with it."""

    x: Array
    keywords: dict[str, Any]


@dataclass(frozen=True)
class Case:
    function: str
    noise: str
    kind: Kind
    n: int
    options: tuple[str, ...] = ()

    @property
    def words(self) -> tuple[str, ...]:
        return self.function, self.noise, *self.options, self.kind.__name__.replace("_", "-"), f"n={self.n}"

    def __str__(self) -> str:
        return " ".join(self.words)

    def has(self, *words: str) -> bool:
        """Whether any of these words describes the case."""
        return not set(words).isdisjoint(self.words)

    @property
    def is_meaningful(self) -> bool:
        """Whether the options can be written in one call, and the data has no change in what that call analyses."""
        keywords = [name for option in self.options for name in OPTIONS[option]]
        needs_members = self.function == "onset" or self.kind is own_drifts
        return (
            len(set(keywords)) == len(keywords)
            and (self.noise in MEMBERS or not needs_members)
            and not (self.has(*OF_SPREAD) and self.kind in UNEVEN)
        )

    @property
    def n_copies(self) -> float:
        """The number of independent series whose mean has as little noise as what the call analyses."""
        members = MEMBERS.get(self.noise, [0])
        copies = 1 / (1 / members.count(0) + (4 / members.count(1) if 1 in members else 0))
        return copies * (CHANNELS if self.has("joint") else 1)

    def generator(self, purpose: str) -> Generator:
        """Random numbers that depend on this case alone, whichever others are run."""
        return np.random.default_rng(zlib.crc32(f"{purpose} {self}".encode()))

    def draw(self, rng: Generator, runs: int, mean: Any = 0.0) -> Sample:
        """Data about a mean of the shape (time,) or (run, time). With groups, it is the mean of their difference."""
        keywords = {name: value for option in self.options for name, value in OPTIONS[option].items()}
        members = np.array(MEMBERS.get(self.noise, []))
        inner = (CHANNELS,) * self.has("joint") + members.shape * bool(len(members))
        mean = np.broadcast_to(mean, (runs, self.n)).reshape(runs, *[1] * len(inner), self.n) + np.zeros((*inner, 1))
        if self.noise == "groups":
            second = members[:, None]
            x = self.kind(rng, mean * second / 2) * (1 + second)
            if not self.has(*OF_SPREAD):  # both groups have this response
                x = x + np.round(2 * shares(self.n) ** 4)
            keywords["groups"] = tuple(MEMBERS["groups"])
        else:
            x = self.kind(rng, mean)
        if len(members):
            keywords["replicates"] = x.ndim - 2
        elif self.noise == "control":
            pieces = [self._with_cycle(self.kind(rng, np.zeros_like(mean))) for _ in range(4)]
            whole = self.n - self.n % len(CYCLE)
            keywords["control"] = np.concatenate([piece[..., :whole] for piece in pieces], -1)
        else:
            keywords["memory"] = self.noise
        if "covariates" in keywords:
            keywords["covariates"] = autocorrelated(rng, np.zeros((keywords["covariates"], self.n)))
            x = x + keywords["covariates"][0]
        if self.function == "onset":
            keywords["baseline"] = (0, self.n // 3)
        return Sample(self._with_cycle(x), keywords)

    def _with_cycle(self, x: Array) -> Array:
        return x + np.resize(CYCLE, self.n) if self.has("period") else x

    def call(self, sample: Sample, quiet: bool = False) -> Any:
        """The result on NumPy. If the call has to be `quiet`, a warning that is not apt is raised as an error."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                result = getattr(snjax, self.function)(sample.x, **sample.keywords, backend="numpy")
            except ValueError as error:
                combined = len(self.options) + self.has("control", *MEMBERS) > 1
                if combined and any(name in str(error) for name in (*sample.keywords, *self.options)):
                    raise Excused(error) from None
                raise
        for warning in caught:
            if any(re.search(APT_WARNINGS[word], str(warning.message)) for word in APT_WARNINGS.keys() & self.words):
                raise Excused(warning.message)
        if quiet and caught:
            raise caught[0].category(caught[0].message)
        return result


def cases(every: bool = False) -> Iterator[Case]:
    """Without options, each function meets every noise, kind and length.

    Unless `every` combination is asked for, one option meets every kind and two meet three kinds, which are drawn at
    random. The noises and the lengths then take turns.
    """
    for function, own in FUNCTIONS.items():
        for options in (chosen for size in range(3) for chosen in itertools.combinations(own, size)):
            crossed = (Case(function, *each, options) for each in itertools.product(NOISES, KINDS, LENGTHS))
            meaningful = [case for case in crossed if case.is_meaningful]
            yield from (
                meaningful if every or not options else _spread(meaningful, len(KINDS) if len(options) < 2 else 3)
            )


def _spread(candidates: list[Case], count: int) -> Iterator[Case]:
    """Choose so many cases, each time the one that has the fewest words in common with those before it."""
    left, used = sorted(candidates, key=lambda case: zlib.crc32(str(case).encode())), list[str]()
    for _ in range(min(count, len(left))):
        left.remove(case := min(left, key=lambda case: sum(used.count(word) for word in case.words)))
        used += case.words
        yield case
