"""Awkward severities, and their total by enumeration and a far finer FFT.

Atoms are whole numbers, some moved by millionths, so that no grid can tell them apart. Periods
whose claims are all atoms are enumerated in exact integers. The others go on a lattice of halves,
where a histogram with whole edges is exact.
"""

import itertools
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from hypothesis import strategies as st
from scipy import fft, stats

import pymc_mpmrf as mp
from helpers import slow

MICRO, TOP, SIZE, TILT, MOST = 10**6, 2**16, 2**19, 28.0, 11


@dataclass
class Claim:
    """Atoms {millionths: mass} or bins (low, high, mass), under a deductible and a limit."""

    atoms: dict
    bins: list
    deductible: int = 0
    limit: int | None = None

    def severity(self):
        if self.atoms:
            return mp.Discrete(np.array(list(self.atoms)) / MICRO, list(self.atoms.values()))
        low, high, mass = np.array(self.bins).T
        return stats.rv_histogram((mass, np.r_[low, high[-1]]), density=False)

    def paid(self):
        """The atoms and the bins of what is paid."""
        limit, atoms, bins = self.limit or np.inf, Counter(), []
        for amount, mass in self.atoms.items():
            atoms[min(max(amount - self.deductible * MICRO, 0), limit)] += mass
        for low, high, mass in self.bins:
            ends = np.array([low, high]) - self.deductible
            start, stop = np.clip(ends, 0, np.round(limit / MICRO))
            below, above = np.clip([-ends[0], ends[1] - np.round(limit / MICRO)], 0, high - low)
            atoms[0] += mass * below / (high - low)
            atoms[self.limit or 0] += mass * above / (high - low)
            bins += [(int(start), int(stop), mass * (stop - start) / (high - low))] * int(
                stop > start
            )
        return {amount: mass for amount, mass in atoms.items() if mass > 0}, bins


@st.composite
def claims(draw, anchors):
    def amount():
        whole = draw(st.sampled_from(anchors)) + draw(st.sampled_from([0, 0, 1, -1]))
        return whole * MICRO + draw(st.sampled_from([0, 0, 1, -3]))

    def masses(count):
        weights = np.array([draw(st.sampled_from([1, 10, 100])) for _ in range(count)])
        return weights / weights.sum()

    deductible = draw(st.sampled_from([0, 0, 1500]))
    limit = amount() if draw(st.booleans()) else None
    if draw(st.booleans()):
        amounts = list(dict.fromkeys(amount() for _ in range(draw(st.integers(1, 3)))))
        return Claim(dict(zip(amounts, masses(len(amounts)), strict=True)), [], deductible, limit)
    edges = 500 * np.array(sorted(draw(st.sets(st.integers(0, 50), min_size=2, max_size=5))))
    mass = masses(len(edges) - 1)
    if len(mass) > 2 and draw(st.booleans()):
        mass[1] = 0
    return Claim(
        {}, list(zip(edges, edges[1:], mass / mass.sum(), strict=False)), deductible, limit
    )


@st.composite
def cases(draw):
    model = draw(slow.models(most=3, rates=(0.01, 0.5)))
    anchors = draw(st.lists(st.integers(4000, 20_000), min_size=1, max_size=2))
    return Case(model, [draw(claims(anchors)) for _ in model[1]])


@dataclass
class Case:
    model: tuple
    claims: list

    @cached_property
    def portfolio(self):
        limits = [claim.limit / MICRO if claim.limit else np.inf for claim in self.claims]
        gross = mp.Portfolio(*self.model, [claim.severity() for claim in self.claims])
        return gross.layer(deductible=[claim.deductible for claim in self.claims], limit=limits)

    @cached_property
    def means(self):
        return self.model[1] * [
            sum(a * m for a, m in atoms.items()) / MICRO + sum((a + b) * m for a, b, m in bins) / 2
            for atoms, bins in (claim.paid() for claim in self.claims)
        ]

    @cached_property
    def atoms(self):
        """The totals in rising order, and for each its chance and each vertex's part times that."""
        chances, totals = slow.joint_table(*self.model, MOST), []
        for claim in self.claims:
            sums = [{0: 1.0}]
            for _ in range(MOST):
                sums.append(Counter())
                for (before, p), (amount, q) in itertools.product(
                    sums[-2].items(), claim.paid()[0].items()
                ):
                    if before + amount <= TOP * MICRO:
                        sums[-1][before + amount] += p * q
            totals.append(sorted(set().union(*sums)))
            chances = np.tensordot(
                chances, [[s.get(t, 0) for t in totals[-1]] for s in sums], (0, 0)
            )
        parts = np.array([part.ravel() for part in np.meshgrid(*totals, indexing="ij")])
        kept = (parts.sum(axis=0) <= TOP * MICRO) & (chances.ravel() > 0)
        amounts, which = np.unique(parts.sum(axis=0)[kept], return_inverse=True)
        columns = np.r_[np.ones((1, len(kept))), parts / MICRO][:, kept] * chances.ravel()[kept]
        return amounts / MICRO, np.array(
            [np.bincount(which, column, len(amounts)) for column in columns]
        )

    @cached_property
    def density(self):
        """Of the other periods, in the same columns, on each interval from j / 2 to (j + 1) / 2."""
        points = np.arange(SIZE)
        tilt = np.exp(-TILT * points / SIZE)

        def law(with_bins):
            pmfs = np.zeros((len(self.claims), SIZE))
            for pmf, (atoms, bins) in zip(pmfs, (c.paid() for c in self.claims), strict=True):
                for amount, mass in atoms.items():
                    pmf[2 * round(amount / MICRO)] += mass
                for low, high, mass in bins * with_bins:
                    pmf[2 * low + 1 : 2 * high : 2] += mass / (high - low)
            phi, biased = fft.rfft(pmfs * tilt), fft.rfft(pmfs * tilt * points / 2)
            psi, parts = 0, np.zeros_like(phi)
            for members, rate in slow.shocks(*self.model):
                psi = psi + rate * (phi[members].prod(axis=0) - 1)
                for v in members:
                    parts[v] += rate * biased[v] * phi[[u for u in members if u != v]].prod(axis=0)
            return np.exp(psi) * np.r_[np.ones((1, phi.shape[1])), parts]

        masses = (fft.irfft(law(True) - law(False)) / tilt)[:, : 2 * TOP + 1]
        return masses[:, :-1] + masses[:, 1:]

    @cached_property
    def running(self):
        return np.pad(self.density.cumsum(axis=1) / 2, ((0, 0), (1, 0)))

    def below(self, amount, strictly=False):
        """The chance of a total up to the amount, and each vertex's part times that."""
        totals, columns = self.atoms
        inside = totals <= amount + (-1e-7 if strictly else 1e-7)
        place = int(2 * amount)
        smooth = self.running[:, place] + self.density[:, place] * (amount - place / 2)
        return columns[:, inside].sum(axis=1) + smooth

    def risk(self, level):
        """VaR and the contributions."""
        low, high = -1e-9, TOP - 1.0
        for _ in range(45):
            middle = (low + high) / 2
            low, high = (low, middle) if self.below(middle)[0] >= level else (middle, high)
        before, after = self.below(max(high - 2e-7, 0), strictly=True), self.below(high + 2e-7)
        share = (level - before[0]) / max(after[0] - before[0], 1e-300)
        return high, (self.means - (before + share * (after - before))[1:]) / (1 - level)
