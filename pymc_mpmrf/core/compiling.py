"""Compilation of kernels, with a disk cache that cannot go stale, and the threads that run them."""

import hashlib
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Array = NDArray[Any]


@cache
def fingerprint(module_name: str) -> str:
    """A hash of a module's source and of every module whose kernels it has imported."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(__file__).read_bytes() + Path(str(module.__file__)).read_bytes())
    homes = {value.py_func.__module__ for value in vars(module).values() if _is_kernel(value)}
    for home in sorted(homes - {module_name}):
        digest.update(fingerprint(home).encode())
    return digest.hexdigest()[:12]


def _is_kernel(value: Any) -> bool:
    return isinstance(value, numba.core.dispatcher.Dispatcher)


def kernel(function: Any = None, *, inline: bool = False, reorder: bool = False) -> Any:
    """Compile a function with numba, releasing the GIL.

    numba's cache notices edits to a kernel's own file only, and would go on serving an old
    copy of a kernel called from another file. The fingerprint in the name prevents that.

    ``inline`` lets a loop around the function vectorise; ``reorder`` lets sums do so.
    """
    if function is None:
        return partial(kernel, inline=inline, reorder=reorder)
    function.__qualname__ += "_" + fingerprint(function.__module__)
    # Infinities and NaNs carry meaning here, so full fastmath is out.
    flags = {"contract", "nsz", "arcp"} | ({"reassoc"} if reorder else set())
    return numba.njit(
        function, cache=True, nogil=True, fastmath=flags, error_model="numpy", forceinline=inline
    )


def cores() -> int:
    """How many threads to use: NUMBA_NUM_THREADS, which defaults to the usable cores."""
    return int(os.environ.get("NUMBA_NUM_THREADS", numba.config.NUMBA_DEFAULT_NUM_THREADS))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def threaded(function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[Any]:
    """``map`` on a pool of threads. An interrupt drops the tasks not yet started."""
    tasks = list(tasks)
    # BLAS's own threads would compete with ours.
    with _thread_pools().limit(limits=1, user_api="blas"):
        if len(tasks) < 2 or cores() < 2:
            yield from map(function, tasks)
            return
        pool = ThreadPoolExecutor(cores())
        try:
            yield from pool.map(function, tasks)
        finally:
            pool.shutdown(cancel_futures=True)


def floats(values: Any) -> Array:
    """A writable, C-ordered float64 array: each other kind would compile its own kernel."""
    return np.require(values, np.float64, ["C", "W", "E"])
