"""A portfolio with its covers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from ...core.arrays import Array
from ...core.labels import Values, flat_list
from ...core.messages import listing, warn, whole_number
from ...frequency.tree import index_of
from ...severity.payoff import WHOLE, Payoff
from ..accuracy import TOLERANCE, Accuracy
from ..engine.multiresolution import solver as transformed
from ..engine.simulation import solver as simulation
from ..positions import Holding, Position, changed
from .compound_form import Side
from .terms import Clause, Cover

# A loss that is this close to the end of a layer reaches it.
_NEARLY = 1e-9
_PRICES = "expected_loss", "attachment_probability", "exhaustion_probability", "pure_premium"


class Book:
    """A portfolio with its covers. Made by `Portfolio.reinsure`, not directly.

    Attributes
    ----------
    gross, ceded, net : Position
        The losses before the covers, what they all pay, and what they leave. Premiums, those for
        reinstatements included, are in none of them.
    covers : dict
        The covers by name, in order.

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5)
    >>> portfolio.reinsure(mp.Cover(share=0.3, name="quota share"))
    <Book>
    quota share: 30% of every claim
    """

    def __init__(
        self, gross: Holding, given: Sequence[Any], periods: int | None, random_seed: int
    ) -> None:
        if gross.programme.clauses:
            raise ValueError("Give all the covers to one call of reinsure, in their order.")
        self.covers = _by_name(given)
        vertices = index_of(gross.tree).vertices
        self._clauses = [Clause.of(c, vertices, f"The cover {n!r}") for n, c in self.covers.items()]
        _question_towers(self.covers, self._clauses)
        periods = None if periods is None else whole_number("periods", periods, 100)
        gross = changed(gross, periods=periods, seed=whole_number("random_seed", random_seed, 0))
        #: What is left before the first cover, and after each.
        self._left = [
            changed(gross, clauses=tuple(self._clauses[:n])) for n in range(len(self._clauses) + 1)
        ]
        self.gross, self.net = Position(self._left[0]), Position(self._left[-1])
        self.ceded = Position(changed(self._left[-1], side=Side.CEDED))

    def summary(self, kappa: Values = 0.99, *, tolerance: float = TOLERANCE) -> xr.Dataset:
        """What each cover is expected to pay, what it is worth, and the capital that it saves.

        Parameters
        ----------
        kappa : float or list of float
            The level of the capital, which is TVaR.
        tolerance : float
            As in `Portfolio.risk`. Chances get the tolerance of VaR.

        Returns
        -------
        xarray.Dataset
            Each is (..., cover), and has an "_error" beside it if any cover's is simulated:

            - "expected_loss": what it pays in a period, on average;
            - "attachment_probability": that it pays something in a period;
            - "exhaustion_probability": that it pays all it can in a period or, with no end to
              the reinstatements, that some loss takes the whole limit;
            - "pure_premium": the premium which, with those expected for reinstatements, equals
              the expected loss;
            - "capital_saved" (..., kappa, cover): the fall in TVaR that it adds to those before.
              Its error is that of the two TVaRs, and it is NaN if both are infinite.

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([], ["a"]), 2, 0, stats.expon(scale=10))
        >>> book = portfolio.reinsure(mp.Cover(attachment=10, per="claim"))
        >>> round(book.summary()["expected_loss"].item(), 3)
        7.358
        """
        Accuracy(tolerance, None, "mean")
        levels, batch = flat_list(kappa, "kappa", below=1), self._left[0].batch
        covers = zip(self._left, self._clauses, self.covers.values(), strict=False)
        prices = np.stack([_prices(*each, tolerance) for each in covers], axis=-1)
        tails = [holding.tail(levels, tolerance, False, False) for holding in self._left]
        capital = np.stack([figures.contribution.sum(axis=2) for figures, *_ in tails], axis=-1)
        noise = np.stack([e.get("TVaR", np.zeros(capital.shape[:2])) for _, e, _ in tails], axis=-1)
        # TVaR is subadditive, which bounds what a remote cover saves better than the tolerance.
        most = (prices[0, 0] + 3 * prices[1, 0])[:, None] / (1 - levels[:, None])
        with np.errstate(invalid="ignore"):
            saved = np.clip(-np.diff(capital), 0, most), np.hypot(noise[..., 1:], noise[..., :-1])
        result, names = xr.Dataset(attrs={"tolerance": tolerance}), list(self.covers)
        for n, suffix in enumerate(("", "_error")):
            for name, values in zip(_PRICES, prices[n], strict=True):
                if not n or values.any():
                    result[name + suffix] = batch.label(values, cover=names)
            if not n or saved[n].any():
                result["capital_saved" + suffix] = batch.label(saved[n], kappa=levels, cover=names)
        return result

    def __repr__(self) -> str:
        return "\n".join(["<Book>", *(f"{name}: {cover}" for name, cover in self.covers.items())])


def _question_towers(covers: dict[str, Cover], clauses: list[Clause]) -> None:
    """A layer that attaches just where an earlier one ends was likely meant to sit on it."""
    for below, above in combinations(zip(covers, covers.values(), clauses, strict=True), 2):
        (first, lower, one), (second, upper, other) = below, above
        alike = lower.per == upper.per and (one.covered == other.covered).all()
        if alike and math.isclose(upper.attachment, lower.attachment + lower.limit):
            warn(
                f"The cover {second!r} attaches at {upper.attachment:,.12g}, where {first!r} ends. "
                "But each cover sees what the earlier ones have left, so there is a gap between "
                "them. For a tower, list its layers from the top down, or take what the lower "
                "layers pay in full off the attachment."
            )


def _by_name(given: Sequence[Any]) -> dict[str, Cover]:
    lists = (x if isinstance(x, Sequence) and not isinstance(x, str) else [x] for x in given)
    covers = [cover for several in lists for cover in several]
    if not covers or not all(isinstance(cover, Cover) for cover in covers):
        raise TypeError("reinsure takes one Cover or several, such as mp.Cover(share=0.3).")
    names = [cover.name or f"cover {n}" for n, cover in enumerate(covers, 1)]
    if twice := [name for name in set(names) if names.count(name) > 1]:
        raise ValueError(f"Several covers are named {listing(twice)}; give each its own name.")
    return dict(zip(names, covers, strict=True))


def _prices(before: Holding, clause: Clause, cover: Cover, tolerance: float) -> Array:
    """The figures in `_PRICES` and their standard errors, as (2, figure, row)."""

    def layers(each: Payoff, payoffs: list[Payoff], for_means: bool = True) -> Array:
        """Of the period's sum of one payoff: (figure or error, chance or mean, payoff, row)."""
        inner = Clause(clause.covered, clause.unit, each)
        programme = before.programme
        programme = replace(programme, clauses=(*programme.clauses, inner), side=Side.LAST)
        if programme.form is None:
            return np.stack(simulation.layers(programme, payoffs)).transpose(0, 3, 2, 1)
        figures = transformed.layers(programme.form, payoffs, tolerance, for_means).T
        return np.stack([figures, np.zeros(figures.shape)])

    rates = np.broadcast_to(cover.reinstatement_rates, cover.reinstatements or 0)
    # The premium for reinstating, as a multiple of the first, is a payoff of the layer's sum too.
    payoffs = [clause.total]
    if rates.any():
        starts = clause.deductible + cover.limit * np.arange(len(rates) + 1)
        payoffs.append(Payoff.of([0, *starts], [0, *rates, 0]))
    payoffs += [_end_of(clause.deductible, clause.most)] if clause.most < np.inf else []
    found = layers(clause.each, payoffs)
    exhausted = found[:, 0, -1] * (clause.most < np.inf)
    if clause.most == np.inf and cover.limit < np.inf:
        exhausted = layers(_end_of(cover.attachment, cover.limit), [WHOLE], False)[:, 0, 0]
    loss = clause.share * found[:, 1, 0]
    premium = loss / (1 + (found[0, 1, 1] / cover.limit if rates.any() else 0))
    return np.stack([loss, found[:, 0, 0], exhausted, premium], axis=1)


def _end_of(attachment: float, limit: float) -> Payoff:
    """A layer that pays if the loss reaches the end of that one."""
    return Payoff.layer((attachment + limit) * (1 - _NEARLY), limit)
