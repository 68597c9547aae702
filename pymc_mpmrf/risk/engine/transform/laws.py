"""The choice of an occurrence's law: where another kind of dependence would come in."""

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
    """One for each of `SeverityFFT.spectra`. Only ``allocate`` is sure to give the parts."""
    spectra = partial(transformer.spectra, halved=halved, kept=kept)
    if losses.counts.hits is not None:
        return mixtures(losses, transformer.grid, spectra, budget, allocate)
    return [MessagePassing.of(losses.counts, own) for own in spectra(losses.severities)]
