"""`drift` in a PyMC model.

Each mode is sampled as an offset from a normal guess at its posterior, given the scales. That is
the non-centred form where the data say little and the centred one where they say much, so there is
no funnel at either end. The guess only guides the sampler, and leaves the posterior unchanged.

This is partial non-centring, as in `Builder.pooled`. The scales' exponential priors shrink to no
drift: they are the penalised complexity priors of Simpson et al. (2017), Statistical Science 32.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...core.arrays import Array
from ..builder import Builder, Dims
from ..distributions.graph import Tensor
from ..estimates.levels import (
    AMOUNT_NOISE,
    AMOUNTS,
    OWN,
    RATES,
    SLOPE,
    SPLIT,
    STEP,
    Scales,
    Signal,
    guess,
)


class Path(NamedTuple):
    """A log level in the record, (period, vertex), and in the period at risk, (vertex,)."""

    record: Tensor
    at_risk: Tensor


def rate_path(b: Builder, noise: Tensor | float, own_noise: Tensor | None) -> Path:
    """Of the periods that are fitted.

    ``noise`` is the variance of a period's log rates, and ``own_noise`` what each vertex adds.
    """
    spec = b.spec
    assert spec.drift is not None
    covariates = None
    if len(spec.design.matrix):
        covariates = np.zeros((len(spec.events.counts), spec.design.matrix.shape[1]))
        covariates[spec.rows] = spec.design.centred
    return _path(b, "rate", RATES, spec.drift.rates, noise, spec.rows, covariates, own_noise)


def amount_level(b: Builder) -> Tensor:
    """The level of the period at risk, as a multiple of that of the restated amounts.

    Each cell's mean log amount is normal about the path and its vertex's constant, with its own
    sampling variance and a noise that a period's vertices share. The noise is summed out by the
    Sherman-Morrison formula. For residuals r of the precisions p and a noise of the variance v, a
    period has −2·log L = Σ p·r² − v·(Σ p·r)²/c + log c, with c = 1 + v·Σ p, up to a constant.
    Each vertex's own constant is set to its weighted mean.
    """
    drift = b.spec.drift
    assert drift is not None
    assert drift.amounts is not None
    assert drift.sizes is not None
    signal, noise = drift.amounts, _scale(b, "amount_noise_sd", AMOUNT_NOISE)
    path = _path(b, "amount", AMOUNTS, signal, noise**2, np.arange(len(drift.sizes)), None)
    measured = signal.measured - (signal.weights * signal.measured).sum(axis=0)
    precision = b.data("amount_precision", signal.precision)
    residual = b.data("mean_log_amount", measured) - path.record
    total, pull = precision.sum(axis=1), (precision * residual).sum(axis=1)
    widened = 1 + noise**2 * total
    squares = (precision * residual**2).sum(axis=1) - noise**2 * pull**2 / widened
    pm.Potential("mean_log_amounts", -(squares + pt.log(widened)).sum() / 2)
    b.latent.add("amount_noise_offset")
    shock = noise * pm.Normal("amount_noise_offset")
    restated = b.data("restated_level", drift.restated_level)
    return pm.Deterministic("amount_level", pt.exp(path.at_risk + shock + restated), dims="vertex")


def _scale(b: Builder, name: str, mean: float) -> Tensor:
    default = partial(pm.Exponential, scale=mean)
    return b.prior(name, (), f"Exponential with mean {mean:g}", default, np.log(mean))


def _path(
    b: Builder,
    name: str,
    means: Scales,
    signal: Signal,
    noise: Tensor | float,
    rows: Array,
    covariates: Array | None,
    own_noise: Tensor | None = None,
) -> Path:
    assert b.spec.drift is not None
    basis, several = b.spec.drift.basis, signal.measured.shape[1] > 1
    rough = guess(basis, signal, means, covariates)
    precision, score = b.data(f"{name}_guide", rough.precision), b.data(f"{name}_pull", rough.score)
    per_unit = b.data(f"{name}_noise", 1 / np.maximum((basis.paths**2).sum(axis=0), 1e-12))
    if own_noise is not None:
        blurred = 1 + precision * per_unit[:, None] * own_noise
        precision, score = precision / blurred, score / blurred
    spread, share = _spreads(b, name, means, 1.0)
    damping = 1.0
    if several:
        own_spread, own_share = _spreads(b, f"{name}_own", means, OWN)
        damping = 1 + own_spread[:, None] ** 2 * precision
    # What the vertices say of the common part, through their own parts and the periods' noise.
    total, pull = (precision / damping).sum(axis=1), (score / damping).sum(axis=1)
    damping = 1 + total * noise * per_unit
    common = _normal(b, f"{name}_offset", ("mode",), spread, total / damping, pull / damping)
    modes, trend = common[:, None], (share * common[SLOPE] + common[SPLIT])[None]
    if several:
        rest = score - precision * modes
        own = _normal(
            b, f"{name}_own_offset", ("mode", "vertex"), own_spread[:, None], precision, rest
        )
        modes, trend = modes + own, trend + own_share * own[SLOPE] + own[SPLIT]
    modes = pm.Deterministic(f"{name}_modes", modes, dims=("mode", "vertex"))
    trend = pm.Deterministic(f"{name}_trend", trend, dims="vertex")
    centre = (b.data(f"{name}_centre", basis.paths.T @ signal.weights) * modes).sum(axis=0)
    record = (b.data(f"{name}_paths", basis.paths[rows])[:, :, None] * modes).sum(axis=1)
    last = (b.data(f"{name}_last", basis.paths[basis.last])[:, None] * modes).sum(axis=0)
    at_risk = last + b.data(f"{name}_ahead", basis.ahead) * trend + modes[STEP]
    return Path(record - centre, at_risk - centre)


def _spreads(b: Builder, name: str, means: Scales, multiple: float) -> tuple[Tensor, Tensor]:
    """Each mode's prior standard deviation, and the trend's share of the slope's variance."""
    assert b.spec.drift is not None
    basis = b.spec.drift.basis
    trend, walk = (
        _scale(b, f"{name}_{part}_sd", multiple * mean) for part, mean in means._asdict().items()
    )
    unexplained = walk**2 * b.data(f"{name}_slope_variance", basis.slope_variance)
    slope = trend**2 + unexplained
    # A row for each variance that a mode may have.
    which = np.zeros((3, basis.paths.shape[1]))
    which[0, SLOPE], which[1, SLOPE + 1 : SPLIT], which[1, STEP] = 1, 1, basis.step_variance
    which[2, SPLIT] = 1
    which, share = b.data(f"{name}_which", which), trend**2 / slope
    return pt.sqrt(which[0] * slope + which[1] * walk**2 + which[2] * share * unexplained), share


def _normal(
    b: Builder, name: str, dims: Dims, spread: Tensor, precision: Tensor, score: Tensor
) -> Tensor:
    """Normal(0, spread), whose likelihood is guessed to have this precision and score."""
    stretch = pt.sqrt(1 + spread**2 * precision)
    shift = spread * score / stretch
    b.latent.add(name)
    return spread / stretch * (pm.Normal(name, -shift, stretch, dims=dims) + shift)
