"""The law of an occurrence on a tree, by message passing.

With φ_v the transform of an amount, η_v = φ_v·Π(1 − θ + θ·η_child) describes what one event at v
causes below v, and ψ = Σ ζ_v·(η_v − 1). The part of v is λ_v·φ*_v·N_v, where φ*_v is the transform
of j·pmf and N_v is the product of the messages from all of v's neighbours (Cossette et al., arXiv
2412.00607).

The paper roots the tree anew for each vertex. Here one pass up and one down give every N_v, as in
the sum-product algorithm (Kschischang, Frey and Loeliger 2001, IEEE Transactions on Information
Theory 47). A message can be 0, so N_v comes from prefix and suffix products.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.compiling import kernel
from ....frequency.moments import thinning
from ....frequency.parameters import CountParameters
from .occurrence import OccurrenceLaw
from .spectrum import Spectrum

# Frequencies that go through the tree together: for the parts, and for ψ alone.
_BLOCK, _WIDE = 64, 128
# A vertex's slots: φ, φ times its children's messages, its own message, its parent's product before
# that message, and N_v.
_PHI, _BELOW, _MESSAGE, _PREFIX, _AROUND = range(5)
_SIZE = 10 * _BLOCK
# The columns of a link's flows, as `thinning` gives them.
_DOWN, _UP, _OWN = range(3)


class _Tree(NamedTuple):
    """The claim rates, the tree's edges and their thinning probabilities, by draw or for one."""

    lam: Array
    links: Array
    flows: Array


@dataclass(frozen=True)
class MessagePassing(OccurrenceLaw):
    """An occurrence's loss transform, for common shocks on a tree with independent amounts."""

    tree: _Tree
    spectrum: Spectrum

    @classmethod
    def of(cls, counts: CountParameters, spectrum: Spectrum) -> "MessagePassing":
        flows = _flows(counts.lam, counts.alpha, counts.links)
        return cls(_Tree(counts.lam, counts.links, flows), spectrum)

    @property
    def rates(self) -> Array:
        return self.tree.lam

    @property
    def odd(self) -> Array:
        return self.spectrum.odd

    def take(self, rows: slice) -> "MessagePassing":
        def some(arrays: Iterable[Array]) -> list[Array]:
            return [array[rows] if len(array) > 1 else array for array in arrays]

        values, peaks, damped, odd = some(self.spectrum[:4])
        spectrum = Spectrum(values, peaks, damped, odd, self.spectrum.column)
        return MessagePassing(_Tree(*some(self.tree)), spectrum)

    def ceiling(self) -> Array:
        # ψ is a polynomial in the φ whose terms, but for the constant, are positive.
        return _at_real_points(self.tree, self.spectrum.peaks, self.spectrum.column)

    def damped(self) -> Array:
        points = np.ascontiguousarray(self.spectrum.damped)[..., None]
        return _at_real_points(self.tree, points, self.spectrum.column).ravel()

    def psi(self, used: Array) -> Array:
        return _psi(self.tree, self.spectrum.values, self.spectrum.column, used)

    def parts(self, start: int, used: Array) -> Array:
        return _parts(self.tree, self.spectrum.values, self.spectrum.column, start, used)

    def alone(self, vertices: Array, transforms: Array) -> Array:
        """The log-transform terms λ·(φ − 1), (draw, vertex, n), of vertices that share no events.

        ``transforms`` are the severities' φ, as (draw, severity, n).
        """
        return self.tree.lam[:, vertices, None] * (
            transforms[:, self.spectrum.column[vertices]] - 1
        )

    def crossed(self, values: Array, vertices: Array, weights: Array) -> tuple[Array, Array]:
        """Each vertex's log-transform term and allocation transform, in two frequencies at once.

        Only these ``vertices`` vary with the second frequency, over which the results are summed,
        and ``values`` are their severities' transforms. The spectrum has a column for every vertex.
        ``weights`` is (3, frequency, second frequency): for their terms, their allocations, and the
        other vertices' allocations.
        """
        return _crossed(self.tree, self.spectrum.values, values, vertices, weights)


@kernel(inline=True)
def _row(array: Array, row: int) -> Array:
    """A row of the array, or its only row if all the draws share one."""
    return array[row if len(array) > 1 else 0]


@kernel(inline=True)
def _tree_of(trees: _Tree, row: int) -> _Tree:
    return _Tree(trees.lam[row], _row(trees.links, row), trees.flows[row])


