"""The terms of one cover."""

import math
import numbers
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...core.labels import Axis
from ...core.messages import one_of, whole_number
from ...severity.payoff import WHOLE, Payoff

#: What a cover may act on, the narrowest first.
UNITS = ("claim", "occurrence", "period")


@dataclass(frozen=True)
class Cover:
    """One reinsurance contract. It pays ``share`` of min(max(loss − attachment, 0), limit).

    What it pays on a total is credited to the vertices in proportion to their parts of it.

    Parameters
    ----------
    attachment, limit : float
        "150 over 100" is ``attachment=100, limit=150``. Both are before the share, and apply to
        what earlier covers have left. For layers that see the same loss, use a `Tower`.
    share : float
        The part that is placed, above 0 and up to 1. Alone, it makes a quota share.
    per : {"claim", "occurrence", "period"}
        What the loss is: one claim, one occurrence across the vertices, or the period's total.
        Only a quota share needs none.
    vertices : list of labels, optional
        The vertices whose losses count. By default, all.
    franchise : bool
        Whether a loss that passes the attachment is paid from 0, up to the limit.
    aggregate_limit : float, optional
        The most that the layer pays in a period, before the share.
    aggregate_deductible : float
        So much of what the layer would pay in a period is not paid. It is before the share.
    reinstatements : int, optional
        The layer pays at most ``limit`` times one more than this in a period. By default there
        is no such end, and no premium for reinstating.
    reinstatement_rates : float or list of float
        The share of the premium that is due for each reinstatement of the whole limit, and in
        proportion for less. One number serves all; 0 is free.
    name : str, optional
        Its label in results.
    premium : float, optional
        The quote: what is paid at the start for the placed share, net of any commission.

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> print(mp.Cover(attachment=100, limit=150, per="occurrence", reinstatements=1))
    150 over 100 on each occurrence, 1 reinstatement at 100%
    >>> print(mp.Cover(share=0.3, vertices=["motor"]))
    30% of every claim at motor
    """

    _: KW_ONLY
    attachment: float = 0.0
    limit: float = np.inf
    share: float = 1.0
    per: str | None = None
    vertices: Sequence[Hashable] | None = None
    aggregate_deductible: float = 0.0
    reinstatements: int | None = None
    reinstatement_rates: float | Sequence[float] = 1.0
    name: str | None = None
    franchise: bool = False
    aggregate_limit: float | None = None
    premium: float | None = None

    def __post_init__(self) -> None:
        for term in ("attachment", "aggregate_deductible"):
            if not 0 <= _number(term, getattr(self, term)) < np.inf:
                raise ValueError(
                    f"{term} must be an amount from 0 up; got {getattr(self, term)!r}."
                )
        if not _number("limit", self.limit) > 1e-9 * self.attachment:
            raise ValueError(f"limit must be positive, or left out for none; got {self.limit!r}.")
        if not 0 < _number("share", self.share) <= 1:
            raise ValueError(
                f"share must be above 0 and up to 1, such as 0.3 for 30%; got {self.share!r}."
            )
        if self.premium is not None and not 0 <= _number("premium", self.premium) < np.inf:
            raise ValueError(f"premium must be an amount from 0 up; got {self.premium!r}.")
        if self.name is not None and not (isinstance(self.name, str) and self.name.strip()):
            raise ValueError(f"name must be some text; got {self.name!r}.")
        if self.per is None and (self.attachment or self.limit < np.inf):
            raise ValueError(
                "Say what the attachment and the limit apply to: per='claim', 'occurrence' "
                "(one event across the vertices) or 'period' (a stop loss)."
            )
        if self.per is not None:
            one_of("per", self.per, UNITS)
        if self.vertices is not None:
            several = isinstance(self.vertices, Iterable) and not isinstance(self.vertices, str)
            object.__setattr__(self, "vertices", (*self.vertices,) if several else (self.vertices,))
            if not self.vertices:
                raise ValueError("vertices is empty; name at least one, or leave it out for all.")
        if not isinstance(self.franchise, bool | np.bool_):
            raise ValueError(
                f"franchise is true or false; got {self.franchise!r}. Its amount is the attachment."
            )
        if self.franchise and not self.attachment:
            raise ValueError("A franchise needs the attachment that a loss must pass; give one.")
        self._check_aggregate_terms()
        if self.aggregate_limit is not None:
            self._check_aggregate_limit(_number("aggregate_limit", self.aggregate_limit))

    def _check_aggregate_limit(self, most: float) -> None:
        if not most > 0:
            raise ValueError(f"aggregate_limit must be positive, or left out; got {most:g}.")
        if self.per == "period":
            raise ValueError("On the period's total, limit is the aggregate limit; give it alone.")
        if most < self.limit < np.inf:
            raise ValueError(
                f"aggregate_limit is {most:,.12g}, so no loss could get the limit of "
                f"{self.limit:,.12g}. Correct one of them."
            )
        if self.reinstatements is not None and not math.isclose(
            most, implied := self.limit * (self.reinstatements + 1)
        ):
            raise ValueError(
                f"The reinstatements make an aggregate limit of {implied:,.12g}, and "
                f"aggregate_limit is {most:,.12g}. Give one of the two."
            )

    def _check_aggregate_terms(self) -> None:
        if self.per == "period" and (self.aggregate_deductible or self.reinstatements is not None):
            raise ValueError(
                "A cover on the period's total has no aggregate deductible and no reinstatements. "
                "State them through its attachment and its limit."
            )
        count, given = 0, self.reinstatement_rates
        if self.reinstatements is not None:
            count = whole_number(
                "reinstatements", _number("reinstatements", self.reinstatements), 0
            )
            object.__setattr__(self, "reinstatements", count)
            if self.limit == np.inf:
                raise ValueError("Only a limit can be reinstated; give one, or no reinstatements.")
        listed = isinstance(given, Iterable) and not isinstance(given, str)
        rates = [_number("reinstatement_rates", r) for r in (given if listed else [given])]  # type: ignore[union-attr]
        if (len(rates) != count) if listed else (not count and rates[0] not in (0, 1)):
            raise ValueError(
                f"reinstatement_rates has {len(rates)}, and there are {count} reinstatements. Give "
                "their number in reinstatements, with one rate for all or one for each."
            )
        if not all(0 <= rate <= 10 for rate in rates):
            raise ValueError(
                f"reinstatement_rates are shares of the premium, such as 1 for 100%; got {given!r}."
            )
        object.__setattr__(self, "reinstatement_rates", tuple(rates) if listed else rates[0])

    def __str__(self) -> str:
        size = "all" if self.limit == np.inf else f"{self.limit:,.12g}"
        unit = "the period's total" if self.per == "period" else f"each {self.per}"
        text = f"{size} over {self.attachment:,.12g} on {unit}"
        if self.franchise:
            size = "all" if self.limit == np.inf else f"up to {size}"
            text = f"{size} of {unit} that passes {self.attachment:,.12g}"
        if not self.attachment and self.limit == np.inf:
            text = f"{self.share * 100:g}% of every claim"
        elif self.share < 1:
            text = f"{self.share * 100:g}% of {text}"
        text += f" at {', '.join(map(str, self.vertices))}" if self.vertices else ""
        if self.aggregate_deductible:
            text += f", after the first {self.aggregate_deductible:,.12g} of a period"
        if self.aggregate_limit is not None and self.reinstatements is None:
            text += f", at most {self.aggregate_limit:,.12g} in a period"
        if not self.reinstatements:
            return f"{text}, no reinstatement" if self.reinstatements == 0 else text
        rates = " and ".join(f"{r * 100:g}%" for r in np.atleast_1d(self.reinstatement_rates))
        plural = "s" if self.reinstatements > 1 else ""
        return f"{text}, {self.reinstatements} reinstatement{plural} at {rates}"


