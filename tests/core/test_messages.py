"""Warnings and progress."""

import threading
import warnings

import pytest

from pymc_mpmrf.core.messages import muted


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
