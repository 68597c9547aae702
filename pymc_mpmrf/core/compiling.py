"""Compilation of kernels, with a disk cache that cannot go stale."""

import hashlib
import sys
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba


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
