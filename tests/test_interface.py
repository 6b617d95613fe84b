"""What an editor shows: the keywords, their choices and the docstrings."""

import builtins
import doctest
import inspect
import re
import symtable
from typing import get_args

import pytest

import snjax
from snjax import simulate
from snjax._accessor import Accessor
from snjax._api import choices
from snjax._api.corrections import CORRECTIONS
from snjax._api.features import FEATURES
from snjax._api.methods import METHODS
from snjax._cli.main import _parser

pytestmark = pytest.mark.on_numpy

ANALYSES = ["test", "locate", "segment", "trend", "shape", "onset", "monitor"]
BY_LABEL = {
    "period",
    "joint",
    "control",
    "replicates",
    "groups",
    "baseline",
    "covariates",
    "weights",
    "history",
    "resume",
}  # the accessor takes names and labelled data for these
FUNCTIONS = {
    f"{module.__name__}.{name}": function
    for module in (snjax, snjax.eeg, snjax.features, snjax.paper, simulate)
    for name in module.__all__
    if inspect.isfunction(function := getattr(module, name))
} | {f"sncusum.{name}": getattr(Accessor, name) for name in (*ANALYSES, "fitted", "plot")}


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    assert not [each for each in parameters if each.kind is each.VAR_KEYWORD]
    return {
        each.name: (each.default, each.name in BY_LABEL or each.annotation)
        for each in parameters
        if each.kind is each.KEYWORD_ONLY
    }


@pytest.mark.parametrize("name", ANALYSES)
def test_the_accessor_and_the_command_have_the_keywords_of_the_function(name):
    labelled = keywords(getattr(Accessor, name))
    assert set(_parser().parse_args([name, "in.nc"]).keywords) == set(labelled)
    if name != "monitor":  # a season is known only once it has ended
        del labelled["season"], labelled["completeness"]
    assert bool(labelled.pop("per", None)) == (name in ("trend", "segment"))
    assert labelled == keywords(getattr(snjax, name))


def test_plot_has_the_keywords_of_all_that_it_draws():
    drawn = {name: value for each in ANALYSES for name, value in keywords(getattr(Accessor, each)).items()}
    drawn["replicates"] = keywords(Accessor.test)["replicates"]  # which only onset requires
    drawn["memory"] = keywords(Accessor.test)["memory"]  # for which monitor has a default of its own
    del drawn["method"]  # there it is that of a test or of a slope
    assert drawn.items() <= keywords(Accessor.plot).items()


def test_the_choices_that_an_editor_offers_are_those_that_work():
    for choice, table in [
        (choices.Correction, CORRECTIONS),
        (choices.FeatureName, FEATURES),
        (choices.MethodName, METHODS),
    ]:
        assert get_args(choice) == tuple(table)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_stands_alone(name):
    text = inspect.getdoc(FUNCTIONS[name])
    sections = ["Args", "Returns", "Raises", *["References"] * (name.removeprefix("snjax.") in ANALYSES), "Examples"]
    assert [each for each in re.findall(r"^(\w+):$", text, re.MULTILINE) if each in sections] == sections
    described = re.findall(r"^    \**(\w+):", text.partition("Args:")[2].partition("Returns:")[0], re.MULTILINE)
    assert described == [each for each in inspect.signature(FUNCTIONS[name]).parameters if each != "self"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_an_example_imports_all_that_it_uses(name):
    examples = doctest.DocTestParser().get_examples(inspect.getdoc(FUNCTIONS[name]))
    symbols = symtable.symtable("".join(each.source for each in examples), name, "exec").get_symbols()
    assert {each.get_name() for each in symbols if not (each.is_assigned() or each.is_imported())} <= set(dir(builtins))
