"""Progress bars, in a terminal or a notebook and nowhere else.

A bar appears once its work has taken a second, so quick calls show nothing. Nested work has no bar
of its own, but its steps move the outer bar if that has no total.
"""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

Show = Callable[[int], None]
_DELAY, _PAUSE = 1.0, 0.1
_one_bar = threading.Lock()


@dataclass
class _State:
    total: int | None
    began: float
    done: int = 0
    #: The time and the count at the first step, which may have waited for a compiler.
    first: tuple[float, int] | None = None
    inner: "_State | None" = None

    def show(self, done: int) -> None:
        self.done = done
        self.first = self.first or ((time.monotonic(), done) if done else None)

    def reading(self) -> tuple[int, int | None, str]:
        """The steps done, the total of steps, and the time spent and left as text."""
        bar, now = self.inner or self, time.monotonic()
        text = f"{now - self.began:.0f} s"
        if bar.total and bar.first and bar.first[1] < bar.done < bar.total:
            left = (now - bar.first[0]) * (bar.total - bar.done) / (bar.done - bar.first[1])
            text += f", about {math.ceil(left)} s left"
        return bar.done, bar.total, text


_open: ContextVar[_State | None] = ContextVar("open bar", default=None)


@contextmanager
def progress(description: str, total: int | None, shown: bool) -> Iterator[Show]:
    """Open a progress bar, and yield a function to call with the number of steps done.

    If the bar is not ``shown``, bars opened within it are hidden too.
    """
    state, finished = _State(total, time.monotonic()), threading.Event()
    with ExitStack() as stack:
        if not _one_bar.acquire(blocking=False):
            if total and (outer := _open.get()) and not (outer.total or outer.inner):
                outer.inner = state
                stack.callback(setattr, outer, "inner", None)
            yield state.show
            return
        stack.callback(_one_bar.release)
        _open.set(state)
        stack.callback(_open.set, None)
        if shown and (bar := _bar()) is not None:

            def follow() -> None:
                if not finished.wait(_DELAY):
                    with bar(description, total) as show:
                        while not finished.wait(_PAUSE):
                            show(*state.reading())

            thread = threading.Thread(target=follow, daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(finished.set)
        yield state.show


_Draw = Callable[[int, int | None, str], None]


def _bar() -> Callable[[str, int | None], AbstractContextManager[_Draw]] | None:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _in_notebook
    return _in_terminal if sys.stderr is not None and sys.stderr.isatty() else None


@contextmanager
def _in_terminal(description: str, total: int | None) -> Iterator[_Draw]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn

    columns = "{task.description}", BarColumn(), TaskProgressColumn(), "{task.fields[time]}"
    options = {"transient": True, "redirect_stdout": False}
    with Progress(*columns, console=Console(stderr=True), **options) as bar:  # type: ignore[arg-type]
        task = bar.add_task(description, total=total, time="")
        yield lambda done, total, time: bar.update(task, completed=done, total=total, time=time)


@contextmanager
def _in_notebook(description: str, total: int | None) -> Iterator[_Draw]:
    """Draw a progress bar in a notebook with HTML, since rich's bar needs ipywidgets."""
    from IPython.display import display

    def bar(done: int, total: int | None, time: str) -> dict[str, str]:
        state = f' value="{done}" max="{total}"' if total else ""
        html = f"{description} <progress{state}></progress> {time}"
        return {"text/html": html, "text/plain": description}

    handle = display(bar(0, total, ""), raw=True, display_id=True)
    try:
        yield lambda *reading: handle.update(bar(*reading), raw=True)
    finally:
        handle.update({"text/html": "", "text/plain": ""}, raw=True)
