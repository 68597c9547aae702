"""Many laws are tabulated together and once, and each comes out as it would alone."""

import pickle

import numpy as np
import pytest
from helpers.portfolios import ALPHA, LAM, TREE
from numpy.polynomial import Chebyshev
from scipy import special, stats

import pymc_mpmrf as mp
from pymc_mpmrf.severity import blocks, quadrature, table_cache
from pymc_mpmrf.severity.calling import at_rows, to_median
from pymc_mpmrf.severity.panels import integrate
from pymc_mpmrf.severity.quadrature import Tabulated

ALL = slice(None)


@pytest.fixture
def small_blocks(monkeypatch):
    """A few dozen laws are then split as thousands are."""
    monkeypatch.setattr(quadrature, "_SHARED", 30)
    monkeypatch.setattr(quadrature, "_AT_ONCE", 7)
    monkeypatch.setattr(blocks, "_LAWS_AT_ONCE", 30)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")


@pytest.fixture
def tabulated(monkeypatch):
    """The scales of the laws that have been tabulated."""
    scales, tabulate = [], Tabulated._tabulate

    def counted(self, whole, laws):
        scales.extend(self._flat["scale"][laws])
        return tabulate(self, whole, laws)

    monkeypatch.setattr(Tabulated, "_tabulate", counted)
    return scales


def burrs(family=stats.burr12, rows=40, least_c=0.4):
    """With tail indices from 2.2 to 30, and scales from 1e-6 to 1e9."""
    ends = np.log([[least_c, 2.2, 1e-6], [8, 30, 1e9]])
    logs = np.random.default_rng(0).uniform(*ends, (rows, 3, 1, 3))
    c, index, scale = np.moveaxis(np.exp(logs), -1, 0)
    return Tabulated(family, {"c": c, "d": index / c, "loc": np.zeros((1, 1, 1)), "scale": scale})


def burr_limited(law, x, order):
    c, d, scale = (law.parameters[name] for name in ("c", "d", "scale"))
    a, b, y = order / c, d - order / c, (x / scale) ** c
    share = np.where(
        y < 1, special.betainc(a, b, 1 / (1 + 1 / y)), special.betaincc(b, a, 1 / (1 + y))
    )
    return scale**order * a * special.beta(a, b) * share


def assert_is_burr(law):
    x = law.parameters["scale"] * np.array([0.01, 0.3, 1, 7, 1e3, 1e12, np.inf])
    for order in (1, 2):
        found, exact = law.limited_moment(x, order), burr_limited(law, x, order)
        np.testing.assert_allclose(found, exact, rtol=1e-11)
        assert (abs(found - exact) <= law.error(x, order) + 1e-12 * exact).all()
    np.testing.assert_allclose(law.survival(x), stats.burr12.sf(x, **law.parameters), atol=1e-8)


@pytest.mark.parametrize("room", [0, 1000, 2**21])
def test_any_parts_in_any_order(small_blocks, monkeypatch, room):
    monkeypatch.setattr(table_cache, "_MOST_PANELS", room)
    law = burrs()
    for rows, columns in [
        (np.array([31, 2, 2, 17]), ALL),
        (ALL, np.array([False, True, False])),
        (slice(10, 35), np.array([2, 0])),
        (np.arange(40)[::-1], ALL),
    ]:
        assert_is_burr(part := law.take(rows, columns))
        assert_is_burr(part.take(slice(1, 3), ALL))
        assert_is_burr(law.take(rows, columns).take(slice(1, None), slice(1)))
    assert_is_burr(law)
    assert sum(len(table.panels.law) for table in law._source[0]._tables) <= room


def test_risk_tabulates_each_law_once(small_blocks, tabulated):
    shape, scale = np.random.default_rng(0).lognormal(0, 0.1, (2, 70, 3))
    found, exact = (
        mp.Portfolio(TREE, LAM, ALPHA, law).risk()
        for law in (
            stats.lomax(5 * shape, scale=scale),
            stats.genpareto(0.2 / shape, scale=0.2 * scale / shape),
        )
    )
    assert sorted(tabulated) == sorted(scale.ravel())
    np.testing.assert_allclose(found["TVaR"], exact["TVaR"], rtol=1e-4)
    np.testing.assert_allclose(found["variance"], exact["variance"], rtol=1e-11)


def test_a_part_tabulates_and_carries_only_its_own_laws(small_blocks, tabulated):
    law = burrs()
    law.take(slice(2), ALL).moment(1)
    assert len(tabulated) == 6
    law.moment(1)
    sent = pickle.dumps(law.take(slice(2), ALL))
    assert len(sent) < len(pickle.dumps(stats.burr12)) + 5000
    assert_is_burr(pickle.loads(sent))


