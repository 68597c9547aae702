"""Compiling the kernels in a second process, while the first compiles and fits the model.

numba compiles one function at a time in a process. What this one compiles goes to the cache.
"""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ..bayes.options import Dependence, ModelOptions
from ..core import cache, sources
from ..core.threads import cores


def _mark(likelihood: str) -> str:
    return repr(["warmed up", likelihood, sources.fingerprint(), sys.version, sys.prefix])


@contextmanager
def warm_up(options: ModelOptions) -> Iterator[Callable[[], object]]:
    """Start compiling the kernels in a second process, and yield a function that waits for it.

    If that process fails, each kernel compiles when it is first used.
    """
    child, likelihood = None, "occurrences" if options.occurrences else options.dependence.value
    if cores() > 1 and cache.folder() is not None and cache.fetch(_mark(likelihood)) is None:
        quiet = subprocess.DEVNULL
        # -P keeps the user's own files from standing in for modules.
        with suppress(OSError):
            words = [sys.executable, "-P", "-m", __name__, likelihood]
            child = subprocess.Popen(words, stdin=quiet, stdout=quiet, stderr=quiet)
    try:
        yield child.wait if child else lambda: None
    finally:
        if child:
            child.terminate()
            child.wait()


def _compile_the_likelihood(name: str) -> None:
    """Compile the kernels of the named likelihood, in the order in which a fit needs them."""
    import numba
    import numpy as np

    from ..frequency import likelihood, spanning
    from ..frequency.occurrence_likelihood import by_period
    from ..frequency.parameters import CountParameters
    from ..frequency.sector_likelihood import marginal_log_pmf
    from ..frequency.sectors import OwnFactors

    if name == "occurrences":
        by_period.compile((numba.float64[::1], numba.float64[:, ::1], numba.int64[::1]))
        return
    ones, alpha, links = np.ones((1, 2)), np.zeros((1, 1)), np.array([[0, 1, 0]])
    likelihood.log_pmf(ones, ones, alpha, links)
    spanning.averaged_log_ratio(ones, ones, ones)
    if name == Dependence.AVERAGE:
        spanning.draw_tree(ones, ones, 0.0, 1.0, 1, np.random.default_rng(0))
    for own in (OwnFactors(np.array([1]), alpha, alpha + 0.5, ones), None):
        draws = CountParameters(ones, alpha, links[None], np.ones(1), own=own)
        marginal_log_pmf(ones, ones, alpha, draws, 0)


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


if __name__ == "__main__":
    _compile_the_likelihood(sys.argv[1])
    _compile_the_engine()
    cache.store(_mark(sys.argv[1]), b"")
