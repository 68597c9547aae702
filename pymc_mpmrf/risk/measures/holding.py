"""The input of every risk measure: a loss model, its reinsurance covers and its labels."""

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
    """A loss model under any covers (``programme``), with labels and a cache of VaR and TVaR.

    In a sum of independent portfolios, one vertex may have an array column in each of them.
    """

    tree: Tree
    batch: Batch
    programme: Programme
    grain: Grain = Grain()
    #: The covers behind the programme's clauses, by name.
    covers: dict[str, Cover] = field(default_factory=dict)
    _tails: dict[object, Estimate] = field(default_factory=dict, init=False, compare=False)

    def tail(
        self, levels: Array, accuracy: Accuracy, pooled: bool = False, of_var: bool = False
    ) -> Estimate:
        """VaR, TVaR and the contributions by vertex at these levels (level,), cached.

        It raises an error if a severity's mean is not known well enough for the tolerance.
        """

        def errors(part: Losses, columns: slice) -> Array:
            # A simulation may give only the total TVaR, with no split by vertex.
            parts = found["contribution"]
            parts = parts[..., columns] if parts.shape[2] > 1 else parts
            return error_from_means(part, levels, parts, pooled).max(axis=(0, 1))

        if (key := (levels.tobytes(), accuracy, pooled, of_var)) not in self._tails:
            found = solve(TailProblem(self.programme, levels, pooled, of_var), accuracy)
            self.check_means(errors, accuracy.tolerance)
            values, errors_of = (
                {n: self.by_vertex(x) if n in _BY_VERTEX else x for n, x in figures.items()}
                for figures in (found.values, found.standard_errors)
            )
            self._tails[key] = replace(found, values=values, standard_errors=errors_of)
        return self._tails[key]

    @cached_property
    def places(self) -> Array:
        """The vertex of each array column; a sum of portfolios may have several for one."""
        places = {label: index for index, label in enumerate(self.tree.vertices)}
        return np.array([places[label] for label in self.programme.labels])

    def by_vertex(self, values: Array) -> Array:
        """Add up values (..., column) over each vertex's columns. A lone total is unchanged."""
        if values.shape[-1] <= (count := len(self.tree.vertices)):
            return values
        return np.stack([values[..., self.places == v].sum(axis=-1) for v in range(count)], -1)

    def check_step(self, accuracy: Accuracy, option: str | None = None) -> None:
        """Refuse the user's ``step`` unless the loss is a plain sum of claims.

        It is also refused with any ``option``, which names an argument that needs an automatic
        grid.
        """
        form = self.programme.form
        if accuracy.step is not None and (option or form is None or form.plain is None):
            raise ValueError(f"{option or 'This position'} chooses its own grid; leave out step.")

    def _heavy_parts(self) -> Iterator[tuple[Losses, slice]]:
        """Yield each sub-portfolio whose huge claims no cover cuts off, and its columns."""
        start = 0
        for part in self.programme.parts:
            columns = slice(start, start := start + part.counts.lam.shape[1])
            if self.programme.far_share[columns].any():
                yield part, columns

    def warn_of_moments(self, orders: tuple[int, ...], tolerance: float) -> None:
        for part, columns in self._heavy_parts():
            warn_of_moments(part.severities, self.programme.labels[columns], orders, tolerance)

    def check_means(self, errors: Callable[[Losses, slice], Array], tolerance: float) -> None:
        """Raise an error if a severity's mean is too inexact for the result's tolerance.

        ``errors`` maps a sub-portfolio and its columns to the relative error that each vertex
        causes.
        """
        for part, columns in self._heavy_parts():
            passed_on = errors(part, columns) * self.programme.far_share[columns]
            refuse_rough_means(passed_on, self.programme.labels[columns], tolerance)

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
        """Return this portfolio to be reinsured, or raise an error if it has covers already."""
        if self.programme.clauses:
            raise ValueError(
                "A net or ceded position takes no more covers. Give all the covers to one call of "
                "reinsure or renewal on the gross portfolio, in their order."
            )
        return self

    def with_rates_times(self, factors: Array) -> "Holding":
        """A copy with each vertex's volume of business times its factor, and the same covers."""
        parts, small = self.programme.parts, self.programme.attritional
        factors, ends = (
            factors[self.places],
            np.cumsum([part.counts.lam.shape[1] for part in parts]),
        )
        pairs = zip(parts, np.split(factors, ends[:-1]), strict=True)
        parts = tuple(part.grown(times) for part, times in pairs)
        return self.changed(parts=parts, attritional=small and small.times(factors), known={})

    def changed(self, **changes: Any) -> "Holding":
        """A copy with these fields of its loss model and covers (``programme``) replaced."""
        return replace(self, programme=replace(self.programme, **changes))


class Measure:
    """The base of the mixins that each give `Portfolio` and `Position` one risk measure."""

    @property
    def _holding(self) -> Holding:
        raise NotImplementedError


def attributes(accuracy: Accuracy, *estimates: Estimate) -> dict[str, Any]:
    """The attributes that record a result's method, solver, and accuracy or simulated periods."""
    record, solver = accuracy.record(), names_of(*estimates)
    if periods := [one.record["periods"] for one in estimates if "periods" in one.record]:
        return {"method": "simulation", "solver": solver, "periods": max(periods)}
    return {"method": "fft", "solver": solver, **record}


def with_errors(result: xr.Dataset, errors: dict[str, Array]) -> xr.Dataset:
    """A copy of the result with each standard error added as the variable "<name>_error"."""
    beside = {
        f"{name}_error": result[name].copy(data=error.reshape(result[name].shape))
        for name, error in errors.items()
    }
    return result.assign(beside).copy(deep=True)
