"""A run replaces only what a run wrote, and a folder holds one run."""

import json
import os
import stat
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from helpers.paths import ROOT, SAMPLES

import pymc_mpmrf as mp
from pymc_mpmrf.api import fitting
from pymc_mpmrf.cli import job
from pymc_mpmrf.cli.ownership import MANIFEST, is_ours
from pymc_mpmrf.report.csv_files import write_csv

FIT = "fit", "counts.csv", "--no-drift", "--no-shared-factor", "--out"
ALONE = "--no-comparison"
has_modes = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes")


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


def test_claims_that_are_named_like_a_result_are_not_replaced(run, stand_in):
    Path("counts.csv").rename("history.csv")
    before = contents()
    error = run("fit", "history.csv", "--out", ".", fails=True)
    assert "history.csv is no result of a run" in error
    assert (stand_in, contents()) == ([], before)


@pytest.mark.parametrize(
    "name",
    ["risk.csv", "results.xlsx", "report.html", "fit.nc", "fit-without-risk.nc", "plain/risk.csv"],
)
def test_no_file_of_the_users_is_replaced(run, stand_in, name):
    Path("out/plain").mkdir(parents=True)
    Path("out", name).write_text("median,lower,upper,prob")
    before = contents()
    assert f"{name} is no result" in run(*FIT, "out", fails=True)
    assert (stand_in, contents()) == ([], before)


def test_nor_is_what_their_own_program_saved(run, stand_in):
    fit = mp.load(SAMPLES / "v1-amounts.nc")
    fit.settings.pop("command", None)
    for name, save in (("fit.nc", fit.save), ("report.html", fit.report)):
        save(name)
        assert f"{name} is no result" in run(*FIT, ".", fails=True)
        os.remove(name)


def test_a_file_that_this_run_does_not_write_is_left_alone(run, stand_in):
    Path("plain").mkdir()
    for name in ("covers.csv", "comparison.csv", "plain/report.html"):
        Path(name).write_text("prob,mine")
    before = contents()
    run(*FIT, ".", ALONE)
    assert before.items() < contents().items()


def test_a_result_that_was_edited_is_not_replaced(run, stand_in):
    run(*FIT, "out", ALONE)
    with open("out/risk.csv", "a") as file:
        file.write("my note\n")
    for words in ([*FIT, "out", ALONE], ["risk", "out/fit.nc", "--out", "out"]):
        assert "risk.csv has changed since a run wrote it" in run(*words, fails=True)
    os.rename("out/risk.csv", "out/mine.csv")
    run(*FIT, "out", ALONE)
    assert Path("out/mine.csv").read_text().endswith("my note\n")


def test_a_file_that_arrives_during_the_fit_is_kept_and_so_is_the_fit(run, stand_in, monkeypatch):
    fit = fitting.run
    monkeypatch.setattr(fitting, "run", lambda *a: Path("out/risk.csv").touch() or fit(*a))
    assert "kept in out/fit-without-risk.nc" in run(*FIT, "out", fails=True)
    assert Path("out/risk.csv").read_text() == ""


def test_a_folder_without_a_manifest_is_known_by_its_contents(run, stand_in):
    run(*FIT, "out")
    for manifest in Path("out").rglob(MANIFEST):
        manifest.unlink()
    assert all(map(is_ours, contents("out")))
    book = openpyxl.load_workbook("out/results.xlsx")
    book.properties.lastModifiedBy = "an actuary"
    book.save("edited.xlsx")
    assert not is_ours(Path("edited.xlsx"))
    run(*FIT, "out", ALONE)
    assert not Path("out/plain").exists()


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/released/*.json")), ids=lambda p: p.stem)
def test_the_tables_of_each_release_are_known(path, tmp_path):
    tables = {n: c for n, c in json.loads(path.read_text())["outputs"].items() if n[-3:] == "csv"}
    assert tables
    for name, columns in tables.items():
        pd.DataFrame(columns=columns).to_csv(file := tmp_path / Path(name).name, index=False)
        assert is_ours(file), name


def test_a_second_run_is_refused_while_the_first_is_at_work(run, stand_in, monkeypatch):
    fit, second = fitting.run, []

    def with_a_second_run(*given):
        command = [sys.executable, "-c", "from pymc_mpmrf.cli import main; main()", *FIT, "out"]
        second.append(subprocess.run(command, capture_output=True, text=True, timeout=300))
        return fit(*given)

    monkeypatch.setattr(fitting, "run", with_a_second_run)
    run(*FIT, "out", ALONE)
    assert (second[0].returncode, second[0].stderr[:36]) == (
        1,
        "Error: Another run is writing to out",
    )
    assert [path.name for path in Path("out").glob(".*")] == [MANIFEST]


def test_risk_brings_the_comparisons_along_and_the_report_repeats_both_commands(run, stand_in):
    run(*FIT, "out")
    fits = {path: data for path, data in contents().items() if path.suffix == ".nc"}
    yearly = pd.read_csv("out/plain/risk.csv", index_col=0).loc["mean", "median"]
    run("risk", "out/fit.nc", "--horizon", 3, "--kappa", 0.9, "--out", "out")
    assert len(fits) == 2
    assert fits.items() < contents().items()
    for name in ("risk", "allocation", "return_periods", "plain/risk", "plain/allocation"):
        assert set(pd.read_csv(f"out/{name}.csv")["horizon"]) == {3}
    plain = pd.read_csv("out/plain/risk.csv", index_col=0)
    assert (plain.loc["TVaR", "kappa"], plain.loc["mean", "median"]) == pytest.approx(
        (0.9, 3 * yearly)
    )
    page = Path("out/report.html").read_text()
    assert f"the paper's model</a> gives {plain.loc['TVaR', 'predictive']:,.1f}" in page
    assert page.index("pymc-mpmrf fit counts.csv") < page.index("pymc-mpmrf risk out/fit.nc --hor")


def test_risk_does_not_write_beside_another_runs_fit(run, stand_in):
    run(*FIT, "out")
    before = contents()
    for other in (SAMPLES / "v2-amounts.nc", "out/plain/../../out/fit-of-mine.nc"):
        mp.load(SAMPLES / "v2-amounts.nc").save("out/fit-of-mine.nc")
        assert "holds another run" in run("risk", other, "--out", "out", fails=True)
    assert before.items() < contents().items()


@has_modes
def test_a_replaced_file_keeps_its_mode(run, stand_in):
    run(*FIT, "out", ALONE)
    modes = {"out/fit.nc": 0o600, "out/risk.csv": 0o664, "out/report.html": 0o444}
    for name, own in modes.items():
        os.chmod(name, own)
    run(*FIT, "out", ALONE)
    mp.load("out/fit.nc").save("out/fit.nc")
    assert {name: mode(name) for name in modes} == modes
    assert mode("out/allocation.csv") == mode("counts.csv")


@has_modes
def test_results_are_made_in_a_folder_with_the_usual_permissions(run, stand_in, monkeypatch):
    """Under Windows a file keeps the permissions of the folder in which it was made."""
    write, modes = job._write, []
    monkeypatch.setattr(job, "_write", lambda *a: modes.append(mode(a[1].parent)) or write(*a))
    run(*FIT, "out", ALONE)
    assert modes == [mode("out")]


def test_a_header_that_is_not_ascii_gets_the_mark_that_excel_needs(tmp_path):
    write_csv(pd.DataFrame({"paid by Überschaden": [1.0]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes().startswith("\ufeffpaid by Ü".encode())
