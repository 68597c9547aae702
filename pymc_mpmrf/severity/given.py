"""Reading the severities that a user gives."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from ..core.arrays import Array
from ..core.batch import Batch, per_draw
from ..frequency.tree import Tree, index_of
from .base import AmountLaw, Severity, law_of
from .blocks import Severities
from .discrete import Discrete
from .gamma import GammaLaw
from .gpd import GPDLaw
from .integers import Integers
from .lognormal import LogNormalLaw
from .new_style import NewStyle, is_new_style
from .quadrature import Tabulated
from .scipy_law import SciPyLaw, frozen_parameters
from .spliced import Spliced, checked_splice

_Arrange = Callable[[Any, str], Any]
_Maker = Callable[[Batch], AmountLaw]

# By class, since a user's own family may carry any name.
CLOSED_FORMS: dict[type, type[SciPyLaw]] = {
    type(stats.genpareto): GPDLaw,
    type(stats.expon): GPDLaw,
    type(stats.gamma): GammaLaw,
    type(stats.erlang): GammaLaw,
    type(stats.lognorm): LogNormalLaw,
}


def per_vertex_laws(severity: Any, tree: Tree) -> list[Any] | None:
    """A list or mapping of severities in the tree's order, or None if it is a single one."""
    if isinstance(severity, Mapping | pd.Series):
        laws = [law for _, law in severity.items()]
        return [laws[i] for i in index_of(tree).vertices.order(severity.keys(), "severity")]
    if isinstance(severity, Sequence) and not isinstance(severity, str):
        index_of(tree).vertices.check_width(len(severity), "severity")
        return list(severity)
    return None


def as_own_law(law: Any, where: str = "") -> Any:
    """A user's severity as an `AmountLaw`, or else a frozen SciPy distribution or a `NewStyle`.

    Finite distributions and this package's own severities give an `AmountLaw`.
    """
    if law is None:
        return law_of(Discrete([1.0]))
    if is_new_style(law):
        return NewStyle(law)
    family = getattr(law, "dist", law)
    if hasattr(family, "xk"):
        shift = frozen_parameters(law)["loc"] if family is not law else 0
        if np.size(shift) > 1:
            raise ValueError(
                f"The severity{where} is a table of values with several loc. Give a list of laws, "
                "one for each vertex."
            )
        return law_of(Discrete(family.xk + np.ravel(shift), family.pk))
    if family is not law and type(family).__name__ == "poisson_binom_gen":
        # Its parameter is a vector, which has nothing to do with the vertices.
        if np.size((ends := law.support())[0]) > 1:
            raise ValueError(
                f"The severity{where} is several poisson_binom laws; give a list, one per vertex."
            )
        values = np.arange(ends[0], ends[1] + 0.5)
        return law_of(Discrete(values, law.pmf(values)))
    if isinstance(law, stats.rv_histogram):
        return law()
    if isinstance(law, Severity):
        return law_of(law)
    if family is not law and isinstance(family, stats.rv_continuous | stats.rv_discrete):
        return law
    raise TypeError(
        f"The severity{where} is a {type(law).__name__}. Give a frozen SciPy distribution such as "
        "stats.gamma(2, scale=10), a Discrete for a pmf or a sample, a MixedErlang, a "
        "Spliced, or None."
    )


class SeverityInput:
    """The user's ``severity`` argument, parsed first and built once the draws' shape is known.

    ``arrays`` holds all its parameters, since their draws help to decide that shape (the `Batch`).
    """

    def __init__(self, severity: Any, tree: Tree) -> None:
        self._tree = tree
        self.arrays: list[Any] = []
        laws = per_vertex_laws(severity, tree)
        if laws is None:
            every = np.arange(len(tree.vertices))
            self._blocks = [(every, self._read(every, severity, self._over_vertices, ""))]
            return
        # Vertices that were given the same object share its transform.
        sharing: dict[int, list[int]] = {}
        for vertex, law in enumerate(laws):
            sharing.setdefault(id(law), []).append(vertex)
        self._blocks = [
            (at, self._read(at, laws[at[0]], per_draw, f" of vertex {tree.vertices[at[0]]!r}"))
            for at in map(np.array, sharing.values())
        ]

    def _over_vertices(self, value: Any, what: str) -> xr.DataArray | Array:
        if not isinstance(value, pd.Series | pd.DataFrame | xr.DataArray | Mapping):
            if np.ndim(value) == 0:
                return per_draw(value, what)
            if np.ndim(value) > 1 and np.shape(value)[-1] == 1:
                return np.asarray(value, dtype=float)
        return index_of(self._tree).vertices.arrange(value, what)

    def _read(self, vertices: Array, given: Any, arrange: _Arrange, where: str) -> _Maker:
        if isinstance(given, Spliced):
            return self._read_spliced(vertices, given, arrange, where)
        if isinstance(law := as_own_law(given, where), AmountLaw):
            return lambda _: law
        parameters = law.parameters if isinstance(law, NewStyle) else frozen_parameters(law)
        rows = self._arranged(parameters, arrange)
        return lambda batch: self._checked(vertices, getattr(law, "dist", law), rows(batch))

    def _arranged(
        self, parameters: dict[str, Any], arrange: _Arrange
    ) -> Callable[[Batch], dict[str, Array]]:
        arranged = {n: arrange(value, f"The severity's {n}") for n, value in parameters.items()}
        self.arrays += arranged.values()
        return lambda batch: {n: batch.rows(array)[..., None] for n, array in arranged.items()}

    def _read_spliced(
        self, vertices: Array, given: Spliced, arrange: _Arrange, where: str
    ) -> _Maker:
        if given.body is None or given.tail is None:
            raise TypeError(f"The Spliced severity{where} needs a law as its body and as its tail.")
        body, tail = (self._read(vertices, law, arrange, where) for law in (given.body, given.tail))
        terms = {"threshold": given.threshold, "tail_probability": given.tail_probability}
        rows, labels = self._arranged(terms, arrange), [self._tree.vertices[v] for v in vertices]
        return lambda batch: checked_splice(body(batch), tail(batch), labels, **rows(batch))

    def build(self, batch: Batch) -> Severities:
        return Severities(tuple((vertices, make(batch)) for vertices, make in self._blocks))

    def _checked(self, vertices: Array, family: Any, parameters: dict[str, Array]) -> AmountLaw:
        lowest, *values = np.broadcast_arrays(family.support(**parameters)[0], *parameters.values())
        # A shape may be infinite, as the end of a truncated law is.
        placed = np.isfinite(parameters["loc"]) & np.isfinite(parameters.get("scale", 1))
        lowest = np.where(placed & ~np.isnan(values).any(axis=0), lowest, np.nan)
        if len(wrong := np.argwhere(~(lowest >= 0))):
            fault = (
                "has parameters that SciPy does not allow; check them"
                if np.isnan(lowest[tuple(wrong[0])])
                else "can be negative; use a law on [0, ∞), or truncate it"
            )
            label = self._tree.vertices[vertices[wrong[0][1]]]
            raise ValueError(f"The {family.name} severity of vertex {label!r} {fault}.")
        if isinstance(family, stats.rv_discrete) or getattr(family, "is_discrete", False):
            return Integers(family, parameters)
        return CLOSED_FORMS.get(type(family), Tabulated)(family, parameters)
