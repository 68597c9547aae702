"""Setting up the Fourier inversion of the total loss on a grid, a batch of draws at a time."""

from collections.abc import Iterator

from ....core.messages import GridError
from ...losses import Losses
from ..transform.clusters import under_one_factor
from ..transform.grid import MAX_CELLS, Grid
from ..transform.laws import occurrence_laws
from ..transform.spectrum import SeverityFFT
from .inversion import Inversion, basis_of

# From this many points times severities, only the frequencies that matter are held: these at first.
_WIDE, _FEW = 2**22, 4096


def inversions(
    losses: Losses, grids: list[Grid], budget: float, *, windowed: bool, allocate: bool = True
) -> Iterator[tuple[slice, list[Inversion]]]:
    """Yield batches of draws, each with the means to invert its total's transform on every grid.

    ``grids`` is one grid, or a mean-preserving one and the same with twice the step. ``budget`` is
    the error allowed in the cdf. If ``windowed``, grids skip totals too low to matter.
    """
    grid, bases, columns = grids[0], [basis_of(grid) for grid in grids], losses.shape[1]
    transformer, stride, most = (
        SeverityFFT(grid),
        grid.rows_at_once(losses),
        MAX_CELLS // 2 // columns,
    )
    limits: list[int | None] = (
        [min(_FEW, most), most + 1] if columns * grid.size > _WIDE else [None]
    )
    for start in range(0, len(losses), stride):
        here = slice(start, start + stride)
        batch = losses if stride >= len(losses) else losses.take(here)
        while limits:
            laws = occurrence_laws(batch, transformer, budget, allocate, len(grids) > 1, limits[0])
            found = [
                Inversion.of(*under_one_factor(law, batch.counts), basis, budget, windowed)
                for law, basis in zip(laws, bases, strict=True)
            ]
            if limits[0] is None or all(each.frequencies.max() <= limits[0] for each in found):
                break
            del limits[0]
        else:
            raise GridError(
                f"{columns:,} different severities on {grid.size:,} points would pass the limit of "
                "1 GiB. Use a larger tolerance (--tolerance); or in Python, give a step."
            )
        yield here, found
