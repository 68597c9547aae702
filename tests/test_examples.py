"""The worked models, the notebooks and the code in the docs all run."""

import os
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from helpers.members import members
from helpers.paths import ROOT

import pymc_mpmrf as mp

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# The examples may meet the checks' warnings, as a user would.
pytestmark = pytest.mark.filterwarnings("default::pymc_mpmrf.MPMRFWarning")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch, rain_file):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rain.csv").write_bytes(rain_file.read_bytes())
    yield
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("paper_portfolio", r"0\.99 +5132\.0 +4243\.0"),
        # The variances are 28/d + 16·(Σ over ordered pairs of α to the distance)/d².
        ("growing_trees", r"Star tree of 511 vertices: the average loss has sd 2\.016"),
        ("daily_rainfall", r"TVaR 99%: \{'lower': \d+"),
        ("multi_line_claims", r"net: \{'lower': \d+"),
        ("hierarchical_trend", r"'median': 0\.01\d"),
    ],
)
def test_models(name, printed, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, "rain.csv"])
    runpy.run_path(str(ROOT / "models" / f"{name}.py"), run_name="__main__")
    assert re.search(printed, capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks(path):
    nbformat = pytest.importorskip("nbformat")
    notebook = nbformat.read(path, 4)
    pytest.importorskip("nbclient").NotebookClient(notebook, timeout=900).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    # CI builds the site from these, so as not to run them twice.
    if folder := os.environ.get("PYMC_MPMRF_EXECUTED"):
        nbformat.write(notebook, Path(folder, path.name))


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text()], ids=lambda p: p.stem
)
def test_code_in_the_docs(page):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(block, names)
    assert names["mp"] is mp


def test_the_api_page_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text()
    names = [
        n for kind in (mp.Tree, mp.CountLaw, mp.Portfolio, mp.Events, mp.Fit) for n in members(kind)
    ]
    public = [name for name in (*mp.__all__, *mp.plots.__all__, *names) if name[0] != "_"]
    assert [name for name in public if not re.search(rf"[`.]{name}\b", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
