"""The total's transform when the rates have several gamma multipliers, as in CreditRisk+.

A *sector* j is the events that one Gamma(k_j, k_j) multiplier drives, and ψ_j is their Poisson
log-transform. It adds −k_j·log(1 − ψ_j/k_j) to the period's log-transform, which is that of a
Poisson number of *clusters* of events. The transform of E[X_v; S = s] is then multiplied by Σ_j
w_j/(1 − ψ_j/k_j), where w_j is the part of vertex v's rate that is in sector j.
"""

from dataclasses import dataclass

import numpy as np

from ....core.arrays import Array
from ....frequency.parameters import CountParameters
from ....frequency.sectors import mixed_exponent
from .message_passing import MessagePassing
from .occurrence import OccurrenceLaw


def cluster_exponent(psi: Array, alone: Array, counts: CountParameters) -> Array:
    """The period total's log-transform (draw, n) when claim rates have several gamma multipliers.

    ``psi`` is that without multipliers, and ``alone`` its terms for vertices with one of their own.
    """
    assert counts.own is not None
    shared, others = counts.own.split(psi, alone)
    exponent = mixed_exponent(others, counts.own.shapes[..., None]).sum(axis=1)
    return exponent + mixed_exponent(shared, counts.factor_shape[:, None])


def cluster_bias(psi: Array, alone: Array, counts: CountParameters) -> Array:
    """What gamma multipliers of the rates multiply each vertex's allocation transform by."""
    assert counts.own is not None
    shared, others = counts.own.split(psi, alone)
    return counts.own.mixed(
        1 / (1 - shared * (1 / counts.factor_shape[:, None])),
        1 / (1 - others * (1 / counts.own.shapes[..., None])),
        counts.lam.shape[1],
    )


@dataclass(frozen=True)
class Clusters(OccurrenceLaw):
    occurrences: MessagePassing
    counts: CountParameters

    @property
    def rates(self) -> Array:
        return self.occurrences.rates

    @property
    def odd(self) -> Array:
        return self.occurrences.odd

    def take(self, rows: slice) -> "Clusters":
        return Clusters(self.occurrences.take(rows), self.counts.take(rows))

    def _alone(self, transforms: Array) -> Array:
        assert self.counts.own is not None
        return self.occurrences.alone(self.counts.own.places, transforms)

    def ceiling(self) -> Array:
        law = self.occurrences
        return cluster_exponent(law.ceiling(), self._alone(law.spectrum.peaks), self.counts)

    def damped(self) -> Array:
        law = self.occurrences
        alone = self._alone(law.spectrum.damped[..., None])
        return cluster_exponent(law.damped()[:, None], alone, self.counts)[:, 0]

    def _block(self, start: int, used: Array) -> tuple[Array, Array, CountParameters]:
        """The log-transform, its terms for vertices with their own rate multiplier, and counts.

        All draws run from frequency ``start`` to the most ``used``, so that logarithms stay finite.
        """
        law = self.occurrences
        values = np.ascontiguousarray(law.spectrum.values[..., start : used.max()])
        block = MessagePassing(law.tree, law.spectrum._replace(values=values))
        psi = block.psi(np.full(len(used), values.shape[-1]))
        return psi, self._alone(values[:, :, 0]), self.counts

    def psi(self, used: Array) -> Array:
        return cluster_exponent(*self._block(0, used))

    def parts(self, start: int, used: Array) -> Array:
        return self.occurrences.parts(start, used) * cluster_bias(*self._block(start, used))


def under_one_factor(law: OccurrenceLaw, counts: CountParameters) -> tuple[OccurrenceLaw, Array]:
    """Restate the loss of one event so that the rates have at most one gamma multiplier.

    Returns that loss's distribution, and the multiplier's shape (draw,). Several multipliers are
    absorbed by taking the events that they bring together as one, and the shape is then ∞: no
    multiplier.
    """
    if counts.own is None:
        return law, counts.factor_shape
    assert isinstance(law, MessagePassing)
    return Clusters(law, counts), np.full(len(counts), np.inf)
