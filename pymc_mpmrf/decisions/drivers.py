"""What drives the capital: which parameters widen its band, and how reweighted draws move it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import interpolate, optimize, special, stats

from ..core.arrays import Array
from .monte_carlo import standard_error

if TYPE_CHECKING:
    from ..risk.positions import Insurable

# Where the tails are computed: offsets from the predictive VaR, in spreads of the draws' VaRs.
_STEPS = np.array([-3, -2, -1.2, -0.6, 0, 0.6, 1.2, 2, 3])


def shares_of_uncertainty(
    capital: Array, groups: Mapping[str, Array], prob: float
) -> pd.DataFrame | None:
    """Split the posterior variance of the log capital among groups of parameters.

    The table has each group's "share", and the capital at the "low" and "high" ends of its effect.
    ``capital`` is (draw,), and each group is an array (draw, parameter). The log capital is
    regressed on their normal scores, which gives each group one term. Correlated terms divide what
    they explain together by relative weights: Johnson (2000), Multivariate Behavioral Research 35.
    The result is None if the capital does not vary, or if there are too few draws.
    """
    scores = {name: _normal_scores(x) for name, x in groups.items()}
    scores = {name: x for name, x in scores.items() if x.size}
    count = sum(x.shape[1] for x in scores.values())
    if not count or len(capital) <= 2 * count or not 0 < np.ptp(capital) < np.inf:
        return None
    if len(capital) >= 10 * count:
        scores = {n: np.c_[x, x**2 - (x**2).mean(axis=0)] for n, x in scores.items()}
    # A capital of 0 has no logarithm.
    shift = 0.0 if capital.min() > 0 else capital.mean() / 10
    logs = np.log(capital + shift)
    slopes = np.linalg.lstsq(np.hstack([*scores.values()]), logs - logs.mean(), rcond=1e-6)[0]
    slopes = np.split(slopes, np.cumsum([x.shape[1] for x in scores.values()])[:-1])
    terms = np.column_stack([x @ b for x, b in zip(scores.values(), slopes, strict=True)])

    left, sizes, right = np.linalg.svd(terms / np.linalg.norm(terms, axis=0), full_matrices=False)
    loadings, apart = right.T * sizes @ right, left @ right
    explained = (apart.T @ (logs - logs.mean())) ** 2 / (len(logs) * logs.var())
    low, middle, high = np.quantile(terms, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0)
    ends = np.maximum(np.exp(np.median(logs) + np.stack([low, high]) - middle) - shift, 0)
    table = pd.DataFrame({"share": loadings**2 @ explained, "low": ends[0], "high": ends[1]})
    table = table.set_axis(pd.Index([*scores], name="group"))
    table.attrs = {"median": float(np.median(capital))}
    return table.sort_values("share", ascending=False)


def _normal_scores(figures: Array) -> Array:
    """The centred normal scores of each column's ranks, leaving out the constant columns."""
    figures = figures[:, np.ptp(figures, axis=0) > 1e-8 * abs(figures).max(axis=0)]
    scores = special.ndtri((stats.rankdata(figures, axis=0) - 0.5) / len(figures))
    return scores - scores.mean(axis=0)


class Tails(NamedTuple):
    """Each draw's exceedance ``chances`` and stop-loss ``premiums`` at ``amounts`` near VaR.

    From these, the predictive VaR or TVaR follows under any weights of the draws, with no new FFT.
    """

    amounts: Array
    chances: Array
    premiums: Array
    level: float
    measure: str
    #: Whether the totals are whole numbers, as counts are.
    are_whole: bool

    @classmethod
    def of(cls, losses: "Insurable", risk: xr.Dataset, var: float, measure: str) -> "Tails":
        """Compute each draw's tail at some amounts around the predictive VaR, ``var``.

        ``risk`` has each draw's VaR and TVaR at one confidence level.
        """
        low, high = np.quantile(risk["VaR"], [0.16, 0.84])
        step = max((high - low) / 2, float(np.median(risk[measure])) / 50)
        amounts, are_whole = var + step * _STEPS, bool((risk["VaR"] % 1 == 0).all())
        if are_whole:
            amounts = np.r_[amounts.round(), var - 1, var + 1]
        amounts = np.unique(np.maximum(amounts, 0))
        found = losses.exceedance(amounts, tolerance=0.01)
        curves = (found[n].values.reshape(-1, len(amounts)) for n in ("probability", "stop_loss"))
        return cls(amounts, next(curves), next(curves), risk["kappa"].item(), measure, are_whole)

    def change(self, weights: Array) -> tuple[float, float]:
        """How far these weights of the draws move the predictive VaR or TVaR, with its error.

        The change is from equal weights. It is NaN if the VaR falls outside the ``amounts``.
        """
        even = np.full(len(weights), 1 / len(weights))
        (before, old), (after, new) = self._figure(even), self._figure(weights)
        effects = len(weights) * weights * (new - weights @ new) - (old - old.mean())
        return after - before, float(standard_error(effects))

    def _figure(self, weights: Array) -> tuple[float, Array]:
        """The predictive VaR or TVaR under these weights, and what each draw adds to it."""
        x, chances, tail = self.amounts, weights @ self.chances, 1 - self.level
        gap = interpolate.PchipInterpolator(x, np.log(np.maximum(chances, 1e-300) / tail))
        if gap(x[-1]) > 0 or (gap(x[0]) < 0 < x[0]):
            return np.nan, np.full(len(weights), np.nan)
        var = optimize.brentq(gap, x[0], x[-1]) if gap(x[0]) > 0 else x[0]
        var = np.ceil(var) if self.are_whole else var
        if self.measure == "VaR":
            each = interpolate.PchipInterpolator(x, self.chances, axis=1)(var)
            return var, each / (tail * max(-gap(var, 1), 1e-300))
        each = interpolate.CubicHermiteSpline(x, self.premiums, -self.chances, axis=1)(var) / tail
        return var + weights @ each, each
