"""One posterior predictive check, and what its failure means."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..bayes.options import Dependence, ModelOptions
from ..bayes.problems import Kind, Problem, Remedy, Side
from ..core.arrays import Array
from .joint_hits import Cost

# Each side's significance level; their sum is a check's rate of false alarms. The high side gets
# more, since too little capital costs more than too much.
LEVELS = {Side.HIGH: 0.025, Side.LOW: 0.005}
OF_COUNTS = (Kind.COUNT_VARIANCE, Kind.LARGEST_COUNT)
OF_AMOUNTS = (Kind.AMOUNT_VARIANCE, Kind.LARGEST_AMOUNT)
OF_SEVERITIES = (Kind.LARGEST_CLAIM, Kind.MEAN_CLAIM)
OF_TIME = (Kind.COUNT_TREND, Kind.RECENT_COUNTS, Kind.AMOUNT_TREND, Kind.RECENT_AMOUNTS)
_OF_SIZES = (Kind.LARGE_OCCURRENCES, Kind.LARGEST_OCCURRENCES)
_OF_JOINT_HITS = (Kind.SAME_DAY, Kind.TOGETHER_ON_TREE, Kind.TOGETHER_OFF_TREE)
_OF_PAIRS = (Kind.ON_TREE, Kind.OFF_TREE, *_OF_JOINT_HITS)
_OF_SPREAD = (Kind.HIGHEST_DISPERSION, Kind.LOWEST_DISPERSION, Kind.ON_TREE, Kind.OFF_TREE)
_OF_OCCURRENCES = (Kind.OCCURRENCE_WIDTH, *_OF_SIZES, *_OF_JOINT_HITS)
_OF_WINDOW = (*_OF_OCCURRENCES, *_OF_PAIRS, *OF_COUNTS, *OF_AMOUNTS, *_OF_SPREAD)


@dataclass(frozen=True)
class Check:
    """One posterior predictive check: a statistic of the real data and of simulated data sets.

    It tests both tails, unless it is ``only`` for one. ``overall`` is the p-value of a statistic
    that was picked as the most extreme of many. ``ignored`` says that the data have occurrences and
    the model does not. ``cause`` is a remedy that follows from the other checks. ``simulated`` is
    (data set,), and ``observed`` is that or (1,). ``figures`` are other numbers for its message.
    ``cost`` is how far a misfit in which vertices are hit together moves TVaR, if known.
    """

    kind: Kind
    observed: Array
    simulated: Array
    only: Side | None = None
    where: tuple[Hashable, ...] = ()
    overall: float | None = None
    ignored: bool = False
    cause: Remedy | None = None
    figures: Mapping[str, Any] = field(default_factory=dict)
    cost: Cost | None = None

    @property
    def side(self) -> Side:
        return self.only or (
            Side.HIGH if np.median(self.observed - self.simulated) > 0 else Side.LOW
        )

    @property
    def p_value(self) -> float:
        """The chance that a simulated statistic is as extreme as the real one, on its side.

        Without ``overall`` it is (1 + b)/(1 + n), if b of n simulated records are: Phipson and
        Smyth (2010), Statistical Applications in Genetics and Molecular Biology 9.
        """
        if self.overall is not None:
            return self.overall
        beyond = (self.simulated - self.observed) * self.side.value >= -1e-12
        return float((1 + beyond.sum()) / (1 + len(beyond)))

    @property
    def passed(self) -> bool:
        return self.p_value >= LEVELS[self.side]

    @property
    def is_problem(self) -> bool:
        """Whether the check failed in a way that matters for the capital.

        A statistic that is lower in the data than in the model errs on the safe side: only a note.
        """
        is_material = self.side is Side.HIGH if self.cost is None else self.cost.is_material
        return not self.passed and is_material

    @property
    def is_about_pairs(self) -> bool:
        """Whether a check on pairs of vertices failed, and no other check explains why."""
        unexplained = self.cause in (None, Remedy.MIND_THE_SHARES)
        return self.kind in _OF_PAIRS and not self.passed and unexplained

    def problem(self, options: ModelOptions) -> Problem:
        """The `Problem` that this check's failure raises, with remedies for this model."""
        figures: dict[str, Any] = {
            "observed": self.observed.mean(),
            "model": float(np.median(self.simulated)),
        }
        figures |= {**self.figures, "cost": self.cost}
        grave = self.side is Side.HIGH and self.cause is not Remedy.MIND_THE_SHARES
        return Problem(self.kind, self._remedies(options), figures, self.where, self.side, grave)

    def _remedies(self, options: ModelOptions) -> tuple[Remedy, ...]:
        factor = () if options.shared_factor else (Remedy.SHARED_FACTOR,)
        if self.cause is not None:
            return (self.cause,)
        if self.kind is Kind.OWN_VOLATILITY:
            return (_for_volatility(options),)
        if self.kind in OF_TIME:
            return (Remedy.LOOK_FOR_A_BREAK if options.drift else Remedy.DRIFT,)
        if self.kind in OF_SEVERITIES:
            return (_for_severities(options),)
        if options.occurrences and self.kind in (*_OF_OCCURRENCES, *_OF_PAIRS):
            return (Remedy.OTHER_EVENTS,)
        if self.kind in _OF_OCCURRENCES:
            return (Remedy.FIT_OCCURRENCES if self.ignored else Remedy.NAME_THE_EVENTS,)
        if self.side is Side.LOW:
            return (Remedy.CHECK_THE_DATA,)
        if options.dependence is Dependence.INDEPENDENT:
            return (Remedy.FIT_A_TREE,)
        if self.ignored and self.kind in (*OF_COUNTS, *OF_AMOUNTS, Kind.OFF_TREE):
            return Remedy.FIT_OCCURRENCES, *factor
        if self.kind is Kind.ON_TREE:
            return Remedy.MIND_ALPHAS_BOUND, *factor
        if self.kind is Kind.HIGHEST_DISPERSION:
            return *factor, Remedy.LOOK_FOR_DRIVERS
        return factor or (
            Remedy.OTHER_SEVERITY if self.kind in OF_AMOUNTS else Remedy.LOOK_FOR_DRIVERS,
        )


