"""The worked models, the notebooks and the code in the docs all run, those of each release too."""

import json
import os
import re
import runpy
import shlex
import sys
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from helpers.members import members
from helpers.paths import ROOT
from typer.testing import CliRunner

import pymc_mpmrf as mp
from pymc_mpmrf.cli import app

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
RELEASED = {
    path: json.loads(path.read_text()) for path in sorted(ROOT.glob("tests/released/examples/*"))
}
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


def programs():
    """Each page's blocks, today and in each release. What has not changed is run once."""
    found = {
        f"{path.stem} {Path(page).stem}": blocks
        for path, release in RELEASED.items()
        for page, blocks in release["python"].items()
    }
    found |= {p.stem: re.findall(r"```python\n(.*?)```", p.read_text(), re.DOTALL) for p in PAGES}
    distinct = {tuple(blocks): name for name, blocks in found.items() if blocks}
    return [pytest.param(blocks, id=name) for blocks, name in distinct.items()]


@pytest.mark.slow
@pytest.mark.parametrize("blocks", programs())
def test_code_in_the_docs(blocks, monkeypatch):
    if any("auto=True" in block and "fit.report(" in block for block in blocks):
        # Most of such a page's time would go on draws, and nothing here looks at them.
        monkeypatch.setattr(mp, "fit", partial(mp.fit, draws=250, tune=250, chains=2))
    names = {}
    for block in blocks:
        exec(block, names)
    assert names["mp"] is mp


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", sorted({command for release in RELEASED.values() for command in release["commands"]})
)
def test_commands_in_the_released_docs(command):
    brief = ["--draws", "100", "--tune", "100", "--chains", "2"]
    result = CliRunner().invoke(app, [*shlex.split(command), *brief], catch_exceptions=False)
    assert result.exit_code == 0
    assert Path("results", "report.html").is_file()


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
