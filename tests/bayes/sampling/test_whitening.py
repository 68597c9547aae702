"""The coordinates that NUTS moves in."""

import networkx as nx
import numpy as np
import pytest
from helpers.fits import BRIEF, QUIET, TOLERANT, covers

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.sampling.whitening import whitening


@pytest.mark.parametrize("every_direction", [True, False])
def test_a_normal_law_with_one_common_factor_becomes_round(every_direction):
    rng = np.random.default_rng(0)
    scale = rng.lognormal(size=40)
    precision = np.linalg.inv((np.eye(40) + 3) * np.outer(scale, scale))
    points = rng.normal(size=(2, 40))
    found = whitening(lambda x: (0.0, -precision @ x), points, every_direction=every_direction)
    matrix = np.array([found.forward(unit) for unit in np.eye(40)]).T
    np.testing.assert_allclose(np.linalg.eigvalsh(matrix.T @ precision @ matrix), 1, rtol=0.03)
    np.testing.assert_allclose(found.pull(points[0]), points[0] @ matrix)
    np.testing.assert_allclose(found.backward(matrix @ points[0]), points[0])


@TOLERANT
def test_a_star_mixes():
    """With a diagonal mass matrix, about 30 of these 400 draws of the rates are effective."""
    tree, lam = mp.Tree(nx.star_graph(59)), np.linspace(5, 9, 60)
    counts = mp.CountLaw(tree, lam, 0.55).simulate(50, random_seed=0).to_pandas()
    fit = mp.fit(counts, tree, **BRIEF)
    assert fit.convergence.loc["lam", "ess_bulk"] > 150
    covers(fit, "lam", lam)


def test_curvatures_of_opposite_signs_do_not_cancel():
    def density(point):
        # The curvature is 1 along x + y, and x − y along x − y.
        total, gap = point.sum(), point[0] - point[1]
        return 0.0, -total / 2 * np.ones(2) - gap**2 / 4 * np.array([1, -1])

    found = whitening(density, np.array([[1.0, 0], [0, 1]]), every_direction=True)
    np.testing.assert_allclose([*map(found.forward, np.eye(2))], np.eye(2), atol=1e-3)


@pytest.mark.slow
@TOLERANT
def test_no_chain_is_left_far_from_the_posterior(data):
    """Started at the model's own start, a chain got stuck for about one seed in four."""
    events = mp.Events.read(data / "danish-fire" / "danishmulti.csv")
    for seed in (3, 6, 12):
        fit = mp.fit(events, auto=True, **QUIET | {"random_seed": seed, "tune": 150, "draws": 20})
        assert np.ptp(fit.idata.sample_stats["lp"].mean("draw").values) < 50
