"""Progress bars."""

from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn


@contextmanager
def progress(description: str, total: int | None, shown: bool) -> Iterator[Callable[[int], None]]:
    """A bar in a terminal or a notebook, and nowhere else. Yields the function that moves it."""
    console = Console(stderr=True)
    if shown and console.is_jupyter:
        yield from _in_notebook(description, total)
    elif shown and console.is_terminal:
        columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(description, total=total)
            yield lambda done: bar.update(task, completed=done)
    else:
        yield lambda done: None


def _in_notebook(
    description: str, total: int | None
) -> Generator[Callable[[int], None], None, None]:
    """HTML's own bar, since rich's needs ipywidgets."""
    from IPython.display import display

    def bar(done: int) -> dict[str, str]:
        state = f' value="{done}" max="{total}"' if total else ""
        return {
            "text/html": f"{description} <progress{state}></progress>",
            "text/plain": description,
        }

    handle = display(bar(0), raw=True, display_id=True)
    try:
        yield lambda done: handle.update(bar(done), raw=True)
    finally:
        handle.update({"text/html": "", "text/plain": ""}, raw=True)
