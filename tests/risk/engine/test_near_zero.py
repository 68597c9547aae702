"""The smallest totals on the multiresolution grid, in a sum of independent portfolios."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.engine.multiresolution.compounding import Compounding
from pymc_mpmrf.risk.engine.multiresolution.grid import Fineness
from pymc_mpmrf.risk.engine.scale import Scale
from pymc_mpmrf.risk.positions import holding_of

VOLATILE = mp.Portfolio(mp.Tree([], ["b"]), 0.05, 0, stats.expon(2000, 9000), factor_shape=5)


@pytest.mark.parametrize("small", [60.13, 100], ids=["enumerated", "with a unit"])
def test_an_atom_smaller_than_a_step_is_counted_once(small):
    laws = {"a": stats.rv_discrete(values=([small, 40_000], [0.5, 0.5])), "c": stats.expon(0, 9000)}
    atoms = mp.Portfolio(mp.Tree([("a", "c")]), [0.3, 0.2], 0, laws)
    form = holding_of(atoms + VOLATILE).programme.form
    clusters = Compounding(form, Scale.of(form)).losses(Fineness(0, 1e-10))
    assert_allclose(clusters.counts.lam.sum(), 0.5 + 5 * np.log(1.01), rtol=1e-4)


def test_an_amount_that_rounding_swamps_is_refused():
    both = VOLATILE + mp.Portfolio(mp.Tree([], ["a"]), 0.3, 0, stats.expon(2000, 9000))
    ceded = both.reinsure(mp.Cover(attachment=2000, limit=48_000, per="claim")).ceded
    assert_allclose(ceded.exceedance(0)["probability"], 1 - np.exp(-0.3) / 1.01**5, rtol=1e-3)
    with pytest.raises(mp.GridError, match="too small beside the claims"):
        ceded.exceedance(1e-9)