@kernel
def _flows(lam: Array, alpha: Array, links: Array) -> Array:
    flows = np.empty((len(lam), links.shape[1], 3))
    for row in range(len(lam)):
        rates, alphas, tree = lam[row], alpha[row], _row(links, row)
        for link in range(len(tree)):
            down, up, rate = thinning(rates, alphas, tree, link)
            flows[row, link, _DOWN], flows[row, link, _UP], flows[row, link, _OWN] = down, up, rate
    return flows


@kernel
def _at_real_points(trees: _Tree, points: Array, column: Array) -> Array:
    """The log-transform ψ (row, point) at real severity transforms ``points``.

    ``points`` is (row, column, point).
    """
    count = points.shape[2]
    psi, below = np.zeros((len(trees.lam), count)), np.empty((len(column), count))
    for row in range(len(psi)):
        tree, phi, out = _tree_of(trees, row), _row(points, row), psi[row]
        below[:] = 1.0
        for link in range(len(tree.links) - 1, -1, -1):
            parent, child = np.uint64(tree.links[link, 0]), np.uint64(tree.links[link, 1])
            down = tree.flows[link, _DOWN]
            rate = tree.flows[link, _OWN]
            at = np.uint64(column[child])
            for k in range(count):
                excess = phi[at, k] * below[child, k] - 1.0
                out[k] += rate * excess
                below[parent, k] *= 1.0 + down * excess
        for k in range(count):
            out[k] += tree.lam[0] * (phi[column[0], k] * below[0, k] - 1.0)
    return psi


@kernel
def _psi(trees: _Tree, values: Array, column: Array, used: Array) -> Array:
    """The log-transform ψ (row, frequency), by one pass up the tree.

    Real and imaginary parts are stored _WIDE apart, which lets the loops vectorise.
    """
    psi = np.zeros((len(used), used.max()), np.complex128)
    below, sums = np.empty((len(column), 2 * _WIDE)), np.empty(2 * _WIDE)
    for row in range(len(used)):
        tree, phi = _tree_of(trees, row), _row(values, row)
        for start in range(0, used[row], _WIDE):
            count = min(_WIDE, used[row] - start)
            below[:, :_WIDE], below[:, _WIDE:], sums[:] = 1.0, 0.0, 0.0
            for link in range(len(tree.links) - 1, -1, -1):
                parent, child = below[tree.links[link, 0]], below[tree.links[link, 1]]
                _excess(phi[column[tree.links[link, 1]], 0, start:], child, count)
                down, rate = tree.flows[link, _DOWN], tree.flows[link, _OWN]
                for k in range(count):
                    x, y = child[k], child[_WIDE + k]
                    sums[k], sums[_WIDE + k] = sums[k] + rate * x, sums[_WIDE + k] + rate * y
                for k in range(count):
                    x, y = 1.0 + down * child[k], down * child[_WIDE + k]
                    u, v = parent[k], parent[_WIDE + k]
                    parent[k], parent[_WIDE + k] = u * x - v * y, u * y + v * x
            root, rate, out = below[0], tree.lam[0], psi[row, start:]
            _excess(phi[column[0], 0, start:], root, count)
            for k in range(count):
                out[k] = complex(sums[k] + rate * root[k], sums[_WIDE + k] + rate * root[_WIDE + k])
    return psi


@kernel(inline=True)
def _excess(phi: Array, below: Array, count: int) -> None:
    """In place, turn ``below``, the product of a vertex's child messages, into phi·below − 1."""
    for k in range(count):
        x, y = below[k], below[_WIDE + k]
        below[k] = phi[k].real * x - phi[k].imag * y - 1.0
        below[_WIDE + k] = phi[k].real * y + phi[k].imag * x


@kernel
def _parts(trees: _Tree, values: Array, column: Array, first: int, used: Array) -> Array:
    parts = np.empty((len(used), len(column), used.max() - first), np.complex128)
    work = np.empty((len(column), _SIZE))
    for row in range(len(used)):
        tree, phi = _tree_of(trees, row), _row(values, row)
        parts[row, :, max(used[row] - first, 0) :] = 0.0
        for start in range(first, used[row], _BLOCK):
            count = min(_BLOCK, used[row] - start)
            for vertex in range(len(column)):
                _load(phi[column[vertex], 0, start:], work[vertex], _PHI, count)
            _both_ways(tree, work, count)
            for vertex in range(len(column)):
                biased, out = phi[column[vertex], 1, start:], parts[row, vertex, start - first :]
                rate, here = tree.lam[vertex], work[vertex]
                for k in range(count):
                    part = _get(here, _AROUND, k) * biased[k]
                    out[k] = complex(rate * part.real, rate * part.imag)
    return parts