def _number(term: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{term} must be one number, without a unit; got {value!r}.")
    return float(value)


def payoff_of(cover: Cover) -> Payoff:
    """The cover's payment as a function of one claim, occurrence or period, before its share."""
    return Payoff.layer(cover.attachment, cover.limit, cover.franchise)


def aggregate_limit_of(cover: Cover) -> float:
    """The cover's aggregate limit for a period, before its share; infinite if it has none."""
    if cover.reinstatements is None:
        return cover.aggregate_limit or np.inf
    return cover.limit * (cover.reinstatements + 1)


@dataclass(frozen=True, eq=False)
class Clause:
    """The internal form of a `Cover`, as arrays and payoff functions.

    The payoff ``each`` applies to the loss of each claim or occurrence (``unit``, an index into
    `UNITS`) at the ``covered`` vertices. The clause pays ``share`` of the period's sum of those
    payoffs past ``deductible``, up to ``most``. Successive clauses with the same ``tower`` number
    see the same loss.

    Where the vertices have attritional losses, ``covered`` has a second half for those.
    """

    covered: Array
    unit: int
    each: Payoff
    share: float = 1.0
    deductible: float = 0.0
    most: float = np.inf
    #: Whether the aggregate terms are used up as the period goes on, and not at its end.
    is_running: bool = True
    #: Whether ``deductible`` is a franchise.
    is_franchise: bool = False
    tower: int | None = None

    @classmethod
    def of(cls, cover: Cover, vertices: Axis, what: str) -> "Clause":
        covered = np.full(len(vertices), cover.vertices is None)
        covered[[vertices.place(label, what) for label in cover.vertices or ()]] = True
        if cover.per == "period":
            terms = cover.share, cover.attachment, cover.limit
            return cls(covered, 0, WHOLE, *terms, False, bool(cover.franchise))
        each = payoff_of(cover)
        # At one vertex, an occurrence is a claim.
        unit = 0 if each.is_straight or covered.sum() == 1 else UNITS.index(str(cover.per))
        return cls(
            covered, unit, each, cover.share, cover.aggregate_deductible, aggregate_limit_of(cover)
        )

    @cached_property
    def with_sums(self) -> Array:
        """The mask ``covered``, followed by a mask for each vertex's sum of small claims.

        Only a quota share or a stop loss covers those sums.
        """
        return np.r_[self.covered, self.covered & (self.each == WHOLE)]

    @property
    def terms(self) -> Hashable:
        """A hashable key of all the terms that decide what the clause pays on a given loss."""
        aggregate = self.deductible, self.most, self.is_running, self.is_franchise
        return self.covered.tobytes(), self.unit, self.each, self.share, *aggregate

    @cached_property
    def total(self) -> Payoff:
        """The aggregate deductible and limit, as a payoff of the layer's sum for the period."""
        return Payoff.layer(self.deductible, self.most, self.is_franchise)

    @property
    def is_aggregate(self) -> bool:
        return self.deductible > 0 or self.most < np.inf

    @cached_property
    def bare(self) -> "Clause":
        """The same clause without aggregate terms."""
        return replace(self, deductible=0.0, most=np.inf) if self.is_aggregate else self


def stages(clauses: Sequence[Clause]) -> list[list[Clause]]:
    """Group the clauses, in order, by the loss they see: each tower, and each other alone."""
    found: list[list[Clause]] = []
    for clause in clauses:
        if not (found and clause.tower is not None and clause.tower == found[-1][0].tower):
            found.append([])
        found[-1].append(clause)
    return found
