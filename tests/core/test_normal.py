"""The normal law's functions, against SciPy's."""

import numpy as np
from scipy import special, stats

from pymc_mpmrf.core import normal

X = np.linspace(-37, 8, 901)


def test_cdf_density_and_log_cdf():
    cdf, density = np.transpose([normal.cdf_and_density(x) for x in X])
    np.testing.assert_allclose([cdf, density], [special.ndtr(X), stats.norm.pdf(X)], rtol=1e-12)
    far = np.r_[-300, X]
    value, slope = np.transpose([normal.log_cdf_and_slope(x) for x in far])
    np.testing.assert_allclose(value, special.log_ndtr(far), rtol=1e-13, atol=1e-14)
    np.testing.assert_allclose(slope, np.exp(stats.norm.logpdf(far) - value), rtol=1e-10)


def test_upper_score():
    y = -X[X < 3]
    np.testing.assert_allclose([normal.upper_score(p) for p in special.log_ndtr(-y)], y, atol=1e-12)
