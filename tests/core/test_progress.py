import threading
from contextlib import contextmanager

import pytest

from pymc_mpmrf.core import progress
from pymc_mpmrf.core.threads import threaded


@pytest.fixture
def bars(monkeypatch):
    """The bars that were opened, and an event that is set once one is drawn."""
    opened, drawn = [], threading.Event()

    @contextmanager
    def bar(description, total):
        opened.append((description, total))
        yield lambda *reading: drawn.set()

    monkeypatch.setattr(progress, "_bar", lambda: bar)
    monkeypatch.setattr(progress, "_DELAY", 0)
    return opened, drawn


def test_slow_work_gets_one_bar(bars):
    opened, drawn = bars

    def task(_):
        return all(threaded(drawn.wait, [30, 30], "inner"))

    assert list(threaded(task, range(3), "outer")) == [True] * 3
    assert opened == [("outer", 3)]


def test_quick_or_silenced_work_gets_none(bars, monkeypatch):
    opened, drawn = bars
    with progress.progress("silenced", None, False):
        list(threaded(drawn.wait, [0.2]))
    monkeypatch.setattr(progress, "_DELAY", 600)
    list(threaded(abs, range(5)))
    assert not opened


def test_a_bar_with_no_measure_shows_the_time_left_of_the_work_in_it(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    with progress.progress("outer", None, False), progress.progress("inner", 11, True) as show:
        # The first step waited for a compiler, which says nothing of the others.
        for now[0], done in ((30, 1), (34, 3)):
            show(done)
        assert progress._open.get().reading() == (3, 11, "34 s, about 16 s left")
