"""Reasons not to trust a fit, as data. `results.wording` makes the sentences."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any


class Kind(Enum):
    """The check or diagnostic that found a problem."""

    DIVERGENCES = auto()
    NO_R_HAT = auto()
    R_HAT = auto()
    FEW_EFFECTIVE_DRAWS = auto()
    PILE = auto()
    COUNT_VARIANCE = auto()
    LARGEST_COUNT = auto()
    AMOUNT_VARIANCE = auto()
    LARGEST_AMOUNT = auto()
    ON_TREE = auto()
    OFF_TREE = auto()
    HIGHEST_DISPERSION = auto()
    LOWEST_DISPERSION = auto()
    OWN_VOLATILITY = auto()
    SAME_DAY = auto()
    WINDOW = auto()
    OCCURRENCE_WIDTH = auto()
    LARGE_OCCURRENCES = auto()
    LARGEST_OCCURRENCES = auto()
    TOGETHER_ON_TREE = auto()
    TOGETHER_OFF_TREE = auto()
    LARGEST_CLAIM = auto()
    MEAN_CLAIM = auto()
    COUNT_TREND = auto()
    RECENT_COUNTS = auto()
    AMOUNT_TREND = auto()
    RECENT_AMOUNTS = auto()
    FALL = auto()
    SILENCE = auto()
    JUMP = auto()
    SEASON = auto()
    CONFLICT = auto()


SAMPLER_KINDS = Kind.DIVERGENCES, Kind.R_HAT


class Side(Enum):
    """Whether the data lie below or above what the model expects. High means too little capital."""

    LOW = -1
    HIGH = 1


class Remedy(Enum):
    """An action that the user can take to mend a problem with a fit."""

    SMALLER_STEPS = auto()
    MORE_CHAINS = auto()
    LONGER_CHAINS = auto()
    CHECK_THE_DATA = auto()
    FIT_A_TREE = auto()
    MIND_ALPHAS_BOUND = auto()
    SHARED_FACTOR = auto()
    OWN_FACTORS = auto()
    DOUBT_THE_SHARES = auto()
    LOOK_FOR_DRIVERS = auto()
    OTHER_SEVERITY = auto()
    FIT_OCCURRENCES = auto()
    NAME_THE_EVENTS = auto()
    WIDER_WINDOW = auto()
    OTHER_EVENTS = auto()
    STATE_THE_LIMIT = auto()
    SPLICE = auto()
    MOVE_THE_SPLICE = auto()
    MIND_THE_SHARES = auto()
    DRIFT = auto()
    LOOK_FOR_A_BREAK = auto()
    STATE_THE_DEVELOPMENT = auto()
    STATE_THE_SPAN = auto()
    STATE_THE_THRESHOLDS = auto()
    WHOLE_YEARS = auto()
    QUESTION_THE_EXPERT = auto()


@dataclass(frozen=True)
class Problem:
    """One reason not to trust a fit, with its remedies.

    ``figures`` are the numbers that its message quotes, and ``where`` its vertices or variables. A
    ``grave`` problem makes the reported capital provisional: it may be materially too low, or only
    the user can settle what the data mean.
    """

    kind: Kind
    remedies: tuple[Remedy, ...]
    figures: Mapping[str, Any] = field(default_factory=dict)
    where: tuple[Hashable, ...] = ()
    side: Side | None = None
    grave: bool = True
