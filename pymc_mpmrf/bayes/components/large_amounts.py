"""The large amounts of a spliced severity, whose share and size vary from period to period.

Small amounts decide the level of all, since they are many. The large ones decide the capital, and
do not always follow. So the log-odds of being large has a drift and a noise of its own, and the
tail's log scale a noise. Each is common to the vertices, and 0 on the record's average.
"""

import numpy as np
import pymc as pm

from ..builder import Builder
from ..estimates.large_amounts import signals
from ..estimates.levels import Signal
from ..lazy import Tensor
from .amount_level import observe_signal
from .effect import summed_terms


def observe_large_amounts(b: Builder) -> None:
    """Add the likelihood of each period's share and size of large amounts.

    "tail_level" and "tail_size_level" are the shifts in the log-odds and in the log scale of large
    amounts in the period at risk.
    """
    spec, (share, size) = b.spec, signals(b.spec)
    noise = b.prior("tail_noise_sd")
    b.noise["tails"] = noise**2, None
    path = summed_terms(spec.effects_on("tails"), spec.events.counts.index)
    drift = pm.Deterministic("tail_drift", b.at_risk["tails"][0])
    pm.Deterministic("tail_level", drift + _noise(b, "tail", share, path, noise))
    pm.Deterministic("tail_size_level", _noise(b, "tail_size", size, 0.0, b.prior("tail_size_sd")))


def _noise(b: Builder, name: str, signal: Signal, path: Tensor, sd: Tensor) -> Tensor:
    """Add the likelihood of ``signal``'s estimates by period; return next period's noise."""
    observe_signal(b, f"{name}_scores", signal, np.arange(len(signal.measured)), path, sd)
    b.latent.add(f"{name}_noise_offset")
    return sd * pm.Normal(f"{name}_noise_offset")
