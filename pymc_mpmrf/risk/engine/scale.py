"""The typical sizes of a claim and of a period's total, which set the grids for all draws."""

from typing import NamedTuple

import numpy as np

from ..covers.compound_form import CompoundForm


class Scale(NamedTuple):
    """The typical size of one ``claim`` and of one ``period``'s total, from which grids are sized.

    ``detail`` is the least amount that must be distinguished from 0. A lattice too coarse for it
    puts it on 0 whatever the step, so no comparison of steps would see that. Past the amount
    ``straight``, all the payoffs are linear.
    """

    claim: float
    period: float
    detail: float
    straight: float

    @classmethod
    def of(cls, form: CompoundForm) -> "Scale":
        parts, occurrence, period = form.parts, form.occurrence, form.period
        sizes = [part.severities.by_vertex(lambda law: law.typical()) for part in parts]
        means = np.hstack([part.counts.lam * size for part, size in zip(parts, sizes, strict=True)])
        # The share of a small claim that is part of the total.
        kept = np.where(form.beside, 1, occurrence.slopes[0])
        claim = max(part.severities.typical for part in parts)
        each = np.concatenate([np.median(size, axis=0) for size in sizes])
        least = each.min(initial=np.inf, where=(each > 0) & (each < claim / 8))
        detail = min(2 * float(least), occurrence.first_bend, period.first_bend)
        last = max(payoff.knots[-1] for payoff in (occurrence, period, period.after(occurrence)))
        means = means * kept + (0 if form.attritional is None else form.attritional.expected())
        return cls(claim, float(np.median(means.sum(axis=1))), detail, 2 * last)
