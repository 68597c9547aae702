"""The model's TVaR and its allocation, compared with those from resampling the record."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .resampling import Resampling
from .risk_tables import RiskTables

# Smaller differences are not worth a headline: in the total, relative; and in a share.
_LEAST_GAP, _LEAST_SHARE = 0.05, 0.03


@dataclass(frozen=True)
class BesideRecord:
    record: Resampling
    model: RiskTables
    seed: int

    @cached_property
    def table(self) -> pd.DataFrame:
        """TVaR and its allocation from resampled past events, with bands, beside the model's.

        There is a row for each level's TVaR, and then one for each level and vertex's contribution.
        """
        levels, prob = np.array(self.model.levels), self.model.prob
        parts = np.r_[
            self.record.contributions(levels)[None], self.record.replicates(levels, self.seed)
        ]
        totals = parts.sum(axis=2, keepdims=True)

        def columns(values: np.ndarray, prefix: str = "") -> dict[str, np.ndarray]:
            lower, upper = np.quantile(values[1:], [(1 - prob) / 2, (1 + prob) / 2], axis=0)
            found = {"record": values[0], "lower": lower, "upper": upper}
            return {prefix + name: figures.ravel() for name, figures in found.items()}

        whole = self.model.totals[self.model.totals["measure"] == "TVaR"]
        each, shares = self.model.allocation, parts / np.maximum(totals, 1e-300)
        tables = [
            whole[["measure", "kappa"]].assign(**columns(totals), model=whole["median"]),
            each[["vertex", "kappa"]].assign(
                measure="contribution",
                **columns(parts),
                model=each["median"],
                **columns(shares, "share_"),
                share_model=each["share_median"],
            ),
        ]
        table = pd.concat([part.astype(object) for part in tables], ignore_index=True)
        keys = ["measure", "vertex", "kappa"]
        figures = table.drop(columns=keys[:2]).astype(float)
        return table[keys[:2]].join(figures).assign(prob=prob)

    @property
    def total(self) -> pd.Series:
        """The resampled data's TVaR and band, and the model's, at the last confidence level."""
        return self.table[self.table["measure"] == "TVaR"].iloc[-1]

    @property
    def carriers(self) -> pd.DataFrame:
        """The resampled and model contributions to TVaR, at the last confidence level."""
        rows = self.table[self.table["measure"] == "contribution"]
        rows = rows.set_axis(self.model.allocation.index)
        return rows[rows["kappa"] == self.model.levels[-1]]

    @property
    def totals_disagree(self) -> bool:
        """Whether the model's and the record's TVaRs each lie outside the other's band.

        A gap of up to `_LEAST_GAP` does not count.
        """
        ours, theirs = self.model.headline, self.total
        return not (
            ours["lower"] <= theirs["record"] <= ours["upper"]
            or theirs["lower"] <= ours["median"] <= theirs["upper"]
            or abs(ours["median"] - theirs["record"]) <= _LEAST_GAP * theirs["record"]
        )

    @property
    def disputed(self) -> pd.DataFrame:
        """The vertices whose shares of TVaR differ between the model and the record.

        Each share must lie outside the other's band. The furthest apart come first.
        """
        theirs = self.carriers
        ours, gap = (
            self.model.allocation.loc[theirs.index],
            theirs["share_record"] - theirs["share_model"],
        )
        agree = theirs["share_record"].between(ours["share_lower"], ours["share_upper"])
        agree |= theirs["share_model"].between(theirs["share_lower"], theirs["share_upper"])
        apart = gap.abs()[~agree & (gap.abs() > _LEAST_SHARE)]
        return theirs.loc[apart.sort_values(ascending=False, kind="stable").index]
