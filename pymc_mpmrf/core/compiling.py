"""Compiling numerical functions (kernels) with numba, cached on disk under their source's hash."""

from functools import partial
from typing import Any

import numba

from .numba_cache import announce, keep
from .sources import fingerprint


def kernel(
    function: Any = None, *, inline: bool = False, reorder: bool = False, brief: bool = False
) -> Any:
    """Compile a function with numba, releasing the GIL.

    It is cached under the source of its module and of all that the module imports, since a kernel
    takes in other files' kernels and constants.

    ``inline`` lets a loop around the function vectorise; ``reorder`` lets sums do so. A ``brief``
    kernel keeps the GIL, since taking that back from another thread would cost more than the call.
    """
    if function is None:
        return partial(kernel, inline=inline, reorder=reorder, brief=brief)
    source = fingerprint(function.__module__)
    # The name is also the symbol, which must differ between versions of a kernel.
    function.__qualname__ += f"_{source}"
    # Infinities and NaNs carry meaning here, so full fastmath is out.
    flags = {"contract", "nsz", "arcp"} | ({"reassoc"} if reorder else set())
    compiled = numba.njit(
        function,
        nogil=not brief,
        fastmath=flags,
        error_model="numpy",
        forceinline=inline,
        no_cfunc_wrapper=True,
    )
    announce(compiled)
    if source is not None:
        keep(compiled, f"{function.__module__}.{function.__qualname__}")
    return compiled
