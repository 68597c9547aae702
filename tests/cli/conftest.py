import signal
import sys
import warnings

import pytest

from pymc_mpmrf.cli import main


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
