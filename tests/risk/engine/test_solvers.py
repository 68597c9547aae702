"""One table of cases, through every solver that supports it."""

from contextlib import suppress

import numpy as np
import pytest
from helpers.portfolios import ALPHA, GPD, LAM, TREE, volatile
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.accuracy import Accuracy
from pymc_mpmrf.risk.engine.adaptive import Attempt, refine, richardson
from pymc_mpmrf.risk.engine.problem import ExceedanceProblem, SharingProblem, TailProblem
from pymc_mpmrf.risk.engine.solve import SOLVERS
from pymc_mpmrf.risk.engine.solver import Declined

CLOSED, ERLANG, FIXED, LAPLACE, AUTOMATIC, MULTI, SIMULATION = (solver.name for solver in SOLVERS)
RATES = 4 * LAM * np.array([[0.8], [1.3]])
PHASES, UNITS = mp.MixedErlang([0.5, 0.3, 0.2], 1.0), mp.Discrete([0.5, 2, 3], [0.5, 0.3, 0.2])
CAT = {"attachment": 5, "limit": 6, "per": "occurrence"}


def portfolio(severity=GPD, **options):
    return mp.Portfolio(TREE, RATES, ALPHA, severity, **options)


def sectors(severity=GPD):
    own = {"c": (0.3, 0.5, 1.5), "a": (0.6, 0.1, 4)}
    return volatile(TREE, RATES, [0, 0], severity, own, 8, 3)


def net(gross=portfolio, **terms):
    return gross().reinsure(mp.Cover(**terms), periods=40_000).net


# A simulation is left out where it would be its own control variate.
CASES = {
    "mixed Erlang": (portfolio(PHASES), {ERLANG, LAPLACE, AUTOMATIC, MULTI}),
    "discrete": (portfolio(UNITS, factor_shape=8), {FIXED, AUTOMATIC, MULTI}),
    "GPD": (portfolio(factor_shape=8), {LAPLACE, AUTOMATIC, MULTI}),
    "limited": (portfolio().layer(limit=3.3), {LAPLACE, AUTOMATIC, MULTI}),
    "any law": (portfolio(stats.weibull_min(0.8)), {LAPLACE, AUTOMATIC, MULTI}),
    "occurrences": (portfolio(hit=0.7, loading=0.6), {LAPLACE, AUTOMATIC, MULTI}),
    "one sum": (net(**CAT), {LAPLACE, MULTI}),
    "two sums": (net(**CAT, vertices=["a", "b"]), {LAPLACE, SIMULATION}),
    "stop loss": (net(attachment=50, limit=15, per="period"), {MULTI, SIMULATION}),
    "sectors": (sectors(), {LAPLACE, AUTOMATIC, MULTI}),
    "Erlang sectors": (sectors(PHASES), {ERLANG, LAPLACE, AUTOMATIC, MULTI}),
    "discrete sectors": (sectors(UNITS), {FIXED, AUTOMATIC, MULTI}),
    "sectors, one sum": (net(sectors, **CAT), {LAPLACE, MULTI}),
    "sectors, two sums": (net(sectors, **CAT, vertices=["a", "b"]), {LAPLACE, SIMULATION}),
}
PROBLEMS = {
    "tail": lambda own: TailProblem(own, np.array([0.5, 0.95])),
    "mixture": lambda own: TailProblem(own, np.array([0.95]), pooled=True),
    "exceedance": lambda own: ExceedanceProblem(own, np.array([20.0, 40.0])),
    "sharing": lambda own: SharingProblem(own, np.array([25.0])),
}
# The solvers of a case that do not take a problem.
UNSUPPORTED = {
    "sharing": {ERLANG, LAPLACE, MULTI, SIMULATION},
    ("one sum", "exceedance"): {LAPLACE},
    ("sectors, one sum", "exceedance"): {LAPLACE},
}


@pytest.mark.parametrize("kind", PROBLEMS)
@pytest.mark.parametrize("case", CASES)
def test_the_solvers_agree(case, kind, monkeypatch):
    monkeypatch.setattr("pymc_mpmrf.risk.engine.laplace.solver._FEWEST_DRAWS", 1)
    monkeypatch.setattr("pymc_mpmrf.risk.engine.laplace.solver._is_quicker", lambda _: True)
    (position, names), accuracy, found = CASES[case], Accuracy(2e-4), {}
    problem = PROBLEMS[kind](position._holding.programme)
    for solver in SOLVERS if SIMULATION in names else SOLVERS[:-1]:
        with suppress(Declined):
            if np.all(solver.supports(problem, accuracy)):
                found[solver.name] = solver.solve(problem, accuracy)
    assert set(found) == names - UNSUPPORTED.get(kind, UNSUPPORTED.get((case, kind), set()))
    for first, other in zip(found.values(), list(found.values())[1:], strict=False):
        assert first.error <= accuracy.tolerance
        for name, values in first.values.items():
            # The variance is held to nothing, so a simulation has no error for it.
            loose = {"VaR": 3e-3, "covariance": 0.05 if other.standard_errors else 1e-3}
            noise = 5 * other.standard_errors.get(name, 0)
            assert (abs(other[name] - values) <= loose.get(name, 4e-4) * values + noise).all(), name


def test_a_result_names_each_solver_that_it_used():
    assert portfolio(UNITS).exceedance([0, 7]).attrs["solver"] == f"{CLOSED}, {FIXED}"
    assert portfolio().risk(allocate="VaR").attrs["solver"] == f"{AUTOMATIC}, {MULTI}"
    assert CASES["two sums"][0].return_levels(5).attrs["solver"] == f"{LAPLACE}, {SIMULATION}"


def test_only_a_plain_total_takes_a_step():
    layer = portfolio().reinsure(mp.Cover(attachment=1, limit=2, per="claim")).ceded
    expected = portfolio().layer(deductible=1, limit=2).risk(step=0.125)
    np.testing.assert_allclose(layer.risk(step=0.125)["TVaR"], expected["TVaR"])
    with pytest.raises(ValueError, match="This position chooses its own grid"):
        net(**CAT).risk(step=0.125)


@given(st.lists(st.integers(0, 9), max_size=8))
def test_each_cell_is_refined_until_it_stands(needs):
    def attempt(setting, cells):
        better = {cell: setting + 1 + cell % 2 for cell in cells.tolist() if setting < needs[cell]}
        yield Attempt(cells, [np.full(len(cells), setting)], better)

    expected = [need + need % 2 * (cell % 2) for cell, need in enumerate(needs)]
    found = refine(attempt, {0: range(len(needs))})
    assert [x.tolist() for x in found] == [expected] * bool(needs)


def test_refining_gives_up():
    with pytest.raises(mp.GridError, match="None of 7 grids"):
        refine(lambda setting, cells: [Attempt(cells, [], {0: setting + 1})], {0: [0]}, 7)


def test_extrapolation_takes_off_the_square_of_the_step():
    figures, excess = richardson(*(np.array([5 + h**2]) for h in (0.4, 0.2, 0.1)), np.array(1e-3))
    assert figures.item() == pytest.approx(5)
    assert excess.item() < 1
