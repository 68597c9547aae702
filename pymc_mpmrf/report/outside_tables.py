"""Event tables, damage curves and experts' views, in sentences and in tables of text."""

import pandas as pd

from ..core.messages import listing
from ..results.capital import Capital
from ..risk.portfolio import loss_model_of
from .cover_tables import with_band
from .figures import amount, level
from .tables import vertex_title


def outside_notes(capital: Capital) -> list[str]:
    """Sentences on the event tables, damage curves and experts that the capital rests on."""
    return [*_about_damage(capital), *_about_tables(capital), *_about_experts(capital)]


def _about_tables(capital: Capital) -> list[str]:
    notes, fitted = [], capital.fit.tree.vertices
    for name, table in capital.outside.tables.items():
        joined = [vertex for vertex in table.tree.vertices if vertex in fitted]
        apart = [vertex for vertex in table.tree.vertices if vertex not in fitted]
        places = [f"in the fitted {listing(joined)}"] if joined else []
        places += [f"as {listing(apart)} beside the fitted lines"] if apart else []
        mean = amount(loss_model_of(table).losses.expected().sum())
        notes.append(
            f"The figures include the event table {name}, {' and '.join(places)}, with a mean loss "
            f"of {mean} for {capital.span}."
        )
    if notes:
        notes.append(
            "An event table is taken as it stands, and as independent of the record, so the bands "
            "have no doubt about it. Count no peril in both: take the events that a table models "
            "out of the record."
        )
    return notes


def _about_damage(capital: Capital) -> list[str]:
    if (table := capital.expected_damage) is None:
        return []
    damage, benefit = (table[table["figure"] == f"total_{n}"] for n in ("damage", "benefit"))
    first = damage.iloc[0]
    notes = [
        f"The figures are in money, by the damage curves {first['curves']}. The expected damage "
        f"for {capital.span} is {_with_band(first, capital)}."
    ]
    for _, row in benefit.iloc[1:].iterrows():
        notes.append(
            f"Under the curves {row['curves']}, the expected damage is less by "
            f"{_with_band(row, capital)}. That change pays on average if its cost for "
            f"{capital.span} is below this benefit."
        )
    return notes


def _with_band(row: pd.Series, capital: Capital) -> str:
    mean, lower, upper = (amount(row[n], row["mean"]) for n in ("mean", "lower", "upper"))
    return f"{mean} ({level(capital.prob)} band: {lower} to {upper})"


def _about_experts(capital: Capital) -> list[str]:
    if (table := capital.fit.evidence) is None:
        return []
    sites = listing(dict.fromkeys(table["vertex"]))
    return [f"The fit rests on an expert's view of large events at {sites}, as well as the record."]


def outside_text(capital: Capital) -> dict[str, pd.DataFrame]:
    """The tables of expected damage and of experts' views, by their titles, where there are any."""
    tables = {}
    if (damage := capital.expected_damage) is not None:
        title = f"Expected damage for {capital.span}, with {level(capital.prob)} bands"
        tables[title] = _damage_text(damage)
    if (views := capital.fit.evidence) is not None:
        tables["The largest event by return period: medians, with 90% bands"] = _views_text(
            views, vertex_title(capital)
        )
    return tables


def _damage_text(table: pd.DataFrame) -> pd.DataFrame:
    columns: dict[str, dict[object, str]] = {}
    for _, row in table.iterrows():
        site = None if row["figure"].startswith("total") else str(row["vertex"])
        if row["figure"].endswith("damage"):
            columns.setdefault(f"Under {row['curves']}", {})[site] = with_band(row, 3, "mean")
        elif row["curves"] != table["curves"].iloc[0]:
            columns.setdefault(f"Benefit of {row['curves']}", {})[site] = with_band(row, 3, "mean")
    sites = ["All" if site is None else site for site in next(iter(columns.values()))]
    return pd.DataFrame(
        {"Site": sites} | {name: [*cells.values()] for name, cells in columns.items()}
    )


def _views_text(table: pd.DataFrame, title: str) -> pd.DataFrame:
    def band(row: pd.Series, source: str) -> str:
        ends = {"median": source, "lower": f"{source}_lower", "upper": f"{source}_upper"}
        return with_band(pd.Series({end: row[name] for end, name in ends.items()}), 3)

    rows = [
        {
            title: str(row["vertex"]),
            "Once in": f"{row['return_period']:,g} periods",
            "Record alone": band(row, "record"),
            "Expert alone": band(row, "expert"),
            "Both": band(row, "both"),
            "Conflict": "-" if pd.isna(row["p_value"]) else "yes" if row["conflict"] else "no",
        }
        for _, row in table.astype({"vertex": object}).iterrows()
    ]
    return pd.DataFrame(rows)
