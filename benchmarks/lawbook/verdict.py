"""Whether a case breaks a law, allowing for the error of simulation.

Runs are drawn in batches. A claim is accepted as soon as its fault has been no more frequent than is allowed. It is
refuted as soon as a binomial count at the allowed rate would be so high with a chance below `SURE`. So sound cases
cost one batch, and only doubtful ones cost more.
"""

import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from numpy.random import Generator
from scipy.stats import binom

from lawbook import checks, routes
from lawbook.cases import Case, Excused

SURE = 1e-4
MOST_BATCHES = 8


class Law(NamedTuple):
    """Its claims about some runs of a case, the runs in a batch, and of how many cases it is tried on one."""

    claims: Callable[[Case, Generator, int], Iterable[checks.Claim]]
    runs: int
    one_in: int = 1

    def takes(self, case: Case) -> bool:
        return zlib.crc32(f"{case} {self.claims.__name__}".encode()) % self.one_in == 0


LAWS = {
    "level": Law(checks.level, 200),
    "coverage": Law(checks.coverage, 100),
    "power": Law(checks.power, 30),
    "agreement": Law(checks.agreement, 30, one_in=2),
    "routes": Law(routes.routes, 10, one_in=8),
    "compiled": Law(routes.compiled, 10, one_in=100),
}


class Failure(NamedTuple):
    """A fault of a case, with the share of the runs that had it. An error has a share of one."""

    case: Case
    fault: str
    rate: float = 1.0
    runs: int = 0

    def __str__(self) -> str:
        return f"{self.case}: {self.fault}" + (f", {self.rate:.0%} of {self.runs}" if self.runs else "")


def failures(law: Law, case: Case) -> Iterator[Failure]:
    rng, counts, settled = case.generator(law.claims.__name__), dict[str, tuple[int, int]](), set[str]()
    for _ in range(MOST_BATCHES):
        try:
            claims = [claim for claim in law.claims(case, rng.spawn(1)[0], law.runs) if claim.fault not in settled]
        except Excused:
            return
        except Exception as error:
            yield Failure(case, f"{type(error).__name__}: {str(error)[:80]}")
            return
        for fault, happened, allowed in claims:
            faults, runs = counts.get(fault, (0, 0))
            faults, runs = counts[fault] = faults + int(happened.sum()), runs + len(happened)
            if faults <= allowed * runs:
                settled.add(fault)
            elif binom.sf(faults - 1, runs, allowed) < SURE:
                settled.add(fault)
                yield Failure(case, fault, faults / runs, runs)
        if settled >= counts.keys():
            return
