"""The worked models, the notebooks and the code in the docs all run, those of each release too."""

import json
import os
import re
import runpy
import shlex
import sys
from functools import partial
from glob import glob
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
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


def write_the_files_that_the_commands_name():
    rain, rng = pd.read_csv("rain.csv", index_col=0), np.random.default_rng(0)
    Path("gauges").mkdir()
    for site in rain:
        rain[[site]].to_csv(f"gauges/{site}.csv")
    places = pd.DataFrame({"lon": [0, 1, 0, -1], "lat": [51, 50, 49, 50]}, rain.columns)
    places.rename_axis("station").to_csv("stations.csv")
    claims = {"year": rng.integers(2011, 2021, 300), "paid": rng.lognormal(3, 1, 300).round(2)}
    pd.DataFrame(claims).to_csv("claims.csv", index=False)
    Path("treaty.toml").write_text('[[cover]]\nper = "claim"\nattachment = 50\nlimit = 100')


@pytest.mark.slow
def test_commands_in_the_released_docs():
    """In their pages' order, since one may need the fit of an earlier one."""
    write_the_files_that_the_commands_name()
    for command in dict.fromkeys(c for release in RELEASED.values() for c in release["commands"]):
        words = [own for word in shlex.split(command) for own in sorted(glob(word)) or [word]]
        words += [] if words[0] == "risk" else ["--draws", "100", "--tune", "100", "--chains", "2"]
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == 0, command
        if "--out" in words:
            assert Path(words[words.index("--out") + 1], "report.html").is_file()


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
