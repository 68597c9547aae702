"""Warnings, progress, and commands to paste."""

import subprocess
import sys
import threading
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymc_mpmrf.core.messages import command_line, muted


def test_muting_is_for_one_thread_and_leaves_nothing_behind():
    def warn(text):
        warnings.warn(text, RuntimeWarning, stacklevel=1)

    inside, finish = threading.Event(), threading.Event()

    def quiet():
        with muted():
            warn("dropped")
            inside.set()
            finish.wait(60)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        before, thread = list(warnings.filters), threading.Thread(target=quiet)
        thread.start()
        inside.wait(60)
        warn("meanwhile")
        with muted():
            # The first thread in is the first out, which is what catch_warnings gets wrong.
            finish.set()
            thread.join()
            warn("dropped")
        warn("afterwards")
        assert warnings.filters == before
    assert [str(warning.message) for warning in caught] == ["meanwhile", "afterwards"]


def test_progress_shows_in_a_notebook():
    formats, client = pytest.importorskip("nbformat").v4, pytest.importorskip("nbclient")
    code = "from pymc_mpmrf.core.progress import progress\n"
    code += "import time\nbar = progress('Sampling', 8, True)\nbar.__enter__()(3)\ntime.sleep(4)"
    notebook = formats.new_notebook(cells=[formats.new_code_cell(code)])
    client.NotebookClient(notebook, timeout=300).execute()
    (output,) = notebook.cells[0].outputs
    assert 'value="3" max="8"' in output["data"]["text/html"]


@given(st.lists(st.text(st.characters(exclude_categories=["Cc", "Cs"]), max_size=6), max_size=4))
def test_a_command_is_read_back_by_a_posix_shell(words):
    if sys.platform != "win32":
        printed = subprocess.check_output(["sh", "-c", "printf '%s\\n' x " + command_line(words)])
        assert printed.decode().split("\n")[1:-1] == words


@pytest.mark.parametrize("platform", ["linux", "win32"])
def test_a_command_has_the_quotes_that_cmd_exe_knows(monkeypatch, platform):
    monkeypatch.setattr(sys, "platform", platform)
    words = ["--where", "line=Fire & Theft", "--column", "a|b", "--exclude", "it's", "--zero", ""]
    pasted = """--where "line=Fire & Theft" --column "a|b" --exclude "it's" --zero \"\""""
    assert command_line(words) == pasted


def test_a_windows_path_keeps_its_backslashes(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line([r"C:\my runs\fit.nc", "out\\"]) == r'"C:\my runs\fit.nc" "out\\"'
