"""Compiling the risk engine in a second process, while the first fits the model.

numba compiles one function at a time in a process. What this one compiles goes to the cache.
"""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ..core import cache, sources
from ..core.threads import cores


def _mark() -> str:
    return repr(["warmed up", sources.fingerprint(), sys.version, sys.prefix])


@contextmanager
def warm_up() -> Iterator[Callable[[], object]]:
    """Yields the function that waits for it. If it fails, the engine compiles when it is used."""
    child = None
    if cores() > 1 and cache.folder() is not None and cache.fetch(_mark()) is None:
        quiet = subprocess.DEVNULL
        # -P keeps the user's own files from standing in for modules.
        with suppress(OSError):
            words = [sys.executable, "-P", "-m", __name__]
            child = subprocess.Popen(words, stdin=quiet, stdout=quiet, stderr=quiet)
    try:
        yield child.wait if child else lambda: None
    finally:
        if child:
            child.terminate()
            child.wait()


def _compile_the_engine() -> None:
    import numpy as np
    from scipy import stats

    from ..frequency.tree import Tree
    from ..risk.portfolio import Portfolio

    scale = np.linspace(1, 1.1, 200).reshape(-1, 2)
    portfolio = Portfolio(Tree([("a", "b")]), 20 * scale, 0.5, stats.genpareto(0.1, 1, scale))
    portfolio.risk()
    few = portfolio.thin(2)
    few.predictive_risk()
    few.return_levels(100)
    few.distribution()
    cache.store(_mark(), b"")


if __name__ == "__main__":
    _compile_the_engine()
