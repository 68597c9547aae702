"""The compound form of a loss under covers, whose distribution the FFT can then compute.

    S = g(Σ over occurrences of [f(Σ over covered vertices of h_v(claim)) + Σ over others of h_v])

with piecewise-linear payoffs: h_v on each claim, f on each occurrence and g on the period. Where
there are "others", g is the identity. Attritional losses join the sum to which g applies. Any
further position needs the joint law of more sums.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import reduce
from itertools import combinations, compress

import numpy as np

from ...core.arrays import Array
from ...severity.payoff import NOTHING, WHOLE, Payoff
from ..attritional import Attritional
from ..losses import Losses
from ..table_losses import TableLosses
from .terms import Clause, stages


class Side(Enum):
    """Which loss is meant: net of all covers, ceded to them all, or paid by the last one."""

    NET = auto()
    CEDED = auto()
    LAST = auto()


@dataclass(frozen=True)
class CompoundForm:
    """A loss under covers, as payoff functions of each claim, ``occurrence`` and ``period``.

    ``parts`` are independent sub-portfolios, with the payoffs on claims applied already. The claims
    of the vertices ``beside``, a mask (vertex,), bypass the other two payoffs.
    """

    parts: tuple[Losses, ...]
    occurrence: Payoff
    period: Payoff
    beside: Array
    attritional: Attritional | None = None

    @property
    def has_two_sums(self) -> bool:
        return bool(self.beside.any())

    @property
    def has_attachment(self) -> bool:
        """Whether an attachment on the occurrence or the period makes small losses pay 0."""
        return not self.occurrence.slopes[0] * self.period.slopes[0]

    def alone(self) -> list[tuple[Losses, Attritional | None]]:
        """Each vertex's claims and attritional losses, as a portfolio of its own."""
        each = (part.alone(v) for part in self.parts for v in range(part.counts.lam.shape[1]))
        small = self.attritional
        return [(claims, small and small.only(vertex)) for vertex, claims in enumerate(each)]

    @property
    def adds_claims(self) -> bool:
        """Whether the loss just adds up one portfolio's claims and any attritional losses.

        That needs no occurrence or aggregate terms, and no second independent sub-portfolio.
        """
        is_whole = self.occurrence == self.period == WHOLE and not self.has_two_sums
        return is_whole and len(self.parts) == 1

    @property
    def plain(self) -> Losses | None:
        """The one portfolio whose claims simply add up to this loss; None if there is none."""
        return self.parts[0] if self.adds_claims and self.attritional is None else None


def compound_form_of(
    parts: Sequence[Losses], attritional: Attritional | None, clauses: Sequence[Clause], side: Side
) -> CompoundForm | None:
    """Reduce the net, ceded or last cover's loss to a `CompoundForm`; None if it has none."""
    ends = np.cumsum([0, *(part.counts.lam.shape[1] for part in parts)])
    width = ends[-1]
    state: _State | None = _State.start(width if attritional is None else 2 * width, side)
    if (chain := _in_order(bearing_on_last(clauses) if side is Side.LAST else clauses)) is None:
        return None
    for number, clause in enumerate(chain, 1):
        assert state is not None
        weight = {Side.NET: -1, Side.CEDED: 1, Side.LAST: int(number == len(chain))}[side]
        # What a franchise leaves falls as the loss passes it, which no payoff can say.
        if (clause.each.jumps or clause.total.jumps) and (weight != 1 or number < len(chain)):
            return None
        if (state := state.under(clause, weight, number == len(chain))) is None:
            return None
    assert state is not None
    claims, *sums = [*state.done, state.wanted, [WHOLE], [WHOLE]][:3]
    beside = np.zeros(len(claims), bool)
    if state.others is not None:
        beside = ~state.scope & np.array([payoff != NOTHING for payoff in state.others.wanted])
        claims = [
            state.others.wanted[v] if beside[v] else payoff for v, payoff in enumerate(claims)
        ]
    if beside.any() and len(state.done) > 1:
        return None
    is_one_tree = len(parts) == 1 and not isinstance(parts[0], TableLosses)
    if beside[:width].any() and (not is_one_tree or side is Side.LAST):
        return None
    if attritional is not None:
        attritional = attritional.times(np.array([payoff.slopes[0] for payoff in claims[width:]]))
    mapped = (
        part
        if all(payoff == WHOLE for payoff in claims[start:end])
        else part.mapped(claims[start:end])
        for part, start, end in zip(parts, ends, ends[1:], strict=False)
    )
    return CompoundForm(tuple(mapped), sums[0][0], sums[1][0], beside[:width], attritional)


def bearing_on_last(clauses: Sequence[Clause]) -> list[Clause]:
    """The last clause, after those earlier clauses that affect what it pays.

    The other layers of its tower are left out, and so are covers of unrelated vertices.
    """
    kept, vertices = [clauses[-1]], clauses[-1].covered
    for stage in reversed(stages(clauses)[:-1]):
        needed, entangled = vertices, _share_credit(stage)
        for clause in reversed(stage):
            if (clause.covered & needed).any() or entangled:
                by_claim = not clause.unit and not clause.is_aggregate and not entangled
                kept.append(
                    replace(clause, covered=clause.covered & needed) if by_claim else clause
                )
                vertices = vertices | kept[-1].covered
    return kept[::-1]


