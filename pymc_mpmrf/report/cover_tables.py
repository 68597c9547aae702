"""The tables of return periods and of reinsurance, as text."""

import numpy as np
import pandas as pd

from ..data.events import record_of
from ..results.capital import PAID_BY, Capital
from ..results.risk_tables import NOISE
from ..results.view import fitted_of
from .figures import amount, level
from .tables import vertex_title

_CURVES = {"aggregate": "Total (AEP)", "occurrence": "Largest occurrence (OEP)"}
_PRICES = {
    "burning_cost": "Burning cost",
    "expected_loss": "Expected loss",
    "premium": "Quoted premium",
    "cost": "Cost of the quote",
    "pure_premium": "Pure premium",
    "technical_premium": "Technical premium",
    "rate_on_line": "Rate on line",
    "attachment_probability": "Chance of attaching",
    "exhaustion_probability": "Chance of exhausting",
    "capital_saved": "Capital saved",
    "margin_per_capital": "Margin per capital saved",
    "cost_per_capital": "Cost per capital saved",
}
_PERCENTS = "probability", "rate_on_line", "_per_capital"
# A ratio has no useful mean, nor has a difference of heavy-tailed TVaRs.
_MEDIANS = "capital_saved", "margin_per_capital", "cost_per_capital"
ABOUT_MEDIANS = (
    "A median level is passed more often than its return period says, since it takes the "
    "parameters as known. For the capital to hold, use the predictive figure."
)


def with_band(row: pd.Series, digits: int = 4, figure: str = "median") -> str:
    """A row's ``figure`` and its band as a table's cell. An asterisk marks a simulated figure."""
    ends = row[[figure, "lower", "upper"]]
    like = max(row[figure], row["upper"] / 10) * 10 ** (4 - digits)
    if ends.isna().any():
        return "-"
    is_share = str(row.get("measure")).endswith(_PERCENTS)
    median, lower, upper, *true = (
        _percent(x) if is_share else amount(x, like) for x in (*ends, *row.filter(["true"]))
    )
    band = "" if lower == upper == median else f" ({lower} to {upper})"
    mark = "*" if row.get(NOISE, 0) > 0 else ""
    return median + band + mark + "".join(f"\ntrue {x}" for x in true)


def _percent(share: float) -> str:
    if abs(share) >= 1:
        return f"{share:,.0%}" if np.isfinite(share) else "infinite"
    return f"{100 * share:.3g}%" if abs(share) >= 1e-5 else "0%"


def return_periods_text(capital: Capital) -> pd.DataFrame | None:
    """The table of losses by return period: gross, and net too if there are covers."""
    if (table := capital.return_periods) is None:
        return None
    columns: dict[str, dict[str, str]] = {}
    for _, row in table.iterrows():
        if (side := row.get("position")) != "ceded":
            name = _CURVES[row["curve"]]
            name = name if side is None else f"{side.capitalize()} {name[-4:-1]}"
            columns.setdefault(name, {})[f"{row['return_period']:,.0f}"] = with_band(row, 3)
    return pd.DataFrame(columns).rename_axis("Return period").reset_index()


def positions_text(capital: Capital) -> pd.DataFrame:
    columns: dict[str, dict[str, str]] = {}
    for side, tables in capital.positions.items():
        cells = columns[side.capitalize()] = {}
        for _, row in tables.totals[tables.totals["measure"] != "variance"].iterrows():
            name = "Mean" if row["measure"] == "mean" else f"{row['measure']} {level(row['kappa'])}"
            cells[name] = with_band(row, figure="predictive")
    return pd.DataFrame(columns).rename_axis("Measure").reset_index()


def carriers_text(capital: Capital) -> pd.DataFrame:
    """Each vertex's contribution to each position's TVaR, in the order of the gross ones."""
    order = capital.carriers.index
    columns = {vertex_title(capital): [str(vertex) for vertex in capital.carriers["vertex"]]}
    for side, tables in capital.positions.items():
        columns[side.capitalize()] = [
            with_band(tables.allocation.loc[row], figure="predictive") for row in order
        ]
    return pd.DataFrame(columns)


def prices_text(capital: Capital) -> pd.DataFrame:
    table = capital.prices
    table = table[np.isnan(table["kappa"]) | (table["kappa"] == capital.levels[-1])]
    columns: dict[str, dict[str, str]] = {}
    for _, row in table.iterrows():
        text = with_band(row, figure="median" if row["measure"] in _MEDIANS else "mean")
        columns.setdefault(f" {row['cover']}", {})[_PRICES[row["measure"]]] = text
    if (paid := _burnt(capital)) is not None:
        for name, payments in paid.items():
            mean = amount(payments.mean()) if payments.count() else "-"
            columns[f" {str(name).removeprefix(PAID_BY)}"][_PRICES["burning_cost"]] = mean
    table = pd.DataFrame(columns).filter(list(_PRICES.values()), axis=0)
    return table.rename_axis("Figure").reset_index()


def _burnt(capital: Capital) -> pd.DataFrame | None:
    """The burning cost: what each cover would have paid in each fully recorded period."""
    if isinstance(table := capital.burning_cost, str) or capital.at.horizon > 1:
        return None
    return table.loc[~table["partial"], table.columns.str.startswith(PAID_BY)]


def _note_on_burning_cost(capital: Capital) -> list[str]:
    if isinstance(capital.burning_cost, str):
        return [f"There is no burning cost. {capital.burning_cost}"]
    if (paid := _burnt(capital)) is None:
        return []
    spec, known = fitted_of(capital.fit).spec, paid.count()
    periods = " to ".join(map(str, sorted({known.min(), known.max()})))
    prices = "after inflation" if record_of(spec.events).source.inflated else "as recorded"
    moves = " The model also follows the book's changes, and this does not." if spec.moves else ""
    return [
        f"The burning cost is the mean that a cover would have paid on the claims {prices}, in the "
        f"{periods} periods that are fully known. It cannot see a loss that is yet to come.{moves}"
    ]


def notes_on_covers(capital: Capital) -> list[str]:
    notes = [
        f"Each figure has the {level(capital.prob)} band of the draws. A position's figures are "
        "predictive, and a cover's prices and chances are means of the draws. Capital saved is the "
        f"median fall in TVaR {level(capital.levels[-1])} that a cover adds to those before it. "
        "Premiums are in none of the losses."
    ]
    if "technical_premium" in set(capital.prices["measure"]):
        notes.append(
            f"The technical premium is the first one, before reinstatements, under {capital.load}. "
            "The margin is all the premiums expected, less the expected loss."
        )
        if capital.distortion is None:
            notes.append(
                "That risk load is only a common choice: give your own as distortion= "
                "(--distortion)."
            )
    if "cost" in set(capital.prices["measure"]):
        notes.append("A quote's cost is its premiums, with reinstatements, less its expected loss.")
    notes += _note_on_burning_cost(capital)
    if capital.is_unstable:
        notes.append(
            "Any mean or TVaR that no limit caps is unstable, since the tail is very heavy."
        )
    for side, tables in capital.positions.items():
        if NOISE in tables.totals:
            row = tables.headline
            notes.append(
                f"* The {side} position is simulated, with {tables.risk.attrs['periods']:,} "
                f"periods for each draw. Simulation error of the {side} TVaR: "
                f"±{amount(row[NOISE], row['median'] / 10)}."
            )
    if NOISE in capital.prices and not any(note.startswith("*") for note in notes):
        notes.append("* Simulated; covers.csv has the standard errors.")
    return notes