@kernel(reorder=True)
def _crossed(
    trees: _Tree, firsts: Array, seconds: Array, vertices: Array, weights: Array
) -> tuple[Array, Array]:
    (rows, width), (_, frequencies, size) = trees.lam.shape, weights.shape
    psi = np.zeros((rows, width, frequencies), np.complex128)
    parts = np.zeros((rows, width, frequencies), np.complex128)
    work, biased = np.zeros((width, _SIZE)), np.zeros((width, 2 * _BLOCK))
    kinds, is_second = np.zeros((frequencies, 6 * _BLOCK)), np.zeros(width, np.bool_)
    for vertex in vertices:
        is_second[vertex] = True
    for start in range(0, size, _BLOCK):
        count = min(_BLOCK, size - start)
        for at in range(frequencies):
            for kind in range(3):
                _load(weights[kind, at, start:], kinds[at], kind, count)
        for row in range(rows):
            tree, first, second = _tree_of(trees, row), _row(firsts, row), _row(seconds, row)
            for n, vertex in enumerate(vertices):
                _load(second[n, 0, start:], work[vertex], _PHI, count)
                _load(second[n, 1, start:], biased[vertex], 0, count)
            for at in range(frequencies):
                for vertex in range(width):
                    here, constant = work[vertex], first[vertex, 0, at]
                    for k in range(0 if is_second[vertex] else count):
                        _put(here, _PHI, k, constant)
                _both_ways(tree, work, count)
                for vertex in range(width):
                    here, sized, weight, whole, part = (
                        work[vertex],
                        biased[vertex],
                        kinds[at],
                        0j,
                        0j,
                    )
                    if is_second[vertex]:
                        for k in range(count):
                            value = _get(here, _AROUND, k) * _get(sized, 0, k)
                            whole += value * _get(weight, 0, k)
                            part += value * _get(weight, 1, k)
                    else:
                        for k in range(count):
                            part += _get(here, _AROUND, k) * _get(weight, 2, k)
                        part *= first[vertex, 1, at]
                    psi[row, vertex, at] += tree.lam[vertex] * whole
                    parts[row, vertex, at] += tree.lam[vertex] * part
    return psi, parts


@kernel(inline=True)
def _get(blocks: Array, slot: int, k: int) -> complex:
    """Read the kth complex number of a slot in a vertex's work array.

    A slot has its real parts and then its imaginary ones, which lets the loops vectorise.
    """
    return complex(blocks[2 * slot * _BLOCK + k], blocks[(2 * slot + 1) * _BLOCK + k])


@kernel(inline=True)
def _put(blocks: Array, slot: int, k: int, value: complex) -> None:
    blocks[2 * slot * _BLOCK + k], blocks[(2 * slot + 1) * _BLOCK + k] = value.real, value.imag


@kernel(inline=True)
def _load(values: Array, blocks: Array, slot: int, count: int) -> None:
    for k in range(count):
        _put(blocks, slot, k, values[k])


@kernel
def _both_ways(tree: _Tree, work: Array, count: int) -> None:
    """Pass messages up the tree and down, leaving in ``work`` the product that each vertex gets."""
    for vertex in range(len(work)):
        here = work[vertex]
        for k in range(count):
            _put(here, _BELOW, k, _get(here, _PHI, k))
    for link in range(len(tree.links) - 1, -1, -1):
        parent, child = work[tree.links[link, 0]], work[tree.links[link, 1]]
        down = tree.flows[link, _DOWN]
        for k in range(count):
            eta = _get(child, _BELOW, k)
            _put(child, _MESSAGE, k, complex(1.0 + down * (eta.real - 1.0), down * eta.imag))
        for k in range(count):
            _put(child, _PREFIX, k, _get(parent, _BELOW, k))
        for k in range(count):
            _put(parent, _BELOW, k, _get(parent, _BELOW, k) * _get(child, _MESSAGE, k))
    root = work[0]
    for k in range(count):
        _put(root, _AROUND, k, 1 + 0j)
    for link in range(len(tree.links)):
        parent, child = work[tree.links[link, 0]], work[tree.links[link, 1]]
        up = tree.flows[link, _UP]
        for k in range(count):
            eta = _get(child, _PREFIX, k) * _get(parent, _AROUND, k)
            _put(child, _AROUND, k, complex(1.0 - up + up * eta.real, up * eta.imag))
        for k in range(count):
            _put(parent, _AROUND, k, _get(parent, _AROUND, k) * _get(child, _MESSAGE, k))
