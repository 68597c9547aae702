"""Tables and sentences that set the resampled record beside the model, and each site's levels."""

import pandas as pd

from ..bayes.spec import Spec
from ..results.capital import Capital
from ..results.occurrence_records import largest_occurrence
from ..results.resampling import Resampling
from ..results.view import fitted_of
from .cover_tables import with_band
from .figures import amount, level, percent
from .tables import vertex_title

_SHOWN = 2, 10, 50, 100


def disagreement(capital: Capital) -> str:
    """Sentences for the headline, if the model and the record are far apart."""
    if (both := capital.beside_record) is None or capital.is_unstable:
        return ""
    sentences, row = [], both.total
    if both.totals_disagree:
        figure, lower, upper = (amount(row[n], row["model"]) for n in ("record", "lower", "upper"))
        blind = (
            ", but cannot see past its largest occurrence" if row["record"] < row["model"] else ""
        )
        sentences.append(
            f"The record disagrees: with its own events drawn again at random, and no model, it "
            f"gives a TVaR of {figure} ({lower} to {upper}){blind}."
        )
    if len(disputed := both.disputed):
        row = disputed.iloc[0]
        sentences.append(
            f"The record puts {percent(row['share_record'])} of the capital on {row['vertex']}, "
            f"where the model puts {percent(row['share_model'])}."
        )
    return " ".join(sentences)


def record_text(capital: Capital) -> pd.DataFrame | None:
    """The table that sets the resampled record's TVaR and shares beside the model's."""
    if (both := capital.beside_record) is None:
        return None
    ours, theirs = capital.tvar, both.total
    figures = [*ours[["median", "lower", "upper"]], *theirs[["record", "lower", "upper"]]]
    rows = [(f"TVaR {level(ours['kappa'])}", *(amount(x, theirs["record"]) for x in figures))]
    shares = capital.allocation.astype({"vertex": object}).loc[capital.carriers.index]
    for row_label, ours in shares.iterrows() if len(shares) > 1 else ():
        theirs = both.carriers.loc[row_label]
        figures = [*ours[["share_median", "share_lower", "share_upper"]]]
        figures += [*theirs[["share_record", "share_lower", "share_upper"]]]
        rows.append((f"Share of {ours['vertex']}", *map(percent, figures)))
    cells = [(row[0], row[1], " to ".join(row[2:4]), row[4], " to ".join(row[5:])) for row in rows]
    band = f"{level(capital.prob)} band"
    return pd.DataFrame(
        cells, columns=["Figure", "Model's median", band, "Record", f"Sampling {band}"]
    )


def record_note(capital: Capital) -> str:
    """Sentences on how the record was resampled, and on what resampling cannot see."""
    if capital.beside_record is None:
        return ""
    record, spec = capital.beside_record.record, fitted_of(capital.fit).spec
    assert spec.occurrences is not None
    number = (
        f"has {record.dispersion:.1f} times a Poisson count's variance, as in the record"
        if record.dispersion >= 1.05
        else "varies as a Poisson count does, since the record's varies no more"
    )
    sentences = [
        f"The record's {len(record.losses.period):,} occurrences are drawn whole, and their number "
        f"{number}. The band is from resampling its {len(record.worth):,} periods."
    ]
    if spec.occurrences.gaps.any():
        sentences.append("Gaps are filled from occurrences of like size.")
    if spec.moves:
        sentences.append("Rates and amounts are brought to the period at risk by the fit.")
    sentences.append(
        f"This cannot see an occurrence past the largest so far, {_largest(spec, record)}, nor "
        "a pattern of hits that has not yet come, so it is too low where tails are heavy."
    )
    return " ".join(sentences)


def _largest(spec: Spec, record: Resampling) -> str:
    """The record's largest occurrence as text, and the largest resampled if that differs."""
    recorded, resampled = amount(largest_occurrence(spec)), amount(record.largest)
    return (
        recorded
        if recorded == resampled
        else f"{recorded} (as resampled, the largest is {resampled})"
    )


def own_levels_text(capital: Capital) -> pd.DataFrame | None:
    """The table of each vertex's largest event at a few return periods."""
    if (table := capital.own_levels) is None:
        return None
    rows: dict[str, dict[str, str]] = {}
    for _, row in table[table["return_period"].isin(_SHOWN)].astype({"vertex": str}).iterrows():
        rows.setdefault(row["vertex"], {})[f"1 in {row['return_period']:.0f}"] = with_band(row, 3)
    if (amounts := capital.fit.events.amounts) is not None:
        for vertex, largest in amounts.groupby("vertex", sort=False)["amount"].max().items():
            rows[str(vertex)]["Largest so far"] = amount(largest, 10 * largest)
    table = pd.DataFrame.from_dict(rows, "index").fillna("")
    return table.rename_axis(vertex_title(capital)).reset_index()
