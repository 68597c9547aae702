"""From a portfolio's parameters to the law of its occurrences on a grid, by the cheapest route."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from ....core.messages import GridError
from ...losses import Losses
from ..laplace import spectral_filter as taper
from ..sparse import LEAST_SIZE, MOST_SIZE, Sparse
from ..transform.grid import MAX_CELLS, Grid
from ..transform.intensity_mixture import mixtures
from ..transform.message_passing import MessagePassing
from ..transform.occurrence import OccurrenceLaw
from ..transform.spectrum import SeverityFFT, Spectrum
from .inversion import Inversion, basis_of

# The sparse routes, by the most frequencies that each can serve.
_SPARSE_LIMITS = (256, 1024)
_SPARSE_LAWS_AT_ONCE = 512
# From this many points times severities, one draw's FFTs are slow and large enough to avoid.
_WIDE = 2**22
# The frequencies that a wide portfolio keeps at first.
_FEW = 4096
# The check's filter may err by this many times the budget, since the other's error is far less.
_BLUR = 20
# Every node has its own knots, so they thin out sooner.
_FADED_AT_ONCE, _FADED_HEAD = 2, 64


def occurrence_law(
    losses: Losses, transformer: SeverityFFT, budget: float, allocate: bool
) -> OccurrenceLaw:
    """The law at every frequency of a grid."""
    return _by_fft(losses, transformer, budget, halved=False, kept=None, allocate=allocate)[0]


def _by_fft(
    losses: Losses,
    transformer: SeverityFFT,
    budget: float,
    *,
    halved: bool,
    kept: int | None,
    allocate: bool,
) -> list[OccurrenceLaw]:
    if losses.counts.hits is not None:
        of_laws = partial(transformer.spectra, halved=halved, kept=kept)
        return mixtures(losses, transformer.grid, of_laws, transformer.grid.size, budget, allocate)
    spectra = transformer.spectra(losses.severities, halved, kept)
    return [MessagePassing.of(losses.counts, spectrum) for spectrum in spectra]


def inversions(
    losses: Losses,
    grids: list[Grid],
    budget: float,
    *,
    windowed: bool,
    level: float | None = None,
    allocate: bool = True,
) -> Iterator[tuple[slice, list[Inversion]]]:
    """Chunks of rows, ready to invert on one grid, or on a mean-preserving one and its half.

    Each route serves until a chunk needs more frequencies than it has. Those that coarsen large
    amounts serve only for quantiles, of which ``level`` is the lowest.
    """
    grid, bases, checked = grids[0], [basis_of(grid) for grid in grids], len(grids) > 1
    rows, columns = losses.shape
    wide = columns * grid.size > _WIDE
    sparse = level is not None and checked and grid.size <= MOST_SIZE

    def inversion(chunk: Losses, law: OccurrenceLaw, n: int) -> Inversion:
        return Inversion.of(law, chunk.counts.factor_shape, bases[n], budget, windowed)

    def by_knots(knots: Sparse, chunk: Losses) -> list[Inversion] | None:
        def of(spectrum: Spectrum, n: int) -> Inversion:
            return inversion(chunk, MessagePassing.of(chunk.counts, spectrum), n)

        spectra = knots.spectra(chunk.severities, lambda *at: int(of(*at).frequencies.max()))
        return None if spectra is None else [of(s, n) for n, s in enumerate(spectra)]

    def by_fade(knots: Sparse, count: int, chunk: Losses) -> list[Inversion] | None:
        assert level is not None
        counts = count, int(taper.CHECKED * count)
        laws = mixtures(
            chunk, grid, partial(knots.unbounded, counts=counts), knots.points, budget, True
        )
        found = [replace(inversion(chunk, law, n), faded=counts[n]) for n, law in enumerate(laws)]
        blur = taper.blur(found[0].cdf_terms(), grid.tilt, grid.fill, level)
        return found if blur <= _BLUR * budget else None

    def by_fft(transformer: SeverityFFT, kept: int | None, chunk: Losses) -> list[Inversion] | None:
        laws = _by_fft(chunk, transformer, budget, halved=checked, kept=kept, allocate=allocate)
        found = [inversion(chunk, law, n) for n, law in enumerate(laws)]
        enough = kept is None or all(each.frequencies.max() <= kept for each in found)
        return found if enough else None

    def forms() -> Iterator[tuple[int, Callable[[Losses], list[Inversion] | None]]]:
        """Each route's rows at once, and what it makes of them."""
        if sparse and losses.counts.hits is not None:
            for count in taper.COUNTS if taper.cannot_be_a_comb(losses, budget) else ():
                if 4 * count <= grid.size:
                    yield _FADED_AT_ONCE, partial(by_fade, Sparse(grid, count, _FADED_HEAD), count)
        # With fixed severities one round of FFTs serves every draw, and there is little to save.
        elif sparse and grid.size >= LEAST_SIZE and (rows > 1 or wide):
            stride = max(_SPARSE_LAWS_AT_ONCE // columns, 1) if rows > 1 else len(losses)
            for limit in _SPARSE_LIMITS:
                yield stride, partial(by_knots, Sparse(grid, limit))
        transformer, most = SeverityFFT(grid), MAX_CELLS // (2 * columns)
        for kept in (min(_FEW, most), most + 1) if wide else (None,):
            yield grid.rows_at_once(losses), partial(by_fft, transformer, kept)

    start = 0
    for stride, form in forms():
        while start < len(losses):
            here = slice(start, start + stride)
            found = form(losses if stride >= len(losses) and not start else losses.take(here))
            if found is None:
                break
            yield here, found
            start += stride
        else:
            return
    raise GridError(
        f"{columns:,} different severities on {grid.size:,} points would pass the limit of 1 GiB. "
        "Use a larger tolerance, or give a step."
    )
