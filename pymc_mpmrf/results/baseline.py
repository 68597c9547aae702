"""The baseline of a backtest: a drifting series of log(1 + total), which sees no single event.

It is a level with a linear trend, a random walk and noise: Harvey (1989), Forecasting, Structural
Time Series Models and the Kalman Filter. The level and the noise's log scale have flat priors. The
trend's and the walk's variances, as multiples of the noise's, are averaged over a grid, so the
forecast is a mixture of Student's laws.
"""

from itertools import product

import numpy as np
from scipy import special

from ..core.arrays import Array

_TRENDS, _WALKS = (0, 0.003, 0.03, 0.3), (0, 0.03, 0.1, 0.3, 1, 3, 10)
_SIZE = 20_000


def baseline_sample(years: Array, totals: Array, rng: np.random.Generator) -> Array:
    """Simulated totals of the period at time 0, from earlier ``totals`` at the rising ``years``."""
    logs, time = np.log1p(totals), np.r_[years, 0]
    # Differences from the first total do not depend on the level.
    changes, freedom = logs[1:] - logs[0], len(logs) - 1
    since, rows = abs(time[1:] - time[0]), []
    for trend, walk in product(_TRENDS, _WALKS):
        covariance = trend * np.outer(since, since) + walk * np.minimum.outer(since, since)
        root = np.linalg.cholesky(covariance + 1 + np.eye(freedom + 1))
        scores = np.linalg.solve(root[:-1, :-1], changes)
        noise = np.sqrt(scores @ scores / freedom + 1e-12)
        evidence = -np.log(root.diagonal()[:-1]).sum() - freedom * np.log(noise)
        rows.append((evidence, logs[0] + root[-1, :-1] @ scores, noise * root[-1, -1]))
    evidence, centre, scale = np.transpose(rows)
    which = rng.choice(len(rows), _SIZE, p=special.softmax(evidence))
    return np.expm1((centre[which] + scale[which] * rng.standard_t(freedom, _SIZE)).clip(0, 700))