def _share_credit(stage: Sequence[Clause]) -> bool:
    """Whether a tower's layers affect how each other's payments are credited to vertices.

    They do if some layer acts on a sum of claims, and two layers share only some of their vertices.
    """
    return any(one.unit or not one.is_running for one in stage) and any(
        (one.covered & other.covered).any() and (one.covered != other.covered).any()
        for one, other in combinations(stage, 2)
    )


def _in_order(clauses: Sequence[Clause]) -> list[Clause] | None:
    """Rewrite the towers as a chain of single clauses; None if that cannot be done.

    A tower becomes clauses on distinct vertices, whose order then does not matter. Layers on the
    same loss add up to one payoff, unless they have aggregate terms.
    """
    chain = []
    for stage in stages(clauses):
        if _share_credit(stage):
            return None
        table = np.array([clause.covered for clause in stage])
        for pattern in np.unique(table[:, table.any(axis=0)], axis=1).T:
            layers, covered = [*compress(stage, pattern)], (pattern[:, None] == table).all(axis=0)
            if len(layers) == 1 and (covered == layers[0].covered).all():
                chain.append(layers[0])
                continue
            if any(layer.is_aggregate and layer.is_running for layer in layers):
                return None
            unit = max(layer.unit if layer.is_running else 2 for layer in layers)
            each = ((c.each if c.is_running else c.total).times(c.share) for c in layers)
            chain.append(Clause(covered, unit, reduce(Payoff.plus, each)))
    return chain


@dataclass(frozen=True)
class _State:
    """The loss so far, while covers are applied one by one to derive a `CompoundForm`.

    ``left`` is the retained loss and ``wanted`` the loss of the side asked for, as payoffs of the
    current unit (claim, occurrence or period). There is a payoff for each vertex's claim, and later
    one for the sum over the vertices in ``scope``. ``done`` has the payoffs that make the sums of
    the narrower units. ``others`` goes on with the claims of the vertices outside the scope.
    """

    left: list[Payoff]
    wanted: list[Payoff]
    scope: np.ndarray
    done: tuple[list[Payoff], ...] = ()
    others: "_State | None" = None

    @classmethod
    def start(cls, width: int, side: Side) -> "_State":
        wanted = WHOLE if side is Side.NET else NOTHING
        return cls([WHOLE] * width, [wanted] * width, np.ones(width, bool))

    def under(self, clause: Clause, weight: int, is_last: bool) -> "_State | None":
        """The state after one more clause; None if the loss then has no compound form.

        ``weight`` times the clause's payment is added to the ``wanted`` loss.
        """
        if not clause.is_aggregate:
            return self._paying(clause.covered, clause.unit, clause.each, clause.share, weight)
        if clause.each == WHOLE:
            return self._paying(clause.covered, 2, clause.total, clause.share, weight)
        # Aggregate terms act on the sum of a layer, which says nothing of what is left.
        if not is_last or weight != 1 or any(payoff != NOTHING for payoff in self.wanted):
            return None
        layer = self._paying(clause.covered, clause.unit, clause.each, 1.0, 1)
        if layer is None:
            return None
        layer = replace(layer, left=layer.wanted, wanted=self.wanted[: len(layer.wanted)])
        return layer._paying(clause.covered, 2, clause.total, clause.share, 1)

    def _paying(
        self, covered: np.ndarray, unit: int, payoff: Payoff, share: float, weight: int
    ) -> "_State | None":
        state: _State | None = self
        if self.others is not None and not unit and (outside := covered & ~self.scope).any():
            state = replace(self, others=self.others._paying(outside, 0, payoff, share, weight))
            if not (covered := covered & self.scope).any():
                return state
        while state is not None and len(state.done) < unit:
            state = state._summed(covered)
        if state is None:
            return None
        if state.done:
            wider = len(state.done) > unit and not payoff.is_straight
            if wider or (covered != state.scope).any():
                return None
            covered = np.ones(1, bool)
        paid = {left: payoff.after(left).times(share) for left in set(state.left)}
        pairs = zip(state.left, state.wanted, covered, strict=True)
        left, wanted = zip(
            *(
                (a.plus(paid[a], -1), b.plus(paid[a], weight)) if on else (a, b)
                for a, b, on in pairs
            ),
            strict=True,
        )
        return replace(state, left=list(left), wanted=list(wanted))

    def _summed(self, covered: np.ndarray) -> "_State | None":
        """Move the payoffs to the next wider unit: claims to occurrences, or those to the period.

        It is None unless the loss asked for (net or ceded) is one multiple of what the ``covered``
        vertices retain.
        """
        if self.done and (covered != self.scope).any():
            return None
        inside = np.ones(1, bool) if self.done else covered
        left = [payoff if on else NOTHING for payoff, on in zip(self.left, inside, strict=True)]
        factors = [
            (0.0 if wanted == NOTHING else None) if kept == NOTHING else wanted.multiple_of(kept)
            for kept, wanted in compress(zip(left, self.wanted, strict=True), inside)
        ]
        if None in factors:
            return None
        pairs = zip(factors, compress(left, inside), strict=True)
        factors = [factor for factor, kept in pairs if kept != NOTHING] or [0.0]
        if np.ptp(np.array(factors)) > 1e-12:
            return None
        wanted, others = WHOLE.times(factors[0] or 0.0), self.others if self.done else self
        return _State([WHOLE], [wanted], covered, (*self.done, left), others)
