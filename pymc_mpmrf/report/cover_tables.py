"""The tables of return periods and of reinsurance, as text."""

import numpy as np
import pandas as pd

from ..results.capital import Capital, Standing
from ..results.risk_tables import NOISE
from .figures import amount, level

_CURVES = {"aggregate": "Total (AEP)", "occurrence": "Largest occurrence (OEP)"}
_PRICES = {
    "expected_loss": "Expected loss",
    "pure_premium": "Pure premium",
    "attachment_probability": "Chance of attaching",
    "exhaustion_probability": "Chance of exhausting",
    "capital_saved": "Capital saved",
}


def with_band(row: pd.Series, digits: int = 4) -> str:
    """An asterisk marks what is simulated."""
    ends = row[["median", "lower", "upper"]]
    like = max(row["median"], row["upper"] / 10) * 10 ** (4 - digits)
    if str(row.get("measure")).endswith("probability"):
        median, lower, upper = (f"{100 * x:.3g}%" if x >= 1e-5 else "0%" for x in ends)
    else:
        median, lower, upper = (amount(x, like) for x in ends)
    band = "" if lower == upper else f" ({lower} to {upper})"
    return median + band + "*" * bool(row.get(NOISE, 0) > 0)


def return_periods_text(capital: Capital) -> pd.DataFrame | None:
    """Gross, and net if there are covers."""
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
        own = columns[side.capitalize()] = {}
        for _, row in tables.totals[tables.totals["measure"] != "variance"].iterrows():
            name = "Mean" if row["measure"] == "mean" else f"{row['measure']} {level(row['kappa'])}"
            own[name] = with_band(row)
        row = tables.totals[tables.totals["measure"] == "TVaR"].iloc[-1]
        own[f"Predictive TVaR {level(row['kappa'])}"] = amount(row["predictive"])
    return pd.DataFrame(columns).rename_axis("Measure").reset_index()


def carriers_text(capital: Capital) -> pd.DataFrame:
    """Each vertex's contribution to each position's TVaR, in the order of the gross ones."""
    order = capital.carriers.index
    columns = {"Vertex": [str(vertex) for vertex in capital.carriers["vertex"]]}
    for side, tables in capital.positions.items():
        columns[side.capitalize()] = [with_band(tables.allocation.loc[row]) for row in order]
    return pd.DataFrame(columns)


def prices_text(capital: Capital) -> pd.DataFrame:
    table = capital.prices
    table = table[np.isnan(table["kappa"]) | (table["kappa"] == capital.levels[-1])]
    columns: dict[str, dict[str, str]] = {}
    for _, row in table.iterrows():
        columns.setdefault(f" {row['cover']}", {})[_PRICES[row["measure"]]] = with_band(row)
    return pd.DataFrame(columns).loc[list(_PRICES.values())].rename_axis("Figure").reset_index()


def notes_on_covers(capital: Capital) -> list[str]:
    notes = [
        f"Each figure is a median, with its {level(capital.prob)} band. Capital saved is the fall "
        f"in TVaR {level(capital.levels[-1])} that a cover adds to those before it. Premiums are "
        "in none of the losses."
    ]
    if capital.standing is Standing.UNDETERMINED:
        notes.append("The data do not determine any mean or TVaR that no limit caps.")
    for side, tables in capital.positions.items():
        if NOISE in tables.totals:
            row = tables.totals[tables.totals["measure"] == "TVaR"].iloc[-1]
            notes.append(
                f"* The {side} position is simulated, with {tables.risk.attrs['periods']:,} "
                "periods a draw. The usual draw's TVaR has a standard error of "
                f"{amount(row[NOISE], row['median'] / 10)}."
            )
    if NOISE in capital.prices and not any(note.startswith("*") for note in notes):
        notes.append("* Simulated; covers.csv has the standard errors.")
    return notes
