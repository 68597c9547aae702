"""The tables of capital, allocation, checks and models, as text for the console and the page."""

import numpy as np
import pandas as pd

from ..data.nouns import Nouns
from ..results.capital import Capital
from ..results.comparison import CHOSEN, PLAIN, SECOND
from ..results.risk_tables import ABOVE_MEAN, BAND, ERROR
from ..results.view import FitView, fitted_of
from ..results.wording import figures_text, outcome
from .figures import amount, level, percent

_MODELS = {
    PLAIN: "the paper's model",
    SECOND: "the paper's model with a shared factor",
    CHOSEN: "the chosen model",
}


def _span(lower: str, upper: str) -> str:
    return f"{lower} to {upper}"


def vertex_title(capital: Capital) -> str:
    """The heading of a column of vertices, such as "Line" or "Site"."""
    return Nouns.of(capital.fit.events).vertex.capitalize()


def shares_text(capital: Capital, most_rows: int) -> pd.DataFrame:
    """Who carries the capital, the largest first. Past ``most_rows``, the rest share one row."""
    table, title = allocation_text(capital), vertex_title(capital)
    titles = {"Predictive": "Capital", "Share's band": f"Share's {level(capital.prob)} band"}
    table = table.filter([title, "Predictive", "Share", "Share's band", "True"])
    if len(table) > most_rows:
        rest = capital.carriers.iloc[most_rows - 1 :]
        others = {
            title: f"the other {len(rest)} {Nouns.of(capital.fit.events).vertices}",
            "Predictive": amount(rest["predictive"].sum(), capital.carriers["median"].median()),
            "Share": percent(rest["share_predictive"].sum()),
        }
        table = pd.concat([table.head(most_rows - 1), pd.DataFrame([others])]).fillna("")
    return table.rename(columns=titles)


def totals_text(capital: Capital) -> pd.DataFrame:
    rows, like = [], capital.lead["median"]
    doubt = " (unstable)" if capital.is_unstable else ""
    for _, row in capital.totals[capital.totals["measure"] != "variance"].iterrows():
        name = "Mean" if row["measure"] == "mean" else f"{row['measure']} {level(row['kappa'])}"
        cells = _amounts_text(row, like)
        error = f"±{amount(row[ERROR], like)}" if np.isfinite(row[ERROR]) else ""
        name += "" if row["measure"] == "VaR" else doubt
        rows.append({"Measure": name, **cells, "Error": error})
    for _, row in capital.totals.dropna(subset="kappa").iterrows():
        name = f"{row['measure']} {level(row['kappa'])} less the mean{doubt}"
        above = row.filter(like=ABOVE_MEAN).rename(lambda key: key.removeprefix(ABOVE_MEAN))
        above["prob"] = row["prob"]
        rows.append({"Measure": name, **_amounts_text(above, like), "Error": ""})
    table = pd.DataFrame(rows)
    table.insert(2, "Error", table.pop("Error"))
    return table


def allocation_text(capital: Capital) -> pd.DataFrame:
    rows, like, title = [], capital.carriers["median"].median(), vertex_title(capital)
    for _, row in capital.carriers.iterrows():
        band = _span(percent(row["share_lower"]), percent(row["share_upper"]))
        cells = _amounts_text(row, min(like, 100 * row["median"]))
        first = {"Predictive": cells["Predictive"], "Share": percent(row["share_predictive"])}
        rows.append({title: str(row["vertex"]), **first, **cells, "Share's band": band})
    return pd.DataFrame(rows)


def maximum_loss_text(capital: Capital) -> pd.DataFrame | None:
    """The table of predictive VaR and TVaR under each stated maximum loss, if TVaR is unstable."""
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
    """The table of capital by model, as text.

    Beside a chosen model the leave-one-out scores are left out, since they score the counts alone.
    """
    rows, chosen = [], CHOSEN in set(table["model"])
    for _, row in table.iterrows():
        cells = {"Model": _MODELS[row["model"]].capitalize() if chosen else row["model"]}
        cells |= _amounts_text(row, table["median"].iloc[-1])
        cells["Failed checks"] = str(row["checks_failed"])
        rows.append(cells | ({} if chosen else {"LOO score": _score_text(row)}))
    return pd.DataFrame(rows)


def _score_text(row: pd.Series) -> str:
    if pd.isna(row["elpd"]):
        return "too few draws"
    score = "best" if row["difference"] == 0 else f"{row['difference']:.1f} ± {row['se']:.1f}"
    return f"{score} (unreliable)" if row["unreliable_periods"] else score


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
