"""Choosing the `OccurrenceLaw` for a portfolio. A new kind of dependence would be added here."""

from functools import partial

from ...losses import Losses
from .intensity_mixture import mixtures
from .message_passing import MessagePassing
from .occurrence import OccurrenceLaw
from .spectrum import SeverityFFT


def occurrence_laws(
    losses: Losses,
    transformer: SeverityFFT,
    budget: float,
    allocate: bool,
    halved: bool = False,
    kept: int | None = None,
) -> list[OccurrenceLaw]:
    """The portfolio's `OccurrenceLaw` on the grid, and on every other point too if ``halved``.

    The vertices' parts are sure to be available only with ``allocate``.
    """
    spectra = partial(transformer.spectra, halved=halved, kept=kept)
    if losses.counts.hits is not None:
        return mixtures(losses, transformer.grid, spectra, budget, allocate)
    return [MessagePassing.of(losses.counts, s) for s in spectra(losses.severities)]
