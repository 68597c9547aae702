"""What every measure is given: a programme with its labels."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ...core.arrays import Array
from ...core.batch import Batch
from ...frequency.tree import Tree
from .. import attritional
from ..accuracy import Accuracy
from ..covers.programme import Programme
from ..covers.terms import Cover
from ..engine.moments import error_from_means
from ..engine.problem import TailProblem
from ..engine.solve import solve
from ..engine.solver import Estimate, names_of
from ..grain import Grain
from ..losses import Losses
from ..model import joint_batch, joint_tree, on_batch
from .moment_checks import refuse_rough_means, warn_of_moments

_BY_VERTEX = "contribution", "share", "expected", "covariance"


@dataclass(frozen=True)
class Holding:
    """It remembers its tails, which several results share.

    In a sum of portfolios a vertex may have a column of the programme in several of its parts.
    """

    tree: Tree
    batch: Batch
    programme: Programme
    grain: Grain = Grain()
    #: Those of the programme's clauses, by name.
    covers: dict[str, Cover] = field(default_factory=dict)
    _tails: dict[object, Estimate] = field(default_factory=dict, init=False, compare=False)

    def tail(
        self, levels: Array, accuracy: Accuracy, pooled: bool = False, of_var: bool = False
    ) -> Estimate:
        """Of a `TailProblem` at these levels (level,), refused if a rough mean would spoil it."""

        def errors(part: Losses, own: slice) -> Array:
            # A simulation's TVaR may come whole.
            parts = found["contribution"]
            parts = parts[..., own] if parts.shape[2] > 1 else parts
            return error_from_means(part, levels, parts, pooled).max(axis=(0, 1))

        if (key := (levels.tobytes(), accuracy, pooled, of_var)) not in self._tails:
            found = solve(TailProblem(self.programme, levels, pooled, of_var), accuracy)
            self.check_means(errors, accuracy.tolerance)
            values, errors_of = (
                {n: self.by_vertex(x) if n in _BY_VERTEX else x for n, x in own.items()}
                for own in (found.values, found.standard_errors)
            )
            self._tails[key] = replace(found, values=values, standard_errors=errors_of)
        return self._tails[key]

    @cached_property
    def places(self) -> Array:
        """The vertex that each of the programme's columns belongs to."""
        places = {label: place for place, label in enumerate(self.tree.vertices)}
        return np.array([places[label] for label in self.programme.labels])

    def by_vertex(self, values: Array) -> Array:
        """Figures (..., column), added up by vertex. A figure of the whole stays as it is."""
        if values.shape[-1] <= (count := len(self.tree.vertices)):
            return values
        return np.stack([values[..., self.places == v].sum(axis=-1) for v in range(count)], -1)

    def check_step(self, accuracy: Accuracy, option: str | None = None) -> None:
        """Only a plain total takes a step, and not with an ``option`` that needs its own grid."""
        form = self.programme.form
        if accuracy.step is not None and (option or form is None or form.plain is None):
            raise ValueError(f"{option or 'This position'} chooses its own grid; leave out step.")

    def _heavy_parts(self) -> Iterator[tuple[Losses, slice]]:
        """Those of whose far tails this side has some, with their places among the vertices."""
        start = 0
        for part in self.programme.parts:
            own = slice(start, start := start + part.counts.lam.shape[1])
            if self.programme.far_share[own].any():
                yield part, own

    def warn_of_moments(self, orders: tuple[int, ...], tolerance: float) -> None:
        for part, own in self._heavy_parts():
            warn_of_moments(part.severities, self.programme.labels[own], orders, tolerance)

    def check_means(self, errors: Callable[[Losses, slice], Array], tolerance: float) -> None:
        """Refuse figures that a rough mean would spoil. ``errors`` gives what a part's pass on."""
        for part, own in self._heavy_parts():
            passed_on = errors(part, own) * self.programme.far_share[own]
            refuse_rough_means(passed_on, self.programme.labels[own], tolerance)

    def plus(self, other: "Holding") -> "Holding":
        if self.programme.clauses or other.programme.clauses:
            raise ValueError(
                "A net or ceded position cannot be added to. Add the portfolios first, and give "
                "each cover its vertices."
            )
        tree, batch = joint_tree(self.tree, other.tree), joint_batch(self.batch, other.batch)
        parts = (on_batch(part, batch) for one in (self, other) for part in one.programme.parts)
        grain = self.grain.beside(other.grain)
        pieces = [(one.programme.attritional, len(one.places)) for one in (self, other)]
        small = attritional.side_by_side(pieces, int(np.prod(batch.shape)))
        labels = *self.programme.labels, *other.programme.labels
        return Holding(tree, batch, Programme(tuple(parts), labels, attritional=small), grain)

    def for_covers(self) -> "Holding":
        """Itself, unless it has covers already."""
        if self.programme.clauses:
            raise ValueError(
                "A net or ceded position takes no more covers. Give all the covers to one call of "
                "reinsure or renewal on the gross portfolio, in their order."
            )
        return self

    def with_rates_times(self, factors: Array) -> "Holding":
        """With more or less business at each vertex, under the same covers."""
        parts, small = self.programme.parts, self.programme.attritional
        factors, ends = (
            factors[self.places],
            np.cumsum([part.counts.lam.shape[1] for part in parts]),
        )
        pairs = zip(parts, np.split(factors, ends[:-1]), strict=True)
        parts = tuple(part.grown(own) for part, own in pairs)
        return self.changed(parts=parts, attritional=small and small.times(factors), known={})

    def changed(self, **changes: Any) -> "Holding":
        """With another programme on the same portfolio."""
        return replace(self, programme=replace(self.programme, **changes))


class Measure:
    """The base of a file's methods, which `Portfolio` and `Position` inherit."""

    @property
    def _holding(self) -> Holding:
        raise NotImplementedError


def attributes(accuracy: Accuracy, *estimates: Estimate) -> dict[str, Any]:
    """How a result was made."""
    record, solver = accuracy.record(), names_of(*estimates)
    if periods := [one.record["periods"] for one in estimates if "periods" in one.record]:
        return {"method": "simulation", "solver": solver, "periods": max(periods)}
    return {"method": "fft", "solver": solver, **record}


def with_errors(result: xr.Dataset, errors: dict[str, Array]) -> xr.Dataset:
    """A copy, with these standard errors beside the variables of their names."""
    beside = {
        f"{name}_error": result[name].copy(data=error.reshape(result[name].shape))
        for name, error in errors.items()
    }
    return result.assign(beside).copy(deep=True)