def _for_volatility(options: ModelOptions) -> Remedy:
    return Remedy.DOUBT_THE_SHARES if options.occurrences else Remedy.OWN_FACTORS


def _for_severities(options: ModelOptions) -> Remedy:
    return Remedy.MOVE_THE_SPLICE if options.family and options.family.has_splice else Remedy.SPLICE


def with_causes(
    checks: Sequence[Check], options: ModelOptions, is_seasonal: bool = False
) -> list[Check]:
    """Give each check the remedy, if any, that follows from reading all the checks together.

    A wrong severity explains totals of amounts that are off in the same direction. If occurrences'
    totals fit, a misfit in pairs of vertices bears mainly on the allocation of capital. A season
    that the model lacks explains any misfit in the spread of the periods.
    """
    failed = [check for check in checks if not check.passed]
    sides = {check.side for check in failed if check.kind in OF_SEVERITIES}
    totals_hold = (
        options.occurrences
        and any(check.kind in _OF_SIZES for check in checks)
        and not any(check.kind in (*OF_COUNTS, *OF_AMOUNTS, *_OF_SIZES) for check in failed)
    )

    # A factor that one vertex has widened is too wide for the others.
    is_volatile = any(check.kind is Kind.OWN_VOLATILITY for check in failed)

    split = next((check for check in failed if check.kind is Kind.WINDOW), None)

    def cause(check: Check) -> Remedy | None:
        if check is split or (split and options.occurrences and check.kind in _OF_WINDOW):
            return Remedy.WIDER_WINDOW
        if is_seasonal and check.kind in (*OF_COUNTS, *OF_AMOUNTS, *_OF_SPREAD):
            return Remedy.WHOLE_YEARS
        if is_volatile and options.shared_factor and check.kind in _OF_SPREAD:
            return _for_volatility(options)
        if check.kind in (*OF_AMOUNTS, *_OF_SIZES) and check.side in sides:
            return _for_severities(options)
        return Remedy.MIND_THE_SHARES if totals_hold and check.kind in _OF_PAIRS else None

    quoted = split.figures if split else {}
    return [replace(c, cause=cause(c), figures={**quoted, **c.figures}) for c in checks]
