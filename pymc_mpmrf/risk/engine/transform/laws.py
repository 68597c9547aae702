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
    """One occurrence's loss transforms on the grid, and at twice the step too if ``halved``.

    Those for allocation are sure to be there only with ``allocate``. ``kept`` caps the frequencies.
    """
    spectra = partial(transformer.spectra, halved=halved, kept=kept)
    if losses.counts.hits is not None:
        return mixtures(losses, transformer.grid, spectra, budget, allocate)
    return [MessagePassing.of(losses.counts, s) for s in spectra(losses.severities)]
