"""The notebooks run, the manual builds, and its signatures are the code's."""

import inspect
import re
import subprocess
import sys
from operator import attrgetter

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import snjax
from support import ROOT, reference

pytestmark = pytest.mark.once


@pytest.mark.parametrize("name", ["climate", "eeg", pytest.param("monte_carlo", marks=pytest.mark.full)])
def test_a_notebook_runs_and_draws(name, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    if name == "eeg":
        monkeypatch.setenv("SNJAX_EEG", str(reference("data/eeg/test_raw.set").resolve().parent))
    notebook = NotebookClient(nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4), timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2


def test_the_python_of_the_readme_runs_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SNJAX_BACKEND", "numpy")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1], {})
    assert any("decade" in ax.get_xlabel() + ax.get_ylabel() for ax in plt.gcf().findobj(plt.Axes))
    plt.close("all")


def test_the_recipes_on_real_data_give_their_sentences(monkeypatch):
    page, names = (ROOT / "docs" / "regression.md").read_text("utf-8"), {}
    monkeypatch.setenv("SNJAX_BACKEND", "numpy")
    monkeypatch.chdir(reference("data/climate"))
    recipes = re.findall(r"```python\n(.*?)```\s+> (.*?)\n", page, re.DOTALL)
    assert len(recipes) == 3
    for code, sentence in recipes:
        exec(code, names)
        plt.close("all")
        assert names["sentence"] == sentence


def test_the_site_builds_without_warnings(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "-q", "-d", tmp_path], cwd=ROOT, check=True)
    assert "pvalue_adjusted" in (tmp_path / "reference" / "index.html").read_text("utf-8")


def test_the_api_page_has_every_name_and_the_true_signatures():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert not [name for name in snjax.__all__ if name not in page]
    shown = re.findall(r"^snjax\.([\w.]+)\((.*?)\)$", page, re.MULTILINE | re.DOTALL)
    assert len(shown) > 10
    for name, written in shown:
        true = inspect.signature(attrgetter(name)(snjax)).parameters.values()
        told = inspect.signature(eval(f"(lambda {written}: None)", vars(snjax))).parameters.values()
        assert [(p.name, p.kind, p.default) for p in told] == [(p.name, p.kind, p.default) for p in true], name
