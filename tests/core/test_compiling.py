"""The cache of kernels can never change an answer or end a run."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pymc_mpmrf as mp
from pymc_mpmrf.core import cache
from pymc_mpmrf.core.compiling import kernel

# The origin of a grid, whose kernel takes its constant CHERNOFF from another file.
SCRIPT = """
import numpy as np, pathlib, sys
import pymc_mpmrf
from pymc_mpmrf.risk.engine.lattice.inversion import _origins
exec(sys.argv[1])
print(_origins(np.array([-600.0]), np.array([np.inf]), 1.0, 1.0)[0], len(_origins.stats.cache_hits))
"""
EDIT = """
path = pathlib.Path("pymc_mpmrf/risk/engine/transform/occurrence.py")
path.write_text(path.read_text().replace("CHERNOFF = 6.0", "CHERNOFF = 60.0"))
"""


@pytest.fixture
def run(tmp_path):
    """The answer and the number of cache hits, from a new process on a copy of the package."""
    shutil.copytree(Path(mp.__file__).parent, tmp_path / "pymc_mpmrf")

    def once(code="", folder=tmp_path / "cache"):
        variables = os.environ | {cache.SETTING: str(folder)}
        command = [sys.executable, "-c", SCRIPT, code]
        return [*map(int, subprocess.check_output(command, cwd=tmp_path, env=variables).split())]

    return once


def test_an_edit_is_never_served_old_code(run):
    assert [run(), run()] == [[100, 0], [100, 1]]
    # The edit comes after the import, so this process still runs the old source.
    assert run(EDIT) == [100, 0]
    assert [run(), run()] == [[10, 0], [10, 1]]


def test_a_damaged_entry_is_rebuilt(run, tmp_path):
    run()
    for path in (tmp_path / "cache").iterdir():
        path.write_bytes(path.read_bytes()[:-200])
    assert [run(), run()] == [[100, 0], [100, 1]]


def test_one_setting_turns_it_off(run, tmp_path):
    assert run(folder="off") == [100, 0]
    assert [path.name for path in tmp_path.iterdir()] == ["pymc_mpmrf"]
    assert not list(tmp_path.rglob("*.nb?"))


def test_a_kernel_from_elsewhere_is_not_cached(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.SETTING, str(tmp_path))
    assert kernel(lambda: 22)() == 22
    assert not list(tmp_path.iterdir())
