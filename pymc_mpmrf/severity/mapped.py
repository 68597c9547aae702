"""The distribution of the amount retained or ceded on each claim under several layers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, Indexer
from .base import SAME, AmountLaw, as_block, law_of, rounded_like
from .blocks import Severities
from .discrete import Discrete
from .layer import Layer
from .payoff import NOTHING, WHOLE, Payoff
from .scaled import Scaled


@dataclass(frozen=True)
class _Step(AmountLaw):
    """The distribution of a fixed payment: ``height`` if the claim exceeds ``past``, else 0."""

    base: AmountLaw
    past: float
    height: float

    @cached_property
    def _chance(self) -> Array:
        return self.base.survival(np.array([self.past * (1 + SAME)]))

    def survival(self, x: Array) -> Array:
        return self._chance * (x * (1 + SAME) < self.height)

    def limited_moment(self, x: Array, order: int = 1) -> Array:
        return self._chance * np.minimum(x, self.height) ** order

    def moment(self, order: int) -> Array:
        return self._chance * self.height**order

    def typical(self) -> Array:
        return np.full((1, 1, 1), self.height)

    def atoms(self, above: float = 0.0) -> Array:
        return np.array([self.height] if self.height > above else [])

    def masses(self, top: float) -> tuple[Array, Array]:
        amounts, chance = np.array([0, self.height]), self._chance.item()
        return amounts[amounts <= top], np.array([1 - chance, chance])[amounts <= top]


@dataclass(frozen=True)
class Mapped(AmountLaw):
    """The distribution of ``payoff(claim)``, as a stack of scaled layers laid end to end."""

    base: AmountLaw
    payoff: Payoff

    @cached_property
    def _stack(self) -> list[tuple[float, float, AmountLaw]]:
        """The payoff's layers, as (payment at its start, payment at its end, distribution)."""
        payoff, stack = self.payoff, list[tuple[float, float, AmountLaw]]()
        widths, ends = np.diff([*payoff.knots, np.inf]), [*payoff.values[1:], np.inf]
        for n, (knot, slope, step) in enumerate(
            zip(payoff.knots, payoff.slopes, payoff.steps, strict=True)
        ):
            start = payoff.values[n] + step
            if step:
                stack.append((payoff.values[n], start, _Step(self.base, knot, step)))
            if slope:
                layer = Layer(self.base, as_block(knot), as_block(widths[n]))
                stack.append((start, ends[n], Scaled(layer, as_block(slope))))
        return stack

    @property
    def is_discrete(self) -> bool:
        return self.base.is_discrete

    @property
    def shape(self) -> tuple[int, int]:
        return self.base.shape

    def take(self, rows: Indexer, columns: Indexer) -> "Mapped":
        return Mapped(self.base.take(rows, columns), self.payoff)

    def _in_its_layer(self, x: Array, figure: Callable[[AmountLaw, Array], Array]) -> Array:
        near = x * (1 + SAME)
        each = (
            figure(law, np.maximum(near - start, 0)) * ((start <= near) & (near < end))
            for start, end, law in self._stack
        )
        return reduce(np.add, each)

    def survival(self, x: Array) -> Array:
        return self._in_its_layer(x, lambda law, excess: law.survival(excess))

    def density(self, x: Array) -> Array:
        return self._in_its_layer(x, lambda law, excess: law.density(excess))

    def _summed(self, figure: Callable[[AmountLaw, float, int], Array], order: int) -> Array:
        """Add up a moment, or its error, over the layers, with the cross terms of order 2.

        Those are simple, because a claim that reaches a layer has filled all the layers below it.
        """
        terms = [figure(law, start, order) for start, _, law in self._stack]
        above = [(start, law) for start, _, law in self._stack if start and order == 2]
        return reduce(np.add, [*terms, *(2 * at * figure(law, at, 1) for at, law in above)])

    def limited_moment(self, x: Array, order: int = 1) -> Array:
        return self._summed(
            lambda law, start, n: law.limited_moment(np.maximum(x - start, 0), n), order
        )

    def moment(self, order: int) -> Array:
        return self._summed(lambda law, _, n: law.moment(n), order)

    def error(self, x: Array, order: int) -> Array:
        return self._summed(lambda law, start, n: law.error(np.maximum(x - start, 0), n), order)

    def sample(self, rng: np.random.Generator, rows: Array, columns: Array) -> Array:
        return self.payoff(self.base.sample(rng, rows, columns))

    def inverse_survival(self, chance: Array, rows: Array, columns: Array) -> Array:
        return self.payoff(self.base.inverse_survival(chance, rows, columns))

    def typical(self) -> Array:
        return self._stack[0][2].typical()

    def atoms(self, above: float = 0.0) -> Array:
        found = [start + law.atoms(max(above - start, 0)) for start, _, law in self._stack]
        amounts = np.concatenate(found)
        return np.unique(rounded_like(amounts, amounts, 15)[amounts > above])

    def masses(self, top: float) -> tuple[Array, Array]:
        found, reaching = list[ArrayLike](), 1.0
        for start, end, law in self._stack:
            if start > top * (1 + SAME):
                break
            amounts, masses = law.masses(max(top * (1 + SAME) - start, 0))
            full = start + amounts >= end * (1 - SAME)
            inner = (amounts > 0) & ~full
            found += [[[start], [reaching - law.survival(np.zeros(1)).item()]]]
            found += [[start + amounts[inner], masses[inner]]]
            reaching = masses[full].sum()
        else:
            found += [[[end], [reaching]]] if end <= top * (1 + SAME) else []
        amounts, masses = np.concatenate(found, axis=1)
        return rounded_like(amounts, amounts, 15)[masses > 1e-16], masses[masses > 1e-16]


def mapped(severities: Severities, payoffs: Sequence[Payoff]) -> Severities:
    """The severities after applying each vertex's payoff to its claims.

    Vertices that share a distribution and a payoff share the result.
    """
    blocks: list[tuple[Array, AmountLaw]] = []
    for vertices, law in severities.blocks:
        groups: dict[Payoff, list[int]] = {}
        for column, vertex in enumerate(vertices):
            payoff = payoffs[vertex]
            groups.setdefault(
                WHOLE if payoff.is_straight and payoff != NOTHING else payoff, []
            ).append(column)
        for payoff, columns in groups.items():
            at = vertices[columns]
            paid = law if len(groups) == 1 else law.take(slice(None), np.array(columns))
            if payoff == NOTHING:
                paid = law_of(Discrete([0.0]))
            elif payoff != WHOLE:
                paid = Mapped(paid, payoff)
            elif ((factors := np.array([payoffs[v].slopes[0] for v in at])) != 1).any():
                paid = Scaled(paid, (factors if np.ptp(factors) else factors[:1])[None, :, None])
            blocks.append((at, paid))
    return Severities(tuple(blocks))
