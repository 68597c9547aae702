"""`LossModel`, the internal form of a `Portfolio`, and how models are scaled and joined."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import xarray as xr

from ..core.arrays import Array, floats
from ..core.batch import Batch, per_draw
from ..core.labels import Values, numeric
from ..frequency.count_law import CountModel
from ..frequency.parameters import CountParameters, Hits
from ..frequency.tree import Tree, index_of
from ..severity.blocks import Severities
from ..severity.payoff import WHOLE, Payoff
from .attritional import Attritional
from .grain import Grain
from .losses import Losses
from .table_losses import TableLosses

ONE = Batch({}, xr.Coordinates())


@dataclass(frozen=True)
class LossModel:
    tree: Tree
    batch: Batch
    losses: Losses
    grain: Grain = Grain()
    attritional: Attritional | None = None

    @property
    def counts(self) -> CountModel:
        return CountModel(self.tree, self.batch, self.losses.counts)

    @property
    def severities(self) -> Severities:
        return self.losses.severities

    @property
    def is_joint_table(self) -> bool:
        """Whether the model is an event table of several vertices.

        Its `severities` then do not show the losses that one event causes at each vertex.
        """
        return isinstance(self.losses, TableLosses) and len(self.tree.vertices) > 1

    def with_counts(self, parameters: CountParameters) -> "LossModel":
        return replace(self, losses=replace(self.losses, counts=parameters))

    def take(self, rows: Array, batch: Batch) -> "LossModel":
        """The model of only the draws at ``rows``, with ``batch`` as their dims and labels."""
        small = self.attritional and self.attritional.take(rows)
        return replace(self, batch=batch, losses=self.losses.take(rows), attritional=small)

    def mapped(self, payoffs: Sequence[Payoff]) -> "LossModel":
        """Apply each vertex's payoff function to its claims, but not to attritional losses."""
        grain = self.grain.mapped(dict(zip(self.tree.vertices, payoffs, strict=True)))
        return replace(self, losses=self.losses.mapped(payoffs), grain=grain)

    def with_amounts_times(self, factors: Array) -> "LossModel":
        """The model with claims and attritional losses times ``factors``, (row or 1, vertex)."""
        if len(factors) == 1:
            losses = self.losses.mapped([WHOLE.times(factor) for factor in factors[0]])
        else:
            losses = Losses(self.losses.counts, self.severities.times(factors))
        grain = self.grain.scaled(dict(zip(self.tree.vertices, factors.max(axis=0), strict=True)))
        return replace(self, losses=losses, grain=grain).with_small_times(factors)

    def with_small_times(self, factors: Array) -> "LossModel":
        """The model with each vertex's attritional losses multiplied by its factor."""
        return replace(self, attritional=self.attritional and self.attritional.times(factors))

    def scaled(self, rates: Values, amounts: Values) -> "LossModel":
        """Check the user's factors and scale the rates and amounts, for `Portfolio.scaled`."""
        given = self._factors(rates, "rates"), self._factors(amounts, "amounts")
        numbers = per_draw(self.batch.label(np.arange(len(self.losses))), "draws")
        batch = Batch.of(numbers, *given)
        more, larger = map(batch.rows, given)
        for name, factors, remedy in (
            ("rates", more, "above 0; to leave a vertex out, use without"),
            ("amounts", larger, "from 0 up, and above 0 if it differs by draw"),
        ):
            may_be_zero = name == "amounts" and len(factors) == 1
            if not (is_sound := is_size(factors) & ((factors > 0) | may_be_zero)).all():
                where = self.tree.vertices[is_sound.all(axis=0).argmin()]
                raise ValueError(f"{name} of vertex {where!r} must be one factor {remedy}.")
        if self.is_joint_table and (np.ptp(more, axis=1).any() or len(larger) > 1):
            raise ValueError(
                "An event of this table hits several vertices at once. So its rates take the same "
                "factor at every vertex, and its amounts the same factor in every draw. For more "
                "business at one vertex, scale its amounts."
            )
        rows = np.broadcast_to(batch.rows(numbers), (int(np.prod(batch.shape)), 1)).ravel()
        model = self if batch.sizes == self.batch.sizes else self.take(rows.astype(int), batch)
        model = model.with_counts(model.losses.counts.scaled(more)) if (more != 1).any() else model
        return model.with_amounts_times(larger).with_small_times(more)

    def _factors(self, given: Values, name: str) -> xr.DataArray | Array:
        """Arrange the user's scaling factors as (..., vertex).

        A plain list whose length fits both the vertices and the draws is read as by vertex.
        """
        if isinstance(given, np.ndarray | list | tuple) and len(self.losses) > 1:
            shapes = {self.batch.shape, (len(self.losses),)} - {(len(self.tree.vertices),)}
            if (values := numeric(given, name)).shape in shapes:
                given = values.reshape(*self.batch.shape, 1).repeat(len(self.tree.vertices), -1)
        return index_of(self.tree).vertices.arrange(given, name)


