"""The notebooks run, and the manual builds."""

import subprocess
import sys

import nbformat
import pytest
from nbclient import NotebookClient

from support import ROOT, reference

pytestmark = pytest.mark.once


@pytest.mark.parametrize("name", ["climate", "eeg", "monte_carlo"])
def test_a_notebook_runs_and_draws(name, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    if name == "eeg":
        monkeypatch.setenv("SNJAX_EEG", str(reference("data/eeg/test_raw.set").resolve().parent))
    notebook = NotebookClient(nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4), timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2


def test_the_site_builds_without_warnings(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "-q", "-d", tmp_path], cwd=ROOT, check=True)
    assert "pvalue_adjusted" in (tmp_path / "api" / "index.html").read_text("utf-8")
