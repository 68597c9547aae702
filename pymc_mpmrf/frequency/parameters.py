"""The count law's parameters as flat arrays, with a row per draw."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..core.arrays import Array, Indexer, floats
from ..core.batch import Batch, per_draw
from ..core.labels import Values
from .intensity import MAX_LOADING
from .pairs import BOUND_SLACK
from .sectors import VOLATILE, OwnFactors
from .structure import links_from_edges
from .tree import Tree, check_rates, index_of


class Hits(NamedTuple):
    """Each vertex's chance of a hit if an occurrence reaches it, and its Gaussian copula loading.

    Both are (draw, vertex). The loading is on the occurrence's standard normal intensity.
    """

    chance: Array
    loading: Array


@dataclass(frozen=True)
class CountParameters:
    """The checked parameters of the count distribution, as arrays with a row for each draw.

    ``lam`` (row, vertex) has the rates and ``alpha`` (row, edge) the edges' correlations. ``links``
    (row or 1, edge, 3) is the tree. ``factor_shape`` (row,) is the shape of a gamma multiplier of
    all rates, infinite for none. With ``hits`` (None in the paper's model) an occurrence may reach
    a vertex and miss it: ``lam`` then counts hits, while ``alpha`` is of the numbers that reach.
    ``own`` has any gamma multipliers of single vertices, and does not go with ``hits``.
    """

    lam: Array
    alpha: Array
    links: Array
    factor_shape: Array
    hits: Hits | None = None
    own: OwnFactors | None = None

    @classmethod
    def unlinked(
        cls, lam: Array, factor_shape: Array, own: OwnFactors | None = None
    ) -> "CountParameters":
        """The parameters of vertices that share no events. A rate may be 0."""
        edges = np.arange(lam.shape[1] - 1)
        links = np.stack([0 * edges, edges + 1, edges], axis=1)[None]
        alpha = np.zeros((len(lam), len(edges)))
        return cls(floats(np.maximum(lam, 1e-100)), alpha, links, floats(factor_shape), own=own)

    def __len__(self) -> int:
        return len(self.lam)

    def take(self, rows: Indexer) -> "CountParameters":
        links = self.links if len(self.links) == 1 else self.links[rows]
        hits = self.hits and Hits(*(values[rows] for values in self.hits))
        shape, own = self.factor_shape[rows], self.own and self.own.take(rows)
        return CountParameters(self.lam[rows], self.alpha[rows], links, shape, hits, own)

    @property
    def has_factors(self) -> bool:
        return self.own is not None or bool(np.isfinite(self.factor_shape).any())

    def without_factors(self) -> "CountParameters":
        return replace(self, factor_shape=np.full(len(self), np.inf), own=None)

    def sector_weights(self) -> Iterator[tuple[Array, Array]]:
        """Each gamma multiplier's weights (draw or 1, vertex or 1) and its shape (draw,)."""
        if (own := self.own) is None:
            yield np.ones((1, 1)), self.factor_shape
            return
        shapes = np.c_[self.factor_shape, own.shapes]
        for shape, picked in zip(shapes.T, np.eye(shapes.shape[1]), strict=True):
            picked = np.tile(picked[:, None], (len(self), 1, 1))
            if (weights := own.mixed(picked[:, 0], picked[:, 1:], self.lam.shape[1])).any():
                yield weights[..., 0], floats(shape)

    def sectors(self) -> list["CountParameters"]:
        """Split the counts into a sum of independent parts, each with one gamma factor."""
        if self.own is None:
            return [self]
        return [
            replace(self, lam=np.maximum(self.lam * weights, 1e-100), factor_shape=shape, own=None)
            for weights, shape in self.sector_weights()
        ]

    def over(self, periods: int) -> "CountParameters":
        """The parameters of the counts summed over this many independent periods."""
        own = self.own and self.own._replace(shapes=self.own.shapes * periods)
        shape = self.factor_shape * periods
        return replace(self, lam=self.lam * periods, factor_shape=shape, own=own)

    def footprints(self) -> "CountParameters":
        """The parameters of the numbers of occurrences that reach each vertex, hitting it or not.

        Those are Poisson counts on the same tree, at each vertex's rate over its chance of a hit.
        """
        return (
            self if self.hits is None else replace(self, lam=self.lam / self.hits.chance, hits=None)
        )

    def by_node(self, row: int, weights: Array) -> "CountParameters":
        """Draw ``row``'s parameters of the occurrences that reach each vertex, split by intensity.

        The result has a row for each quadrature node of the intensity, with rates times its weight.
        """
        split = self.take(np.full(len(weights), row)).footprints()
        return replace(split, lam=split.lam * weights[:, None])

    def links_of(self, row: int) -> Array:
        return self.links[row if len(self.links) > 1 else 0]

    def independent(self) -> "CountParameters":
        return replace(self.without_factors(), alpha=np.zeros_like(self.alpha), hits=None)

    def bound(self) -> Array:
        """The largest correlation that the rates allow on each edge, (draw, edge)."""
        parent, child, edge = (self.links[..., column] for column in range(3))
        lam = self.footprints().lam
        ratio = np.take_along_axis(lam, parent, 1) / np.take_along_axis(lam, child, 1)
        return np.take_along_axis(np.sqrt(np.minimum(ratio, 1 / ratio)), edge.argsort(axis=1), 1)

    def scaled(self, multiplier: Array) -> "CountParameters":
        """The parameters with the rates times ``multiplier``, which broadcasts to (draw, vertex).

        Each edge's correlation stays the same fraction of its upper bound, or in the occurrence
        model follows a smooth form of that rule.
        """
        scaled = replace(self, lam=floats(self.lam * multiplier))
        before, after = self.bound(), scaled.bound()
        if self.hits is None:
            return replace(scaled, alpha=floats(self.alpha / before * after))
        with np.errstate(divide="ignore"):
            slack = np.maximum((before - self.alpha) * (1 / before - self.alpha), 0) / self.alpha
        return replace(scaled, alpha=floats(smooth_alpha(slack, after)))


def smooth_alpha(slack: Any, root_ratio: Any) -> Any:
    """The alpha that solves (m − α)(1/m − α) = slack·α, where m² is the ratio of the two rates.

    It is admissible for any slack from 0 up and, unlike a share of the bound, has no kink at m = 1.
    The arguments may be arrays or PyTensor variables.
    """
    apart = slack + (root_ratio - 1) ** 2 / root_ratio
    return 2 / (2 + apart + (apart * (apart + 4)) ** 0.5)


def gather(
    tree: Tree,
    lam: Any,
    alpha: Any,
    factor_shape: Values | None,
    others: Sequence[xr.DataArray | Array] = (),
    hit: Values = 1.0,
    loading: Values = 0.0,
) -> tuple[Batch, CountParameters]:
    """Match the parameters to the tree and check them. ``others`` may widen the batch.

    A labelled ``alpha`` may carry a tree of its own for each draw, as `linked_alpha` makes it.
    """
    ends = None
    if isinstance(alpha, xr.DataArray) and "first_end" in alpha.coords:
        ends = [alpha[name].reset_coords(drop=True) for name in ("first_end", "second_end")]
        alpha = alpha.reset_coords(drop=True)
    else:
        alpha = index_of(tree).edges.arrange(alpha, "alpha")
    lam = index_of(tree).vertices.arrange(lam, "lam")
    shape = per_draw(np.inf if factor_shape is None else factor_shape, "factor_shape")
    given = [
        index_of(tree).vertices.arrange(*pair) for pair in ((hit, "hit"), (loading, "loading"))
    ]
    batch = Batch.of(lam, alpha, shape, *given, *others)
    count = int(np.prod(batch.shape))
    lam, alpha, shape, *chances = (
        floats(np.broadcast_to(batch.rows(array), (count, array.shape[-1])).copy())
        for array in (lam, alpha, shape, *given)
    )
    links = index_of(tree).links[None]
    if ends is not None:
        links = np.stack([links_from_edges(e) for e in np.stack([*map(batch.rows, ends)], -1)])
    check_rates(lam, tree)
    if not (shape > 0).all():
        raise ValueError(
            f"factor_shape must be positive, or None for no factor; got {shape.min()}."
        )
    draws = CountParameters(lam, alpha, links, shape[:, 0].copy(), _checked(Hits(*chances), tree))
    bound = draws.bound()
    wrong = np.argwhere(~((alpha >= 0) & (alpha <= bound * (1 + BOUND_SLACK))))
    if len(wrong):
        row, edge = wrong[0]
        where = f" in draw {row}" if count > 1 else ""
        rates = "rates" if draws.hits is None else "footprints' rates, lam / hit,"
        raise ValueError(
            f"alpha is {alpha[row, edge]:g} on edge {tree.edges[edge]!r}{where}, where the {rates} "
            f"allow 0 to {bound[row, edge]:g}. See alpha_max."
        )
    return batch, replace(draws, alpha=np.minimum(alpha, bound))


def with_own_factors(
    draws: CountParameters, posterior: xr.Dataset, tree: Tree, batch: Batch
) -> CountParameters:
    """Add to ``draws`` the posterior's gamma multipliers of overdispersed vertices' rates."""
    own = OwnFactors.of(posterior, index_of(tree).vertices, batch)
    alpha = np.take_along_axis(draws.alpha, draws.links[..., 2], 1)
    touching = np.isin(draws.links[..., :2], own.places).any(axis=2)
    if draws.hits is not None or (alpha * touching).any():
        raise ValueError(
            "A vertex with a factor of its own shares no events: alpha must be 0 on its edges, "
            "and the model can have no hit or loading."
        )
    return replace(draws, own=own)


def _checked(hits: Hits, tree: Tree) -> Hits | None:
    chance, loading = hits
    for name, values, sound, allowed in (
        ("hit", chance, (chance > 0) & (chance <= 1), "a chance above 0 and up to 1"),
        ("loading", loading, (loading >= 0) & (loading <= MAX_LOADING), f"from 0 to {MAX_LOADING}"),
    ):
        if len(wrong := np.argwhere(~sound)):
            row, vertex = wrong[0]
            where = f" in draw {row}" if len(values) > 1 else ""
            raise ValueError(
                f"{name} is {values[row, vertex]:g} at vertex {tree.vertices[vertex]!r}{where}; it "
                f"must be {allowed}."
            )
    return hits if (chance < 1).any() or loading.any() else None


def posterior_of(idata: Any) -> xr.Dataset:
    """The posterior of an InferenceData or a DataTree, or a Dataset as it is."""
    posterior = idata if isinstance(idata, xr.Dataset) else idata["posterior"]
    return posterior.to_dataset() if isinstance(posterior, xr.DataTree) else posterior


def linked_alpha(posterior: xr.Dataset, tree: Tree) -> xr.DataArray:
    """Each draw's alpha on the edges of its own tree, with the edges' ends as coordinates.

    The posterior is of an average over trees, and has alpha for all pairs of vertices.
    """
    linked = posterior["linked"].transpose(..., "edge")
    first, second = np.triu_indices(len(tree.vertices), 1)
    if VOLATILE in posterior.coords:
        # A volatile vertex hangs on the first calm one, by an edge whose alpha is 0.
        off = np.isin(posterior["vertex"], posterior[VOLATILE])
        hub = off.argmin()
        linked = linked + ((first == hub) & off[second] | (second == hub) & off[first])
    pairs = np.argsort(linked.values == 0, axis=-1, kind="stable")[..., : len(tree.edges)]
    # The pairs follow the posterior's own order of vertices, which need not be the tree's.
    positions = np.array(
        [index_of(tree).vertices.place(v, "lam") for v in posterior["vertex"].values]
    )
    coords: dict[Hashable, Any] = {dim: linked[dim] for dim in linked.dims[:-1]}
    coords["first_end"] = (linked.dims, positions[first[pairs]])
    coords["second_end"] = (linked.dims, positions[second[pairs]])
    values = np.take_along_axis(posterior["alpha"].transpose(*linked.dims).values, pairs, -1)
    return xr.DataArray(values, coords, linked.dims)
