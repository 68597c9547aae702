"""Progress bars, in a terminal or a notebook and nowhere else.

A bar appears once its work has taken a second, so quick calls show nothing. Work inside other work
has no bar of its own.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

Show = Callable[[int], None]
_DELAY, _PAUSE = 1.0, 0.1
_one_bar = threading.Lock()


@contextmanager
def progress(description: str, total: int | None, shown: bool) -> Iterator[Show]:
    """Yields the function that moves the bar. If it is not ``shown``, nor is any within it."""
    if not _one_bar.acquire(blocking=False):
        yield lambda done: None
        return
    state, finished, began = [0], threading.Event(), time.monotonic()
    with ExitStack() as stack:
        stack.callback(_one_bar.release)
        if shown and (bar := _bar()) is not None:

            def follow() -> None:
                if not finished.wait(_DELAY):
                    with bar(description, total) as show:
                        while not finished.wait(_PAUSE):
                            show(state[0], time.monotonic() - began)

            thread = threading.Thread(target=follow, daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(finished.set)
        yield lambda done: state.__setitem__(0, done)


_Draw = Callable[[int, float], None]


def _bar() -> Callable[[str, int | None], AbstractContextManager[_Draw]] | None:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _in_notebook
    return _in_terminal if sys.stderr is not None and sys.stderr.isatty() else None


@contextmanager
def _in_terminal(description: str, total: int | None) -> Iterator[_Draw]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn

    columns = "{task.description}", BarColumn(), TaskProgressColumn(), "{task.fields[took]:.0f} s"
    options = {"transient": True, "redirect_stdout": False}
    with Progress(*columns, console=Console(stderr=True), **options) as bar:  # type: ignore[arg-type]
        task = bar.add_task(description, total=total, took=_DELAY)
        yield lambda done, took: bar.update(task, completed=done, took=took)


@contextmanager
def _in_notebook(description: str, total: int | None) -> Iterator[_Draw]:
    """HTML's own bar, since rich's needs ipywidgets."""
    from IPython.display import display

    def bar(done: int, took: float) -> dict[str, str]:
        state = f' value="{done}" max="{total}"' if total else ""
        html = f"{description} <progress{state}></progress> {took:.0f} s"
        return {"text/html": html, "text/plain": description}

    handle = display(bar(0, _DELAY), raw=True, display_id=True)
    try:
        yield lambda done, took: handle.update(bar(done, took), raw=True)
    finally:
        handle.update({"text/html": "", "text/plain": ""}, raw=True)
