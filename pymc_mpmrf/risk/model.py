"""What a portfolio holds, and the changes that can be made to it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from ..core.arrays import Array, floats
from ..core.batch import Batch
from ..core.labels import Values
from ..core.messages import listing
from ..frequency.count_law import CountModel
from ..frequency.parameters import CountParameters, Hits
from ..frequency.tree import Tree, index_of
from ..severity.blocks import Severities
from ..severity.mapped import mapped
from ..severity.payoff import WHOLE
from .attritional import Attritional
from .grain import Grain
from .losses import Losses

ONE = Batch({}, xr.Coordinates())


@dataclass(frozen=True)
class LossModel:
    counts: CountModel
    severities: Severities
    grain: Grain = Grain()
    attritional: Attritional | None = None

    @cached_property
    def losses(self) -> Losses:
        return Losses(self.counts.parameters, self.severities)

    def with_counts(self, parameters: CountParameters) -> "LossModel":
        return replace(self, counts=replace(self.counts, parameters=parameters))

    def with_amounts_times(self, factors: Array) -> "LossModel":
        payoffs = [WHOLE.times(factor) for factor in factors]
        return replace(self, severities=mapped(self.severities, payoffs)).with_small_times(factors)

    def with_small_times(self, factors: Array) -> "LossModel":
        """With each vertex's attritional losses multiplied by its factor."""
        return replace(self, attritional=self.attritional and self.attritional.times(factors))


def one_each(
    given: Values, tree: Tree, name: str, what: str, is_sound: Callable[[Array], Array]
) -> Array:
    """One number for each vertex. A mapping must name them all, so that none is forgotten."""
    values = np.asarray(index_of(tree).vertices.arrange(given, name))
    if not (sound := is_sound(values)).all() or values.ndim > 1:
        where = tree.vertices[np.argmin(sound) % values.shape[-1]]
        raise ValueError(f"{name} of vertex {where!r} must be one {what}.")
    return values


def is_size(values: Array) -> Array:
    return np.isfinite(values) & (values >= 0)


def joint_tree(first: Tree, second: Tree) -> Tree:
    """With a last edge between their first vertices, which stands for no dependence."""
    if shared := [label for label in first.vertices if label in second.vertices]:
        raise ValueError(
            f"Both portfolios have the vertex {listing(shared)}. Give each its own labels; for "
            "more of the same business, use scaled."
        )
    bridge = first.vertices[0], second.vertices[0]
    return Tree([*first.edges, *second.edges, bridge], [*first.vertices, *second.vertices])


def joint_batch(first: Batch, second: Batch) -> Batch:
    """Draws are paired by position: they are independent, so any pairing will do."""
    if first.sizes and second.sizes and first.sizes != second.sizes:
        raise ValueError(
            f"The portfolios have different draws, {dict(first.sizes)} and {dict(second.sizes)}. "
            "Bring both to the same number with thin."
        )
    return first if first.sizes else second


def on_batch(losses: Losses, batch: Batch) -> Losses:
    """With fixed parameters repeated for every draw."""
    rows = int(np.prod(batch.shape))
    if len(losses) == rows:
        return losses
    return replace(losses, counts=losses.counts.take(np.zeros(rows, int)))


def side_by_side(first: Losses, second: Losses) -> Losses:
    """As `joint_tree` orders them. Neither has a shared factor."""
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
    moved = tuple((at + width, law) for at, law in second.severities.blocks)
    return Losses(counts, Severities(first.severities.blocks + moved))
