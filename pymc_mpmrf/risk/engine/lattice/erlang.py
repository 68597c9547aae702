"""The exact solver for mixed Erlang severities.

Each amount is a random number of exponential phases at β, the fastest of the rates (Willmot and Woo
2007, North American Actuarial Journal). The total number K of phases lives on the integers, so
with G the regularised incomplete gamma function,

    P(S ≤ x) = Σ P(K = k)·G(k, βx),    E[X_v; S ≤ x] = Σ E[K_v; K = k]·G(k + 1, βx) / β.
"""

from functools import partial, reduce

import numpy as np
from scipy import optimize, special

from ....core.arrays import Array
from ....severity.blocks import Severities
from ....severity.erlang import ErlangLaw, Phases
from ...accuracy import Accuracy
from ...losses import Losses
from ..problem import Problem, SharingProblem, TailProblem
from ..solver import Estimate, Solver, declining
from ..tolerances import exceedance_values
from ..transform.grid import fast_size, largest_size
from .automatic import suits_a_lattice
from .density import Density, head_grid, over_density
from .local_law import FILL
from .quantile_search import automatic_tail
from .tail import Tail

# The tolerance that is enough to find out how many phases can matter.
_ROUGH = 1e-3


class Erlang(Solver):
    name = "Erlang"

    def supports(self, problem: Problem, accuracy: Accuracy) -> bool | Array:
        if accuracy.step or not suits_a_lattice(problem) or isinstance(problem, SharingProblem):
            return False
        assert problem.plain is not None
        if (counted := _as_phases(problem.plain)) is None or isinstance(problem, TailProblem):
            return counted is not None
        phases, rate = counted
        sizes = [fast_size(_phases_needed(amount * rate) / FILL) for amount in problem.points]
        return np.array(sizes) <= largest_size(phases.severities)

    def solve(self, problem: Problem, accuracy: Accuracy) -> Estimate:
        losses, points = problem.plain, problem.points
        assert losses is not None
        counted = _as_phases(losses)
        assert counted is not None
        phases, rate = counted
        if isinstance(problem, TailProblem):
            with declining():
                rough = automatic_tail(losses, points, _ROUGH, problem.pooled, careful=False)
                tail = _tail(phases, rate, points, rough, problem.pooled)
            return tail.estimate(problem, self.name, "exact")
        count = _phases_needed(points.max() * rate)
        read = partial(_read_exceedance, points * rate, rate)
        found = over_density(phases, head_grid(phases, 1.0, count, "round"), count, False, read)
        return Estimate(exceedance_values(found[..., 0], found[..., 1]), 0.0, self.name)


def _as_phases(losses: Losses) -> tuple[Losses, float] | None:
    """The portfolio with claims counted in exponential phases, and the phases' rate.

    It is None unless every severity is mixed Erlang. It is also None if an event's amounts depend
    on a shared latent intensity, since they are then mixed Erlang only on average.
    """
    blocks = [(at, law) for at, law in losses.severities.blocks if isinstance(law, ErlangLaw)]
    if len(blocks) < len(losses.severities.blocks) or losses.counts.hits is not None:
        return None
    rate = max(law.rate for _, law in blocks)
    return Losses(
        losses.counts, Severities(tuple((at, Phases(law, rate)) for at, law in blocks))
    ), rate


def _phases_needed(amount: float) -> int:
    """A count of unit exponentials whose sum is at most ``amount`` with a chance below 1e-18."""
    return int(amount + 9 * np.sqrt(amount) + 40)


def _at_most(phases: Array, amount: float) -> Array:
    return np.where(phases > 0, special.gammainc(np.maximum(phases, 1), amount), 1.0)


def _quantile(pmf: Array, level: float, top: float) -> float:
    def excess(amount: float) -> float:
        return pmf @ _at_most(np.arange(len(pmf)), amount) - level

    return 0.0 if level <= pmf[0] else optimize.brentq(excess, 0, top, xtol=1e-300, rtol=1e-14)


def _tail(phases: Losses, rate: float, levels: Array, rough: Tail, pooled: bool) -> Tail:
    """Exact VaR and TVaR contributions. The ``rough`` VaR tells how many phases can matter."""
    top = 1.05 * rough.var.max() * rate + 1
    points = _phases_needed(top)
    grid, counts = head_grid(phases, 1.0, points, "round"), np.arange(points)

    def figures(pmf: Array, allocation: Array, expected: Array) -> Array:
        result = np.empty((len(levels), 1 + len(expected)))
        for row, level in zip(result, levels, strict=True):
            row[0] = _quantile(pmf, level, top)
            row[1:] = (expected - _at_most(counts + 1, row[0]) @ allocation) / (1 - level)
        return result / rate

    def each(chunk: Losses, density: Density) -> Array:
        return np.stack(list(map(figures, density.pmf, density.allocation, chunk.expected())))

    def summed(chunk: Losses, density: Density) -> Array:
        return np.c_[density.pmf.sum(axis=0), density.allocation.sum(axis=0)][None]

    if pooled:
        sums = reduce(
            np.add,
            (over_density(c, grid, points, True, summed).sum(axis=0) for c in phases.chunks(64)),
        )
        mixture = sums / len(phases)
        found = figures(mixture[:, 0], mixture[:, 1:], phases.expected().mean(axis=0))[None]
    else:
        found = over_density(phases, grid, points, True, each)
    result = Tail.blank(*rough.contribution.shape)
    result.size[:] = grid.size
    return result._replace(var=found[..., 0], contribution=found[..., 1:], error=rough.noise)


def _read_exceedance(amounts: Array, rate: float, phases: Losses, density: Density) -> Array:
    counts, mean = np.arange(density.pmf.shape[1]), phases.expected().sum(axis=1)
    figures = []
    for amount in amounts:
        above = np.maximum(1 - density.pmf @ _at_most(counts, amount), 0)
        limited = density.pmf @ (counts * _at_most(counts + 1, amount)) + amount * above
        figures.append([above, np.maximum(mean - limited, 0) / rate])
    return np.moveaxis(np.array(figures), -1, 0)
