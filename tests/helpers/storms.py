"""The occurrence model from its definition, by listing every footprint. No numerics of ours."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from scipy import special, stats

import pymc_mpmrf as mp

from . import slow

Z = np.arange(-8, 8.01, 0.1)
WEIGHTS = 0.1 * stats.norm.pdf(Z)


@dataclass
class Storms:
    tree: mp.Tree
    lam: np.ndarray
    alpha: np.ndarray
    hit: np.ndarray
    loading: np.ndarray

    def portfolio(self, severity, **options):
        given = {"hit": self.hit, "loading": self.loading, **options}
        return mp.Portfolio(self.tree, self.lam, self.alpha, severity, **given)

    def footprints(self):
        return list(slow.shocks(self.tree, self.lam / self.hit, self.alpha))

    def passing(self, vertex, survival):
        """P(amount > b | z) as (node, b), from the severity's survival function at b."""
        score, loading = (
            special.ndtri(self.hit[vertex] * np.asarray(survival)),
            self.loading[vertex],
        )
        return special.ndtr((loading * Z[:, None] + score) / np.sqrt(1 - loading**2))

    def aggregate(self, survivals, size, factor_shape=None):
        """The pmf of S and E[X_v; S = s], for lattice severities with these survival functions."""
        shift = np.exp(
            -2j
            * np.pi
            * np.outer(np.arange(len(survivals[0]) + 1), np.arange(size // 2 + 1))
            / size
        )
        pmfs = [-np.diff(self.passing(v, s), prepend=1, append=0) for v, s in enumerate(survivals)]
        plain = np.array([pmf @ shift for pmf in pmfs])
        biased = np.array([(pmf * np.arange(len(shift))) @ shift for pmf in pmfs])
        psi, parts = 0, np.zeros((len(pmfs), size // 2 + 1), complex)
        for members, rate in self.footprints():
            psi = psi + rate * WEIGHTS @ (plain[members].prod(axis=0) - 1)
            for v in members:
                others = plain[[u for u in members if u != v]].prod(axis=0)
                parts[v] += rate * WEIGHTS @ (biased[v] * others)
        if factor_shape is None:
            return np.fft.irfft(np.exp(psi)), np.fft.irfft(parts * np.exp(psi))
        base = 1 - psi / factor_shape
        return np.fft.irfft(base**-factor_shape), np.fft.irfft(parts * base ** (-factor_shape - 1))

    def log_rate(self, hits, gaps, censored=()):
        """Of one occurrence, less its amounts' densities.

        ``hits`` has each amount's chance of being passed, or None if the amount is not known.
        """
        factors = np.array([1 - self.passing(v, [1])[:, 0] for v in range(len(self.lam))])
        for v, chance in hits.items():
            if chance is None or v in censored:
                factors[v] = self.passing(v, [chance or 1])[:, 0]
                continue
            y, loading = -special.ndtri(self.hit[v] * chance), self.loading[v]
            given = stats.norm.pdf(y, loading * Z, np.sqrt(1 - loading**2))
            factors[v] = self.hit[v] * given / stats.norm.pdf(y)
        factors[list(gaps)] = 1
        covering = [(m, rate) for m, rate in self.footprints() if set(hits) <= set(m)]
        return np.log(sum(rate * WEIGHTS @ factors[m].prod(axis=0) for m, rate in covering))

    def visible(self, gaps):
        """The rate of occurrences that hit an observed vertex."""
        missed = np.array([1 - self.passing(v, [1])[:, 0] for v in range(len(self.lam))])
        missed[list(gaps)] = 1
        return sum(rate * WEIGHTS @ (1 - missed[m].prod(axis=0)) for m, rate in self.footprints())

    def table(self, law, multipliers, seed):
        """A wide table of claims, with a year for each multiple of the rates, from 1901."""
        rng, rows, width = np.random.default_rng(seed), [], len(self.lam)
        for members, rate in self.footprints():
            year = np.repeat(
                np.arange(len(multipliers)), rng.poisson(rate * np.asarray(multipliers))
            )
            y = self.loading * rng.normal(size=(len(year), 1))
            y = y + np.sqrt(1 - self.loading**2) * rng.normal(size=y.shape)
            chance = special.ndtr(-y) / self.hit
            struck = (chance < 1) & np.isin(range(width), members)
            rows.append(
                np.c_[year, np.where(struck, law.isf(np.minimum(chance, 1)), 0)][struck.any(axis=1)]
            )
        rows = np.concatenate(rows)
        dates = pd.to_datetime((1901 + rows[:, 0]).astype(int).astype(str), format="%Y")
        dates += pd.to_timedelta(rng.integers(365, size=len(rows)), "D")
        return pd.DataFrame(rows[:, 1:], dates.rename("date"), self.tree.vertices).sort_index()


REFERENCE = Storms(
    mp.Tree([("a", "b"), ("b", "c")]),
    lam=np.array([2, 3, 1.5]),
    alpha=np.array([0.8, 0.7]),
    hit=np.array([0.4, 0.5, 0.3]),
    loading=np.array([0.8, 0.7, 0.6]),
)
EXPONENTIAL = stats.expon(scale=[10, 20, 30])


@st.composite
def storms(draw, most=4, least=1, inside=False):
    """Parameters anywhere in their closed ranges or, for derivatives, strictly ``inside`` them."""
    tree, lam, alpha = draw(slow.models(most, least, rates=(0.1, 1.5)))
    hits, loadings = st.floats(0.05, 0.95), st.floats(0.01, 0.94)
    share = alpha / mp.alpha_max(lam, tree)
    if inside:
        share = share.clip(0.02, 0.98)
    else:
        hits, loadings = hits | st.just(1.0), loadings | st.sampled_from([0.0, 0.95])
    hit, loading = (np.array([draw(values) for _ in lam]) for values in (hits, loadings))
    return Storms(tree, lam, share * mp.alpha_max(lam / hit, tree), hit, loading)