def one_each(
    given: Values, tree: Tree, name: str, what: str, is_sound: Callable[[Array], Array]
) -> Array:
    """Read the user's argument as one valid number for each vertex, or raise an error.

    A mapping must name every vertex, so that none is forgotten.
    """
    values = np.asarray(index_of(tree).vertices.arrange(given, name))
    if not (sound := is_sound(values)).all() or values.ndim > 1:
        where = tree.vertices[np.argmin(sound) % values.shape[-1]]
        raise ValueError(f"{name} of vertex {where!r} must be one {what}.")
    return values


def is_size(values: Array) -> Array:
    return np.isfinite(values) & (values >= 0)


def joint_tree(first: Tree, second: Tree) -> Tree:
    """Join two trees by a last edge between their first vertices, which carries no dependence.

    Trees that share a label have no joint one, so a path through all the labels stands in.
    """
    labels = list(dict.fromkeys([*first.vertices, *second.vertices]))
    if len(labels) < len(first.vertices) + len(second.vertices):
        return Tree(pairwise(labels), labels)
    return Tree([*first.edges, *second.edges, (first.vertices[0], second.vertices[0])], labels)


def joint_batch(first: Batch, second: Batch) -> Batch:
    """The draws' dimensions of a sum of two portfolios, which must agree unless one is fixed.

    Draws are paired by position: the portfolios are independent, so any pairing will do.
    """
    if first.sizes and second.sizes and first.sizes != second.sizes:
        raise ValueError(
            f"The portfolios have different draws, {dict(first.sizes)} and {dict(second.sizes)}. "
            "Bring both to the same number with thin."
        )
    return first if first.sizes else second


def on_batch(losses: Losses, batch: Batch) -> Losses:
    """The losses with a row for each posterior draw in ``batch``, repeating fixed parameters."""
    rows = int(np.prod(batch.shape))
    if len(losses) == rows:
        return losses
    return replace(losses, counts=losses.counts.take(np.zeros(rows, int)))


def side_by_side(first: Losses, second: Losses) -> Losses:
    """Join two independent portfolios' losses, linking their trees by an edge of correlation 0.

    Neither may have a shared factor (a gamma multiplier of all its rates).
    """
    ours, theirs = first.counts, second.counts
    width, edges = ours.lam.shape[1], ours.alpha.shape[1]
    bridge = np.array([[[0, width, edges + theirs.alpha.shape[1]]]])
    pieces = ours.links, bridge, theirs.links + np.array([width, width, edges])
    trees = max(map(len, pieces))
    links = np.concatenate([np.broadcast_to(p, (trees, *p.shape[1:])) for p in pieces], axis=1)
    each = [c.hits or Hits(np.ones(c.lam.shape), np.zeros(c.lam.shape)) for c in (ours, theirs)]
    counts = CountParameters(
        floats(np.hstack([ours.lam, theirs.lam])),
        floats(np.hstack([ours.alpha, theirs.alpha, np.zeros((len(ours), 1))])),
        np.ascontiguousarray(links),
        ours.factor_shape,
        (ours.hits or theirs.hits) and Hits(*map(np.hstack, zip(*each, strict=True))),
    )
    moved = tuple((at + width, severity) for at, severity in second.severities.blocks)
    return Losses(counts, Severities(first.severities.blocks + moved))
