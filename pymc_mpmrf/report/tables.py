"""The tables of the console and the page, as text."""

import numpy as np
import pandas as pd

from ..results.capital import Capital
from ..results.comparison import CHOSEN, PLAIN, SECOND
from ..results.risk_tables import ABOVE_MEAN, BAND, ERROR
from ..results.view import FitView, fitted_of
from ..results.wording import figures_text, outcome
from .figures import amount, level, percent

_MODELS = {PLAIN: "The paper's", SECOND: "The paper's, with a shared factor", CHOSEN: "Chosen"}


def _span(lower: str, upper: str) -> str:
    return f"{lower} to {upper}"


def totals_text(capital: Capital) -> pd.DataFrame:
    rows, like, doubt = [], capital.lead["median"], " (unstable)" * (capital.measure == "VaR")
    for _, row in capital.totals[capital.totals["measure"] != "variance"].iterrows():
        name = "Mean" if row["measure"] == "mean" else f"{row['measure']} {level(row['kappa'])}"
        cells = _amounts_text(row, like)
        error = f"±{amount(row[ERROR], like)}" if np.isfinite(row[ERROR]) else ""
        rows.append({"Measure": name + doubt * (row["measure"] != "VaR"), **cells, "Error": error})
    for _, row in capital.totals.dropna(subset="kappa").iterrows():
        name = f"{row['measure']} {level(row['kappa'])} less the mean{doubt}"
        above = row.filter(like=ABOVE_MEAN).rename(lambda key: key.removeprefix(ABOVE_MEAN))
        above["prob"] = row["prob"]
        rows.append({"Measure": name, **_amounts_text(above, like), "Error": ""})
    table = pd.DataFrame(rows)
    table.insert(2, "Error", table.pop("Error"))
    return table


def allocation_text(capital: Capital) -> pd.DataFrame:
    rows, like = [], capital.carriers["median"].median()
    for _, row in capital.carriers.iterrows():
        band = _span(percent(row["share_lower"]), percent(row["share_upper"]))
        cells = _amounts_text(row, min(like, 100 * row["median"]))
        first = {"Predictive": cells["Predictive"], "Share": percent(row["share_predictive"])}
        rows.append({"Vertex": str(row["vertex"]), **first, **cells, "Share's band": band})
    return pd.DataFrame(rows)


def maximum_loss_text(capital: Capital) -> pd.DataFrame | None:
    """The predictive figures under each stated maximum loss, where the VaR leads."""
    if (table := capital.under_maximum_losses) is None:
        return None
    kappa, like = level(capital.levels[-1]), capital.lead["predictive"]
    columns = {"If no claim can pass": table["maximum_loss"].map(amount)}
    columns |= {f"{n} {kappa}": table[n].map(lambda x: amount(x, like)) for n in ("VaR", "TVaR")}
    return pd.DataFrame(columns)


def _amounts_text(row: pd.Series, like: float) -> dict[str, str]:
    cells = {
        "Predictive": amount(row["predictive"], like),
        "Median": amount(row["median"], like),
        f"{level(row['prob'])} band": _span(amount(row["lower"], like), amount(row["upper"], like)),
    }
    return cells | ({"True": amount(row["true"], like)} if "true" in row else {})


def on_measure(comparison: pd.DataFrame, measure: str) -> pd.DataFrame:
    """The comparison of models, with the figures of this measure in the usual columns."""
    if measure == "TVaR":
        return comparison
    return comparison.assign(**{n: comparison[f"VaR_{n}"] for n in ("predictive", *BAND)})


def comparison_text(table: pd.DataFrame) -> pd.DataFrame:
    """Beside a chosen model the scores are left out: they see the counts alone."""
    rows, chosen = [], CHOSEN in set(table["model"])
    for _, row in table.iterrows():
        cells = {"Model": _MODELS[row["model"]] if chosen else row["model"]}
        cells |= _amounts_text(row, table["median"].iloc[-1])
        cells["Failed checks"] = str(row["checks_failed"])
        rows.append(cells | ({} if chosen else {"LOO score": _score_text(row)}))
    return pd.DataFrame(rows)


def _score_text(row: pd.Series) -> str:
    if pd.isna(row["elpd"]):
        return "too few draws"
    score = "best" if row["difference"] == 0 else f"{row['difference']:.1f} ± {row['se']:.1f}"
    return score + " (unreliable)" * bool(row["unreliable_periods"])


def checks_text(fit: FitView) -> pd.DataFrame:
    rows = []
    for (name, row), check in zip(fit.checks.iterrows(), fitted_of(fit).checks, strict=True):
        observed, lower, upper = figures_text(row["observed"], row["lower"], row["upper"])
        rows.append(
            (
                str(name).capitalize()
                + (", restated*" if check.figures.get("is_restated") else ""),
                observed,
                f"{lower} to {upper}",
                f"{row['p_value']:.3f}",
                outcome(check),
            )
        )
    return pd.DataFrame(rows, columns=["Check", "Observed", "Model's 90% range", "p", "Result"])


def convergence_text(fit: FitView) -> pd.DataFrame:
    rows = [
        (n, f"{r:.3f}", f"{bulk:,.0f}", f"{tail:,.0f}")
        for n, r, bulk, tail in fit.convergence.itertuples()
    ]
    return pd.DataFrame(
        rows, columns=["Variable", "Largest R-hat", "Least bulk ESS", "Least tail ESS"]
    )
