"""The law of one occurrence, and the engine's independence of how it is made."""

from dataclasses import dataclass

import numpy as np
from helpers import slow
from helpers.portfolios import ALPHA, LAM, TREE
from hypothesis import given

import pymc_mpmrf as mp
from pymc_mpmrf.risk.engine.lattice.inversion import INDEX, Inversion, basis_of
from pymc_mpmrf.risk.engine.transform.grid import Grid
from pymc_mpmrf.risk.engine.transform.laws import occurrence_laws
from pymc_mpmrf.risk.engine.transform.occurrence import CHERNOFF, OccurrenceLaw, bands_of
from pymc_mpmrf.risk.engine.transform.spectrum import SeverityFFT
from pymc_mpmrf.risk.portfolio import loss_model_of

GRID = Grid(1.0, 256, "round", 20.0, 0.3)


@dataclass
class Listed(OccurrenceLaw):
    """One row whose occurrences are listed: a rate each, and its amount at each vertex."""

    rate: np.ndarray
    amounts: np.ndarray
    odd = np.zeros(1)

    @property
    def rates(self):
        return (self.rate @ (self.amounts > 0))[None]

    def powers(self, frequencies, tilt=GRID.tilt):
        z = np.exp(-(tilt + 2j * np.pi * frequencies) / GRID.size)
        return z ** self.amounts.sum(axis=1)[:, None]

    def take(self, rows):
        return self

    def ceiling(self):
        return np.zeros((1, len(bands_of(GRID.size)) - 1))

    def damped(self):
        return self.rate @ (self.powers(np.zeros(1), CHERNOFF * GRID.tilt).real - 1)

    def psi(self, used):
        return self.rate[None] @ (self.powers(np.arange(used[0])) - 1)

    def parts(self, start, used):
        return (self.rate * self.amounts.T)[None] @ self.powers(np.arange(start, used[0]))


def listed(model, sizes):
    shocks = list(slow.shocks(*model))
    hit = np.array([np.isin(range(len(sizes)), members) for members, _ in shocks])
    return Listed(np.array([rate for _, rate in shocks]), hit * sizes)


@given(slow.models())
def test_the_sweep_is_the_list_of_common_shocks(model):
    sizes = np.arange(len(model[1])) + 1
    portfolio = mp.Portfolio(*model, [mp.Discrete([size]) for size in sizes])
    law, plain = (
        occurrence_laws(loss_model_of(portfolio).losses, SeverityFFT(GRID), 1e-12, True)[0],
        listed(model, sizes),
    )
    used = np.array([GRID.size // 2 + 1])
    np.testing.assert_allclose(law.psi(used), plain.psi(used), atol=1e-12)
    np.testing.assert_allclose(law.parts(7, used), plain.parts(7, used), atol=1e-12)
    np.testing.assert_allclose(law.damped(), plain.damped())
    bands = bands_of(GRID.size)
    highest = np.maximum.reduceat(plain.psi(used).real[0], bands[:-1])
    assert (highest <= law.ceiling()[0] + 1e-12).all()


def test_inversion_takes_any_law():
    sizes = np.array([1, 2, 3])
    pmfs = list(np.eye(4)[sizes])
    var, _, parts = slow.tail_risk(*slow.aggregate(TREE, LAM, ALPHA, pmfs, 200), 0.9)
    law = listed((TREE, LAM, ALPHA), sizes)
    inversion = Inversion.of(law, np.array([np.inf]), basis_of(GRID), 1e-12, windowed=True)
    found, below = inversion.each(np.array([[0.9]]))
    assert found[0, 0, INDEX] == var
    np.testing.assert_allclose((LAM * sizes - below[0, 0]) / 0.1, parts, rtol=1e-7)