def test_only_some_laws_need_their_density(small_blocks):
    """SciPy's log-logistic survival function loses its digits far out."""
    c = np.random.default_rng(0).permutation(np.geomspace(2.5, 60, 40)).reshape(-1, 1, 1)
    law = Tabulated(stats.fisk, {"c": c, "loc": 0 * c, "scale": c})
    for order in (1, 2):
        exact = c**order / np.sinc(order / c)
        np.testing.assert_allclose(law.moment(order), exact, rtol=1e-9)


def test_the_jumps_of_a_part(small_blocks):
    class Stepped(stats.rv_continuous):
        def _cdf(self, x, at):
            return 0.75 * -np.expm1(-x) + 0.25 * (x >= at)

    at = np.arange(1, 41).reshape(-1, 1, 1) / 10
    law = Tabulated(Stepped(a=0), {"at": at, "loc": 0 * at, "scale": 1 + 0 * at})
    np.testing.assert_allclose(law.atoms(), at.ravel(), rtol=1e-13)
    np.testing.assert_allclose(law.take(np.array([30, 4]), ALL).atoms(), [0.5, 3.1], rtol=1e-13)
    np.testing.assert_allclose(law.take(slice(7, 8), ALL).masses(9), [[0.8], [0.25]], rtol=1e-11)


class BySurvival(stats.rv_continuous):
    def _sf(self, x, c, d):
        assert x.shape == c.shape == d.shape == (x.size,)
        return np.exp(-d * np.log1p(x**c))


class ByDensity(stats.rv_continuous):
    def _pdf(self, x, c, d):
        return stats.burr12._pdf(x, c, d)


class Doubled(type(stats.lomax)):
    """Its public method is not its private one."""

    def sf(self, x, c, loc, scale):
        return super().sf(x, c, loc, 2 * scale)


def test_a_law_with_no_quantile_function(small_blocks):
    law = burrs(BySurvival(a=0, shapes="c, d"))
    assert_is_burr(law)
    rows = np.array([9, 3])
    exact = 2 * stats.burr12.median(**law.parameters)[rows]
    np.testing.assert_allclose(law.take(rows, ALL).typical(), exact, rtol=2e-6)


def test_a_law_with_only_a_density(small_blocks):
    """With no pole at 0."""
    law = burrs(ByDensity(a=0), rows=11, least_c=1)
    for order in (1, 2):
        x = law.parameters["scale"] * np.array([0.3, 7, np.inf])
        np.testing.assert_allclose(
            law.limited_moment(x, order), burr_limited(law, x, order), rtol=1e-9
        )


def test_a_median_at_the_start_is_not_a_spread():
    class MostlyNothing(stats.rv_continuous):
        def _sf(self, x, chance):
            return chance * np.exp(-x)

    parameters = {"chance": np.array([0.3, 0.9]), "loc": np.zeros(2), "scale": np.ones(2)}
    found = to_median(MostlyNothing(a=0, shapes="chance"), np.zeros(2), parameters)
    np.testing.assert_allclose(found, [0, np.log(1.8)], rtol=2e-6)


@pytest.mark.parametrize("method", ["sf", "pdf"])
@pytest.mark.parametrize("x", [[1.1, 1.5, 1.9], [0.5, 1, 1.5], [1.5, 3, np.inf]])
@pytest.mark.parametrize(
    ("family", "shapes"),
    [
        (stats.uniform, {}),
        (stats.pareto, {"b": [0.5, 9]}),
        (stats.truncpareto, {"b": [0.5, 9], "c": [2, 50]}),
        (stats.triang, {"c": [0, 0.7]}),
        (Doubled(a=0), {"c": [0.5, 9]}),
    ],
)
def test_a_familys_own_formula_is_its_public_method(family, shapes, x, method):
    given = shapes | {"loc": [0, 7], "scale": [1e-3, 40]}
    parameters = {name: np.array(values, float) for name, values in given.items()}
    columns = {name: values[:, None] for name, values in parameters.items()}
    x = columns["loc"] + columns["scale"] * np.array(x) / (2 if family.b == 1 else 1)
    expected = getattr(family, method)(x, **columns)
    np.testing.assert_allclose(at_rows(family, method, x, parameters), expected, rtol=1e-14)


@pytest.mark.parametrize("terms", [1, 18])
@pytest.mark.parametrize("order", [1, 2])
def test_integrals_of_panels(terms, order):
    law, left, width = np.array([0, 0, 1]), np.array([1.0, 3, 0]), np.array([2.0, 0.5, 7])
    coefficients = np.random.default_rng(0).normal(size=(3, terms))
    found, sizes = integrate(law, left, width, coefficients, order)
    before = 0.0
    for n, domain in enumerate(np.c_[left, left + width]):
        weight = order * Chebyshev.identity(domain) ** (order - 1)
        exact = (weight * Chebyshev(coefficients[n], domain)).integ(lbnd=left[n])
        exact += before * (n == 1)
        np.testing.assert_allclose(found[n], exact.coef, atol=1e-13)
        assert sizes[n] == pytest.approx(abs(exact.coef).sum())
        before = exact(domain[1])
