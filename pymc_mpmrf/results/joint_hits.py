"""How far a misfit in which vertices are hit together moves TVaR, against the resampled record.

The model is taken at its parameters' posterior medians, and at the level 0.99.
"""

from collections.abc import Hashable
from itertools import compress
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..bayes.problems import Side
from ..bayes.spec import Spec
from ..core.arrays import Array
from ..frequency.tree import alpha_max
from ..risk.portfolio import Portfolio
from .resampling import Resampling
from .simulator import Simulator

#: A misfit is material past these: the share of capital moved, and the gap in a region's TVaR.
MOST_MOVED, MOST_GAP = 0.05, 0.1
_LEVEL, _REGION, _MOST_REGIONS = np.array([0.99]), 4, 8


class Cost(NamedTuple):
    """How far the model's TVaR and its allocation are from those of resampled past events.

    ``moved`` is half the sum of the absolute differences in the vertices' shares of TVaR. ``gap``
    is the model's TVaR of the worst ``region`` over the data's, less 1. It counts only with the
    sign due to too many or too few joint hits (``side``), since a fitted tail also raises it.
    """

    moved: float
    gap: float
    region: tuple[Hashable, ...]
    side: Side = Side.HIGH

    @property
    def is_material(self) -> bool:
        return not (self.moved <= MOST_MOVED and -self.side.value * self.gap <= MOST_GAP)


def costs_of(simulator: Simulator) -> dict[Side, Cost]:
    """How far TVaR moves by a misfit in which vertices are hit together, in either direction.

    `Side.HIGH` is for data with more joint hits than the model, and `Side.LOW` for fewer.
    """
    spec, labels = simulator.spec, simulator.spec.tree.vertices
    record = Resampling.of(simulator, simulator.losses, np.ones(len(labels)))
    model, regions = _at_medians(spec, simulator.posterior), _regions(spec)

    def both(among: Array) -> tuple[Array, Array]:
        region = model if among.all() else model.without(*compress(labels, ~among))
        parts = region.risk(_LEVEL, tolerance=1e-3)["contribution"].values.ravel()
        return parts, record.contributions(_LEVEL, among)[0]

    ours, theirs = both(np.ones(len(labels), bool))
    with np.errstate(invalid="ignore", divide="ignore"):
        moved = abs(ours / ours.sum() - theirs / theirs.sum()).sum() / 2
        gaps = np.array([np.divide(*map(np.sum, both(among))) - 1 for among in regions])
    worst = {Side.HIGH: gaps.argmin(), Side.LOW: gaps.argmax()}
    return {
        side: Cost(moved, gaps[n], tuple(compress(labels, regions[n])), side)
        for side, n in worst.items()
    }


def _at_medians(spec: Spec, posterior: xr.Dataset) -> Portfolio:
    medians = posterior[sorted(spec.needed([*map(str, posterior)]))]
    medians = medians.median(("chain", "draw")).expand_dims(chain=1, draw=1)
    bound = alpha_max(medians["lam"] / medians["hit"], spec.tree)
    return spec.portfolio_of(medians.assign(alpha=np.minimum(medians["alpha"], bound)))


def _regions(spec: Spec) -> list[Array]:
    """Masks of small, disjoint groups of vertices often hit together, the tightest first."""
    assert spec.occurrences is not None
    together, found = spec.occurrences.together(), list[Array]()
    size, free = int(np.clip(len(together) // 2, 2, _REGION)), np.arange(len(together))
    np.fill_diagonal(together, np.inf)
    while len(free) >= size and len(found) < _MOST_REGIONS:
        nearest = free[np.argsort(-together[np.ix_(free, free)], kind="stable")[:, :size]]
        members = nearest[together[free[:, None], nearest[:, 1:]].sum(axis=1).argmax()]
        found.append(np.isin(range(len(together)), members))
        free = np.setdiff1d(free, members)
    return found
