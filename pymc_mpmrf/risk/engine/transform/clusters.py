"""The occurrences of several sectors, as one Poisson process of clusters.

Each sector j adds −k_j·log(1 − ψ_j/k_j) to the period's log-transform, where ψ_j is its part of ψ.
A vertex's part is then multiplied by Σ_j w_j/(1 − ψ_j/k_j), with its weights w_j in the sectors.
That is `compound`'s rule for each of the independent sectors of `frequency.sectors`.
"""

from dataclasses import dataclass

import numpy as np

from ....core.arrays import Array
from ....frequency.parameters import CountParameters
from ....frequency.sectors import mixed_exponent
from .message_passing import MessagePassing
from .occurrence import OccurrenceLaw


def cluster_exponent(psi: Array, alone: Array, counts: CountParameters) -> Array:
    """The period's log-transform under the sectors' gamma factors, as (row, n).

    It comes from ψ (row, n), and the volatile vertices' own terms of ψ (row, volatile, n).
    """
    assert counts.own is not None
    shared, others = counts.own.split(psi, alone)
    exponent = mixed_exponent(others, counts.own.shapes[..., None]).sum(axis=1)
    return exponent + mixed_exponent(shared, counts.factor_shape[:, None])


def cluster_bias(psi: Array, alone: Array, counts: CountParameters) -> Array:
    """The size-bias by which the sectors' factors multiply each vertex's part, (row, vertex, n)."""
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
        """ψ, the volatile vertices' terms and the counts, at the frequencies from ``start`` on.

        Every row is computed to the last frequency, since the logarithms must stay finite.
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
    """An equivalent occurrence law with at most one shared gamma factor, and its shape (row,).

    `compound` turns the two into the period's total.
    """
    if counts.own is None:
        return law, counts.factor_shape
    assert isinstance(law, MessagePassing)
    return Clusters(law, counts), np.full(len(counts), np.inf)
