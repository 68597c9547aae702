"""Whatever stops a run, a finished fit is kept, and the folder holds one run."""

import errno
import os
import signal
import tempfile
from pathlib import Path

import pytest

import pymc_mpmrf as mp
from pymc_mpmrf.api import fitting
from pymc_mpmrf.cli.ownership import MANIFEST, manifest_with

KEPT, EARLIER = "fit-without-risk.nc", ["fit.nc", "results.xlsx", "covers.csv", "plain/risk.csv"]
# A table of the user's, with a name that a result could have.
MINE = "burning_cost.csv"
WORDS = "fit", "counts.csv", "--no-drift", "--out", "out"


@pytest.fixture
def fits(stand_in):
    """The models that were asked for, after an earlier run."""
    Path("out/plain").mkdir(parents=True)
    for path in (Path("out", name) for name in EARLIER):
        path.write_text("earlier")
        path.with_name(MANIFEST).write_text(manifest_with(path.parent, {path: path.name}))
    Path("out", MINE).write_text("earlier,mine")
    return stand_in


def files():
    """Each file's name, and whether it is from before."""
    assert {path.name for path in Path("out").rglob(".*")} == {MANIFEST}
    found = (path for path in Path("out").rglob("[!.]*") if path.is_file())
    return {p.relative_to("out").as_posix(): p.read_bytes().startswith(b"earlier") for p in found}


def assert_the_answer_is_whole():
    assert [name for name, is_earlier in files().items() if is_earlier] == [MINE]
    assert {"fit.nc", "risk.csv", "results.xlsx", "report.html"} <= set(files())
    assert KEPT not in files()


def assert_only_the_fit_is_new():
    assert files() == dict.fromkeys([*EARLIER, MINE], True) | {KEPT: False}
    assert len(mp.load(Path("out", KEPT)).convergence)


def test_a_run_replaces_the_earlier_one_whole(run, fits):
    printed = run(*WORDS, "--no-comparison")
    assert "earlier run in that folder: covers.csv, plain." in printed
    assert (len(fits), Path("out/plain").exists()) == (1, False)
    assert_the_answer_is_whole()


def test_sigterm_during_a_comparison(run, fits, monkeypatch, capsys):
    first = fitting.run
    stopped = lambda *given: signal.raise_signal(signal.SIGTERM) if fits else first(*given)  # noqa: E731
    monkeypatch.setattr(fitting, "run", stopped)
    assert run(*WORDS, fails=True) == "143"
    printed = capsys.readouterr().out
    assert printed.index("The answer is complete") < printed.index("for comparison")
    assert_the_answer_is_whole()


def test_sigterm_while_the_report_is_drawn(run, fits, monkeypatch):
    monkeypatch.setattr(
        "pymc_mpmrf.report.page._image", lambda *_: signal.raise_signal(signal.SIGTERM)
    )
    assert run(*WORDS, fails=True) == "143"
    assert_only_the_fit_is_new()


def test_sigterm_while_the_fit_is_saved(run, fits, monkeypatch):
    save = mp.Fit.save
    monkeypatch.setattr(
        mp.Fit, "save", lambda *given: signal.raise_signal(signal.SIGTERM) or save(*given)
    )
    assert run(*WORDS, fails=True) == "143"
    assert_only_the_fit_is_new()


def on_moving(monkeypatch, name, action):
    real = os.replace

    def replace(source, target):
        if Path(source) == Path("out", name):
            action()
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)


def test_sigterm_waits_for_the_files_to_be_in_place(run, fits, monkeypatch):
    on_moving(monkeypatch, "results.xlsx", lambda: signal.raise_signal(signal.SIGTERM))
    assert run(*WORDS, fails=True) == "143"
    assert_the_answer_is_whole()


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


def test_a_locked_workbook(run, fits, monkeypatch):
    with monkeypatch.context() as locked:
        on_moving(locked, "results.xlsx", failing(errno.EACCES))
        error = run(*WORDS, fails=True)
    assert "Cannot replace out/results.xlsx" in error
    assert_only_the_fit_is_new()
    run(*error.split("pymc-mpmrf ")[-1].split())
    assert_the_answer_is_whole()


def test_a_disk_that_fills_after_the_fit(run, fits, monkeypatch):
    monkeypatch.setattr("pymc_mpmrf.report.workbook.write_workbook", failing(errno.ENOSPC))
    assert f"No space left on device). The fit itself is kept in out/{KEPT}" in run(
        *WORDS, fails=True
    )
    assert_only_the_fit_is_new()


def test_a_disk_with_no_room_for_the_fit(run, fits, monkeypatch, tmp_path):
    save, full = mp.Fit.save, failing(errno.ENOSPC)
    monkeypatch.setattr(
        mp.Fit, "save", lambda fit, path: (full if path.name == KEPT else save)(fit, path)
    )
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    error, (elsewhere,) = run(*WORDS, fails=True), tmp_path.glob("mpmrf-*/fit.nc")
    assert f"kept in {elsewhere}" in error
    assert len(mp.load(elsewhere).convergence)
    assert all(files().values())
