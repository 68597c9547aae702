"""PyMC and PyTensor, imported on first use.

A component's file holds both its PyMC term and the NumPy code that evaluates it on posterior draws.
The risk of a saved fit needs only the NumPy code, and should not wait for PyMC's import.
"""

from importlib import import_module
from typing import Any, TypeAlias

Tensor: TypeAlias = Any


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(import_module(self._name), attribute)


pm: Any = _Module("pymc")
pt: Any = _Module("pytensor.tensor")
