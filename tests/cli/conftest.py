import signal
import sys
import warnings
from dataclasses import replace

import pytest
from helpers.paths import SAMPLES

import pymc_mpmrf as mp
from pymc_mpmrf.api import fitting
from pymc_mpmrf.cli import main
from pymc_mpmrf.results.view import fitted_of


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Run a command in a scratch folder; return what it printed, or its error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("warnings.formatwarning", warnings.formatwarning)

    def command(*words, fails=False):
        monkeypatch.setattr(sys, "argv", ["pymc-mpmrf", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        assert bool(stop.value.code) == fails, stop.value.code
        return str(stop.value.code) if fails else " ".join(capsys.readouterr().out.split())

    usual = {stop: signal.getsignal(stop) for stop in signal.valid_signals() & {1, 15}}
    yield command
    for stop, handler in usual.items():
        signal.signal(stop, handler)


@pytest.fixture
def stand_in(run, monkeypatch):
    """The models that are asked for. A saved fit stands in for each; counts.csv has its data."""
    saved, asked = fitted_of(mp.load(SAMPLES / "v1-amounts.nc")), []

    def fit(spec, sampler, seed, shown, command):
        asked.append(spec)
        return replace(saved, settings=saved.settings | {"command": command})

    monkeypatch.setattr(fitting, "run", fit)
    monkeypatch.setattr("pymc_mpmrf.report.page._image", lambda *_: "data:,")
    saved.spec.events.counts.rename_axis("period").to_csv("counts.csv")
    return asked
