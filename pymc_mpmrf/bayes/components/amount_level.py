"""The amounts' level: a multiplier of their size, which drift or covariates move by period.

The severity is fitted to amounts that are restated (divided by a rough estimate of that level), and
the level itself to each period's mean log amount. `estimates.levels` makes both.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...core.arrays import Array
from ..builder import Builder
from ..estimates.levels import Signal
from ..lazy import Tensor
from .drift import Drift
from .effect import summed_terms


def observe_levels(b: Builder) -> None:
    """Add the likelihood of each period's mean log amount, and the variable "amount_level".

    That is the multiplier from the amounts as fitted (roughly detrended) to those of the forecast
    period, where every effect but drift is 0. The severity's scale parameters are added times it.
    """
    spec, noise = b.spec, b.prior("amount_noise_sd")
    assert spec.levels is not None
    assert spec.options.family is not None
    b.noise["amounts"], signal = (noise**2, None), spec.levels.signal
    drift = [effect for effect in spec.effects_on("amounts") if isinstance(effect, Drift)]
    others = [effect for effect in spec.effects_on("amounts") if not isinstance(effect, Drift)]
    # Only drift is known in a period that has amounts but no fitted count.
    rows = spec.rows if others else np.arange(len(signal.weights))
    path = summed_terms(drift, spec.events.counts.index[rows]) if drift else 0.0
    level = b.at_risk.get("amounts", 0.0) + b.data("restated_level", spec.levels.restated)
    if others:
        term = summed_terms(others, spec.counts.index)
        centre = (b.data("weights", signal.weights[rows]) * term).sum(axis=0)
        centre = pm.Deterministic("amount_centre", centre, dims="vertex")
        path, level = path + term - centre, level - centre
    observe_signal(b, "mean_log_amounts", signal, rows, path, noise)
    b.latent.add("amount_noise_offset")
    level += noise * pm.Normal("amount_noise_offset")
    level = pm.Deterministic("amount_level", pt.exp(level), dims="vertex")
    for name in spec.options.family.sizes:
        pm.Deterministic(name, b.model[spec.sampled_name(name)] * level, dims="vertex")


def observe_signal(
    b: Builder, name: str, signal: Signal, rows: Array, path: Tensor, noise: Tensor
) -> None:
    """Add a normal likelihood, of mean ``path``, for the estimates by period in ``signal``.

    Only the periods ``rows`` count. ``noise`` is the sd of each period's shock to all the vertices.
    """
    measured = signal.measured - (signal.weights * signal.measured).sum(axis=0)
    precision = b.data("precision", signal.precision[rows])
    pm.CustomDist(
        name,
        *(path if pt.as_tensor(path).ndim else 0 * precision, noise, precision),
        dist=_draw,
        logp=_logp,
        signature="(p,v),(),(p,v)->(p,v)",
        class_name="Normal",
        observed=b.data(f"observed_{name}", measured[rows]),
    )


def _draw(path: Tensor, noise: Tensor, precision: Tensor, size: Tensor) -> Tensor:
    shared = pm.Normal.dist(0, noise, size=(precision.shape[0], 1))
    return pm.Normal.dist(path + shared, tau=pt.switch(precision > 0, precision, 1.0))


def _logp(value: Tensor, path: Tensor, noise: Tensor, precision: Tensor) -> Tensor:
    """The log-density of cells that are normal about the path and share a noise in each period.

    The noise is summed out by the Sherman-Morrison formula. For residuals r of the precisions p and
    a noise of the variance v, a period has −2·log L = Σ p·r² − v·(Σ p·r)²/c + log c, with
    c = 1 + v·Σ p. That leaves out a constant, which no parameter moves.
    """
    residual, widened = value - path, 1 + noise**2 * precision.sum(axis=1)
    pull = (precision * residual).sum(axis=1)
    return (
        (noise**2 * pull**2 / widened - pt.log(widened)).sum() - (precision * residual**2).sum()
    ) / 2
