"""The business plan: next period's premium and expenses by line."""

import os
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..core.labels import Axis, label_index, numeric

ByLine: TypeAlias = Mapping[Hashable, float] | pd.Series
_COLUMNS = {"premium": "premiums?", "expenses": "expenses?(ratio)?"}


class Plan:
    """Next period's premium and expenses, by line.

    Parameters
    ----------
    premium : dict or pandas.Series
        Each line's premium, before reinsurance and in the unit of the claims.
    expenses : float, dict or pandas.Series
        Each line's expenses as a share of its premium, such as 0.27. One number serves all.

    Attributes
    ----------
    premium, expenses : pandas.Series
        By line. If a fit's exposure is the premium, give the first to `Fit.portfolio_at`.

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> mp.Plan({"motor": 68_000, "marine": 12_000}, expenses={"marine": 0.25, "motor": 0.2})
    <Plan of 2 lines: premium 80,000, expenses 16,600>
    """

    def __init__(self, premium: ByLine, expenses: ByLine | float) -> None:
        if not isinstance(premium, Mapping | pd.Series) or not len(premium):
            raise TypeError("premium must name each line, such as {'motor': 68_000}.")
        labels = list(premium.keys())
        lines = Axis.of("line", list(dict.fromkeys(labels)))
        if not isinstance(expenses, Mapping | pd.Series) and numeric(expenses, "expenses").ndim:
            raise TypeError("expenses must be one ratio, or name each line: {'motor': 0.2}.")
        self.premium, self.expenses = (
            pd.Series(lines.arrange(given, f"The plan's {name}"), label_index(labels), name=name)
            for name, given in (("premium", premium), ("expenses", expenses))
        )
        for line, amount, ratio in zip(labels, self.premium, self.expenses, strict=True):
            if not 0 <= amount < np.inf:
                found = "missing" if np.isnan(amount) else f"{amount:,.12g}"
                raise ValueError(f"The premium of {line!r} is {found}; give an amount from 0 up.")
            if not 0 <= ratio < 1:
                raise ValueError(_about_expenses(line, ratio))

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Plan":
        """A plan from a table with the columns "line", "premium" and "expenses".

        Parameters
        ----------
        path : str or path
            A text file or a workbook. An expense ratio is like 0.27 or 27%.

        Returns
        -------
        Plan

        Examples
        --------
        >>> from pathlib import Path
        >>> from tempfile import TemporaryDirectory
        >>> import pymc_mpmrf as mp
        >>> with TemporaryDirectory() as folder:
        ...     _ = Path(folder, "plan.csv").write_text("line,premium,expenses\\nmotor,68000,20%")
        ...     mp.Plan.read(Path(folder, "plan.csv")).expenses.to_dict()
        {'motor': 0.2}
        """
        from ..tables.named_columns import VERTEX, NamedColumns

        patterns = {"line": f"{VERTEX}|class|segment", **_COLUMNS}
        named = NamedColumns.of(path, "The plan", patterns, ["line", "expenses"])
        if "line" not in named.table and (first := named.table.columns[0]) not in patterns:
            named = named._replace(table=named.table.rename(columns={first: "line"}))
        layout = "A plan has a row for each line, with 'line', 'premium' and 'expenses'."
        named.require(patterns, layout)
        named.refuse_others(patterns, layout)
        table = named.table.astype({"line": object, "expenses": object}).set_index("line")
        try:
            return cls(table["premium"], table["expenses"].map(_ratio))
        except ValueError as error:
            raise ValueError(f"{named.title}: {error}") from None

    def __repr__(self) -> str:
        lines, spent = len(self.premium), self.premium @ self.expenses
        figures = f"premium {self.premium.sum():,.12g}, expenses {spent:,.12g}"
        return f"<Plan of {lines} {'line' if lines == 1 else 'lines'}: {figures}>"


def _ratio(cell: str) -> float | str:
    """Read an expense ratio from text such as "0.27" or "27%". Other text comes back as it is."""
    if not (found := re.fullmatch(r"(\d*[.,]?\d+)\s*(%?)", cell)):
        return cell
    return float(found[1].replace(",", ".")) / (100 if found[2] else 1)


def _about_expenses(line: Hashable, ratio: float) -> str:
    if np.isnan(ratio):
        return f"The expenses of {line!r} are missing; give their share of the premium, or 0."
    example = f"{ratio / 100:g} for {ratio:g}%" if 1 <= ratio < 100 else "0.27 for 27%"
    return (
        f"The expenses of {line!r} are {ratio:,.12g}, but they are a share of the premium, from 0 "
        f"to below 1. Write {example}."
    )


def for_lines(plan: Plan, lines: Sequence[Hashable]) -> pd.DataFrame:
    """The plan's "premium" and "expenses" in the order of these lines. It must name them all."""
    if not isinstance(plan, Plan):
        raise TypeError("plan must be a Plan, such as mp.Plan({'motor': 68_000}, 0.2).")
    # A file has a line's number as text.
    order = Axis.of("line", [*map(str, lines)]).order(map(str, plan.premium.index), "The plan")
    table = pd.concat([plan.premium, plan.expenses], axis=1).iloc[order]
    return table.set_axis(label_index(lines))
