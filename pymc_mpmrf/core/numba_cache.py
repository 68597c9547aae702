"""A replacement for numba's disk cache, which trusts damaged files and has no size limit.

If numba's internals are not as expected, code is compiled afresh.
"""

import os
import pickle
import sys
from contextlib import suppress
from typing import Any

import llvmlite
import numba
import numpy as np

from . import cache, sources
from .progress import progress

_NO_BEARING = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")


def keep(dispatcher: Any, name: str) -> None:
    """Cache a numba function on disk under ``name``, which must change whenever its code does."""
    with suppress(Exception):
        dispatcher._cache = _Cache(name, dispatcher._cache)


def announce(dispatcher: Any) -> None:
    """Show a progress bar while a numba function compiles."""
    with suppress(Exception):
        compile_for = dispatcher._compile_for_args

        def announced(*arguments: Any, **keywords: Any) -> Any:
            with progress("Compiling (only the first time)", None, True):
                return compile_for(*arguments, **keywords)

        dispatcher._compile_for_args = announced


class _Cache:
    def __init__(self, name: str, idle: object) -> None:
        self._name, self._idle = name, idle

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__dict__.get("_idle"), name)

    def _key(self, signature: Any, codegen: Any) -> str:
        settings = sorted(
            i for i in os.environ.items() if i[0].startswith("NUMBA_") and i[0] not in _NO_BEARING
        )
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        return repr([self._name, signature, codegen.magic_tuple(), versions, settings])

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            from numba.core.compiler import CompileResult

            context.refresh()
            if sources.unchanged() and (
                found := cache.fetch(self._key(signature, context.codegen()))
            ):
                return CompileResult._rebuild(context, *pickle.loads(found))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            from numba.core.serialize import dumps

            # Code that holds an address of this process would be wrong in another.
            if sources.unchanged() and not (
                compiled.lifted or compiled.library.has_dynamic_globals
            ):
                cache.store(self._key(signature, compiled.codegen), dumps(compiled._reduce()))
