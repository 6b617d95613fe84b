"""The manual's examples run, its site builds, and its links, citations and tables lead somewhere."""

import html
import re
import subprocess
import sys

import matplotlib.pyplot as plt
import nbformat
import pytest

import examples
import manual
import snjax
from support import ROOT, reference

pytestmark = pytest.mark.on_numpy

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]


def text_of(paths):
    return "\n".join(path.read_text("utf-8") for path in paths)


@pytest.mark.full
@pytest.mark.parametrize("name", ["climate", "eeg"])
def test_a_tutorial_prints_what_its_notebook_shows(name, monkeypatch):
    def printed(notebook):
        return [output.text for cell in notebook.cells for output in cell.get("outputs", []) if "text" in output]

    monkeypatch.delenv("MPLBACKEND", raising=False)
    text = (ROOT / "notebooks" / f"{name}.ipynb").read_text("utf-8")
    assert printed(manual.executed(text, ".ipynb")) == printed(nbformat.reads(text, 4))


def test_the_python_of_the_readme_runs_in_an_empty_folder(tmp_path):
    labels = [[ax.get_ylabel() for ax in plt.gcf().findobj(plt.Axes)] for _ in examples.run("README.md", tmp_path)]
    assert len(labels) == text_of([ROOT / "README.md"]).count("```python") == 1
    assert "decade" in "".join(labels[0]) and (tmp_path / "trend.png").exists()


@pytest.mark.parametrize(("name", "count"), [("trends", 4), ("maps", 2), ("evoked", 2), ("monitor", 3)])
@pytest.mark.filterwarnings("ignore:the record spans 3.9 seasonal cycles")
def test_the_examples_on_real_data_give_their_sentences(name, count):
    page = f"docs/how-to/{name}.md"
    found = list(examples.run(page, reference(f"data/{examples.FOLDERS[page]}")))
    assert len(found) == count
    assert [sentence for _, sentence in found] == [example["sentence"] for example, _ in found]


@pytest.mark.full
def test_the_site_builds_without_warnings(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.delenv("SNJAX_BACKEND")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path], cwd=ROOT, check=True)

    def page(name):
        return html.unescape(text_of([tmp_path / name / "index.html"]))

    assert "pvalue_adjusted" in page("reference/classes")
    assert 'bibliography/#sen-1968"' in page("reference/functions")
    assert 'id="sen-1968"' in page("reference/bibliography")
    assert "<math" in page("explanation/cusum") and "$" not in page("explanation/cusum")
    for name, pictures in {"climate": 2, "eeg": 2, "monte_carlo": 1, "gallery": 2}.items():
        assert len([*tmp_path.glob(f"tutorials/{name}-*.png")]) >= pictures
        assert "Warning" not in page(f"tutorials/{name}")


def test_the_links_work_in_the_repository_too():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https:|#)([^)#]+)", text_of([page])):
            assert (page.parent / target).exists(), (page.name, target)


def test_every_citation_is_in_the_bibliography_and_every_entry_is_cited():
    bibliography = ROOT / "docs" / manual.BIBLIOGRAPHY
    entries = set(manual.ENTRY.findall(text_of([bibliography])))
    text = " ".join(text_of({*PAGES, *ROOT.glob("snjax/**/*.py")} - {bibliography}).split())
    authors = r"(?:van den )?[A-Z][a-zü]+(?: and [A-Z][a-z]+(?:-[A-Z][a-z]+)?| et al\.)?"
    assert set(re.findall(rf"({authors})(?: \(|, )((?:19|20)\d\d)[);]", text)) == entries


def test_each_table_of_a_benchmark_has_its_place():
    placed = re.findall(r"<!-- benchmarks/(\S+): (.*) -->\n\n\|", text_of(PAGES))
    scripts = ROOT.glob("benchmarks/*.py")
    assert set(placed) == {(s.name, name) for s in scripts for name in re.findall(r'publish\(\s*"(.*?)"', text_of([s]))}


def test_the_api_page_has_every_name():
    page = text_of([ROOT / "docs" / "reference" / "api.md"])
    assert not [name for name in snjax.__all__ if f"snjax.{name}" not in page]


def test_the_version_is_the_same_everywhere():
    for name in ("CITATION.cff", "CHANGELOG.md", "docs/index.md"):
        assert snjax.__version__ in text_of([ROOT / name]), name
