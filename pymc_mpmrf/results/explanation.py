"""Why the capital is what it is, and why it moved: the part of a report that follows the answer."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .at_risk import Scenario
from .bad_period import BadPeriod, bad_period
from .capital import Capital
from .change import as_last_recorded, change_between, check_alike
from .decision import NO_QUESTION
from .drivers import parameter_table
from .view import FitView


@dataclass(frozen=True)
class Explanation:
    """What drives the capital: its parameters, a bad period, and the change from an earlier fit.

    Each part is None if it was not asked for, or cannot be given. ``cases`` has the tables "claims"
    and "priors" of `Fit.drivers`, if they were asked for.
    """

    parameters: pd.DataFrame | None = None
    bad: BadPeriod | None = None
    change: pd.DataFrame | None = None
    cases: dict[str, pd.DataFrame] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        capital: Capital,
        earlier: Capital | None = None,
        cases: Callable[[Capital], dict[str, pd.DataFrame]] | None = None,
    ) -> "Explanation":
        """Work out the drivers and the bad period of the capital before any reinsurance.

        Covers make a `Capital` use fewer draws, so they are dropped first. ``earlier`` is last
        year's capital, for the waterfall, and ``cases`` makes the tables of claims and priors.
        """
        if capital.covers or capital.renewal is not None:
            plain = {"covers": (), "renewal": None, "question": NO_QUESTION}
            capital = replace(capital, **plain, stated_measure=capital.measure)  # type: ignore[arg-type]
        change = None if earlier is None else change_between(earlier, capital)
        return cls(
            parameter_table(capital), bad_period(capital), change, cases(capital) if cases else {}
        )

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The available tables (drivers, bad period, change in capital), by file name."""
        tables = {
            "driving_parameters": None
            if self.parameters is None
            else self.parameters.reset_index(),
            "bad_period": self.bad and self.bad.table,
            "change": None if self.change is None else change_table(self.change),
        }
        tables |= {f"driving_{name}": table for name, table in self.cases.items()}
        return {name: table for name, table in tables.items() if table is not None}


def change_table(change: pd.DataFrame) -> pd.DataFrame:
    """The steps of a change in capital, with columns "old", "new", "kappa" and "measure" added."""
    return change.reset_index().assign(
        **{n: change.attrs[n] for n in ("old", "new", "kappa", "measure")}
    )


def checked_held(held: Any) -> float | None:
    if held is not None and not (isinstance(held, numbers.Real) and 0 < float(held) < np.inf):
        raise ValueError(f"held= (--held) must be an amount above 0; got {held!r}.")
    return None if held is None else float(held)


def earlier_capital(fit: FitView, later: Capital, exposure: Any = None) -> Capital:
    """An earlier fit's capital for its own next period, at the ``later`` one's confidence level."""
    if later.outside:
        raise ValueError(
            "The change in capital is between two fits, and the earlier fit has no event table or "
            "damage curve. Leave those out, or leave out earlier= (--earlier)."
        )
    at = as_last_recorded(fit, Scenario(exposure, horizon=later.at.horizon))
    check_alike(fit, later.fit)
    return Capital(fit, later.levels[-1:], later.prob, at)
