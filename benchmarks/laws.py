"""Try the laws on every function, and print what fails, in about ten minutes: python benchmarks/laws.py [WORD ...]

Words restrict the run, as in `level trend sen ties n=50`. A case must have all of them, and of several that are joined
by commas, one. The law `compiled`, which compares JAX with NumPy, runs only if it is named.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterator

from lawbook.cases import Case, cases
from lawbook.verdict import LAWS, Failure, failures
from report import percent, publish


def chosen(words: list[str], every: bool) -> Iterator[tuple[str, Case]]:
    """The laws and cases that these words select."""
    wanted = [set(word.split(",")) for word in words]
    for case in cases(every):
        for name, law in LAWS.items():
            asked = name != "compiled" or any(name in each for each in wanted)
            if asked and (every or law.takes(case)) and all(each & {name, *case.words} for each in wanted):
                yield name, case


def summary(failed: list[Failure]) -> Iterator[list[object]]:
    """A row for each fault of each function, with its worst case."""
    alike = defaultdict(list)
    for failure in failed:
        alike[failure.case.function, failure.fault].append(failure)
    for (function, fault), group in alike.items():
        worst = max(group, key=lambda failure: failure.rate)
        yield [f"`{function}`", fault, len(group), " ".join(worst.case.words[1:]), percent(worst.rate, 0)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="laws, functions, noises, options, kinds of data and lengths")
    parser.add_argument("--every", action="store_true", help="try every combination, and not a selection")
    arguments = parser.parse_args()
    trials, failed = [*chosen(arguments.words, arguments.every)], []
    if not trials:
        parser.error("no case has all these words: see benchmarks/lawbook/cases.py, or add --every")
    for name, case in trials:
        for failure in failures(LAWS[name], case):
            print(name, failure, flush=True)
            failed.append(failure)
    print(f"{len(failed)} failures in {len(trials)} trials", file=sys.stderr)
    if not arguments.words and not arguments.every:
        publish("failures", ["Function", "Fault", "Cases", "The worst case", "Its rate, %"], summary(failed))
    sys.exit(bool(failed))
