"""From a portfolio's parameters to the law of its occurrences on a grid, by the cheapest route."""

from collections.abc import Callable, Iterator
from functools import partial

from .grid import Grid
from .inversion import Inversion, basis_of
from .losses import Losses
from .occurrence import OccurrenceLaw
from .sparse import LEAST_SIZE, Sparse
from .spectrum import Dense, Spectrum
from .sweep import TreeSweep

# The sparse routes, by the most frequencies that each can serve.
_SPARSE_LIMITS = (256, 1024)
_SPARSE_LAWS_AT_ONCE = 512


def dense_law(losses: Losses, dense: Dense) -> OccurrenceLaw:
    """The law at every frequency of a grid."""
    return TreeSweep.of(losses.counts, dense.spectra(losses.severities)[0])


def inversions(
    losses: Losses, grids: list[Grid], slack: float, windowed: bool
) -> Iterator[tuple[slice, list[Inversion]]]:
    """Chunks of rows, ready to invert on one grid, or on a mean-preserving one and its half."""
    grid, bases, checked = grids[0], [basis_of(grid) for grid in grids], len(grids) > 1
    rows, columns = losses.severities.shape
    # With fixed severities one round of FFTs serves every draw, and there is nothing to save.
    limits = _SPARSE_LIMITS if checked and grid.size >= LEAST_SIZE and rows > 1 else ()

    def inversion(chunk: Losses, spectrum: Spectrum, level: int) -> Inversion:
        law = TreeSweep.of(chunk.counts, spectrum)
        return Inversion.of(law, chunk.counts.factor_shape, bases[level], slack, windowed)

    def needed(chunk: Losses, spectrum: Spectrum, level: int) -> int:
        return int(inversion(chunk, spectrum, level).frequencies().max())

    def routes() -> Iterator[tuple[int, Callable[[Losses], list[Spectrum] | None]]]:
        """Each route's rows at once, and its spectra: None if it has too few frequencies."""
        for limit in limits:
            sparse = Sparse(grid, limit)
            yield (
                max(_SPARSE_LAWS_AT_ONCE // columns, 1),
                lambda chunk: sparse.spectra(chunk.severities, partial(needed, chunk)),  # noqa: B023
            )
        dense = Dense(grid)
        yield (
            grid.rows_at_once(losses.severities),
            lambda chunk: dense.spectra(chunk.severities, checked),
        )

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
