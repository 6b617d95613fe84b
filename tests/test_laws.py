"""A sample of the laws that `benchmarks/laws.py` tries in full, and that the harness notices a broken method."""

import dataclasses
import warnings

import numpy as np
import pytest

import laws
import snjax
from lawbook import kinds
from lawbook.cases import Case, cases
from lawbook.checks import Claim
from lawbook.verdict import LAWS, Law, failures

pytestmark = pytest.mark.on_numpy

SAMPLE = [
    "level trend auto n=50",
    "level test short n=50",
    "coverage locate auto n=50",
    "agreement segment auto gaps,ties,skewed n=50",
]


@pytest.mark.parametrize("words", SAMPLE)
def test_a_law_holds(words):
    trials = [*laws.chosen(words.split(), every=False)]
    assert trials
    assert not [str(failure) for name, case in trials if not case.options for failure in failures(LAWS[name], case)]


def broken(monkeypatch, name, fault):
    """Replace a function by one whose result has the fields that `fault` makes of the right result and the data."""
    right = getattr(snjax, name)

    def wrong(x, **keywords):
        result = right(x, **keywords)
        return dataclasses.replace(result, **fault(result, x))

    monkeypatch.setattr(snjax, name, wrong)


@pytest.mark.parametrize(
    ("law", "function", "fault", "said"),
    [
        ("level", "trend", lambda found, x: {"reject": found.pvalue < 0.16}, "false alarms"),
        ("level", "trend", lambda found, x: warnings.warn("doubtful", stacklevel=1) or {}, "UserWarning: doubtful"),
        ("coverage", "trend", lambda found, x: {"upper": found.slope}, "slope not covered"),
        ("power", "test", lambda found, x: {"reject": found.reject & (x.std(1) < 50)}, "a huge change missed"),
        ("agreement", "segment", lambda found, x: {"n_changes": found.n_changes + 1}, "segment and test disagree"),
        ("routes", "trend", lambda found, x: {"pvalue": found.pvalue * x.itemsize / 8}, "float32 differs"),
    ],
)
def test_a_broken_method_is_caught(monkeypatch, law, function, fault, said):
    case = Case(function, "short", kinds.gaussian, 50)
    assert not [*failures(LAWS[law], case)]
    broken(monkeypatch, function, fault)
    assert said in [failure.fault for failure in failures(LAWS[law], case)]


@pytest.mark.parametrize(("rate", "least", "most"), [(0.05, 0, 0), (0.075, 0, 1), (0.15, 290, 300)])
def test_the_verdict_allows_for_chance(rate, least, most):
    law = Law(lambda case, rng, runs: [Claim("false alarms", rng.random(runs) < rate)], LAWS["level"].runs)
    refuted = [failure for n in range(300) for failure in failures(law, Case("test", "short", kinds.gaussian, n))]
    assert least <= len(refuted) <= most


@pytest.mark.parametrize("kind", kinds.KINDS)
def test_each_kind_of_data_has_the_mean_that_it_is_given(kind, rng):
    mean = np.linspace(0, 3, 20)
    error = np.nanmean(kind(rng, mean + np.zeros((20_000, 1))), 0) - mean
    assert np.ptp(error) < 0.1


def test_every_pair_of_options_that_can_be_written_is_tried():
    def combinations(every):
        return {(case.function, case.options) for case in cases(every)}

    assert combinations(False) == combinations(True) >= {("trend", ("rank", "sen")), ("segment", ("period", "linear"))}
