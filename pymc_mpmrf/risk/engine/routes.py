"""From a portfolio's parameters to the law of its occurrences on a grid, by the cheapest route."""

from collections.abc import Callable, Iterator
from functools import partial

from ...core.messages import GridError
from .grid import MAX_CELLS, Grid
from .inversion import Inversion, basis_of
from .losses import Losses
from .occurrence import OccurrenceLaw
from .sparse import LEAST_SIZE, MOST_SIZE, Sparse
from .spectrum import Dense, Spectrum
from .sweep import TreeSweep

# The sparse routes, by the most frequencies that each can serve.
_SPARSE_LIMITS = (256, 1024)
_SPARSE_LAWS_AT_ONCE = 512
# From this many points times severities, one draw's FFTs are slow and large enough to avoid.
_WIDE = 2**22
# The frequencies that a wide portfolio keeps at first.
_FEW = 4096


def dense_law(losses: Losses, dense: Dense) -> OccurrenceLaw:
    """The law at every frequency of a grid."""
    return TreeSweep.of(losses.counts, dense.spectra(losses.severities)[0])


def inversions(
    losses: Losses, grids: list[Grid], slack: float, *, windowed: bool, sparse: bool = True
) -> Iterator[tuple[slice, list[Inversion]]]:
    """Chunks of rows, ready to invert on one grid, or on a mean-preserving one and its half.

    Each route serves until a chunk needs more frequencies than it has. ``sparse`` allows those that
    coarsen large amounts.
    """
    grid, bases, checked = grids[0], [basis_of(grid) for grid in grids], len(grids) > 1
    rows, columns = losses.severities.shape
    wide = columns * grid.size > _WIDE

    def inversion(chunk: Losses, spectrum: Spectrum, level: int) -> Inversion:
        law = TreeSweep.of(chunk.counts, spectrum)
        return Inversion.of(law, chunk.counts.factor_shape, bases[level], slack, windowed)

    def needed(chunk: Losses, spectrum: Spectrum, level: int) -> int:
        return int(inversion(chunk, spectrum, level).frequencies.max())

    def by_knots(knots: Sparse, chunk: Losses) -> list[Spectrum] | None:
        return knots.spectra(chunk.severities, partial(needed, chunk))

    def by_fft(dense: Dense, kept: int | None, chunk: Losses) -> list[Spectrum] | None:
        spectra = dense.spectra(chunk.severities, checked, kept)
        enough = kept is None or all(needed(chunk, s, n) <= kept for n, s in enumerate(spectra))
        return spectra if enough else None

    def routes() -> Iterator[tuple[int, Callable[[Losses], list[Spectrum] | None]]]:
        """Each route's rows at once, and its spectra."""
        # With fixed severities one round of FFTs serves every draw, and there is little to save.
        if sparse and checked and LEAST_SIZE <= grid.size <= MOST_SIZE and (rows > 1 or wide):
            stride = max(_SPARSE_LAWS_AT_ONCE // columns, 1) if rows > 1 else len(losses)
            for limit in _SPARSE_LIMITS:
                yield stride, partial(by_knots, Sparse(grid, limit))
        dense, most = Dense(grid), MAX_CELLS // (2 * columns)
        for kept in (min(_FEW, most), most + 1) if wide else (None,):
            yield grid.rows_at_once(losses.severities), partial(by_fft, dense, kept)

    start = 0
    for stride, spectra_of in routes():
        while start < len(losses):
            here = slice(start, start + stride)
            chunk = losses if stride >= len(losses) and not start else losses.take(here)
            if (spectra := spectra_of(chunk)) is None:
                break
            yield here, [inversion(chunk, spectrum, n) for n, spectrum in enumerate(spectra)]
            start += stride
        else:
            return
    raise GridError(
        f"{columns:,} different severities on {grid.size:,} points would pass the limit of 1 GiB. "
        "Use a larger tolerance, or give a step."
    )
