"""Tables and sentences on the record's history and trend, and on a backtest."""

import numpy as np
import pandas as pd
from scipy import stats

from ..bayes.components.covariates import Covariates
from ..bayes.components.drift import Drift
from ..bayes.components.effect import Component
from ..bayes.components.exposure import Exposure
from ..core.arrays import Array
from ..data.events import record_of
from ..results.capital import Capital
from ..results.history import WHOLE, is_ahead
from ..results.view import fitted_of
from .figures import amount, level

# A longer table would bury the rest of the page. history.csv has every period.
_MOST_ROWS = 16


def movement_text(capital: Capital) -> str:
    """One sentence on whether the book grows or shrinks; empty if the record cannot say."""
    # The trend of the peaks is not that of their damage.
    if (found := capital.movement) is None or capital.outside.curves:
        return ""
    spec, band = fitted_of(capital.fit).spec, f"{level(capital.prob)} band"
    unit = " for each unit of exposure" if spec.exposure.data is not None else ""
    named = [effect for effect in spec.effects if not isinstance(effect, Exposure | Drift)]
    if spec.drift is None:
        of_rates = [effect for effect in named if effect.on == "rates"]
        model = f"leaves that to its {_drivers(of_rates)}" if of_rates else "takes it as steady"
        return (
            f"Over the record, the number of events{unit} changes by "
            f"{_change(found.number, band)}; the model {model}."
        )
    others = [f"the {_drivers(named)}"] if named else []
    if record_of(spec.events).source.inflated and spec.has_amounts:
        others.append("the stated inflation")
    if others:
        unit += f", apart from {' and '.join(others)},"
    whole = found.number if found.loss is None else found.loss
    way = _way(*whole)
    if "shrinking" not in way and any(fall.place is None for fall in fitted_of(capital.fit).falls):
        return "The book's trend is unknown until the fall at the record's end is explained."
    if found.size is None:
        return f"The book {way}: the number of events{unit} changes by {_change(whole, band)}."
    return (
        f"The book {way}: its expected loss{unit} changes by {_change(whole, band)}, the number of "
        f"events by {found.number[1]:+z.1%} and their size by {found.size[1]:+z.1%}."
    )


def _drivers(effects: list[Component]) -> str:
    return (
        "covariates"
        if all(isinstance(effect, Covariates) for effect in effects)
        else "other effects"
    )


def _way(lower: float, median: float, upper: float) -> str:
    way = "growing" if median > 0 else "shrinking"
    if lower * upper > 0:
        return f"is {way}"
    return f"is probably {way}" if abs(median) > (upper - lower) / 3 else "has no clear trend"


def _change(ends: Array, band: str) -> str:
    return f"{ends[1]:+z.1%} a year ({band}: {ends[0]:+z.1%} to {ends[2]:+z.1%})"


def horizon_note(capital: Capital) -> str:
    if (periods := capital.at.horizon) == 1:
        return ""
    drift = ", with no further drift" if fitted_of(capital.fit).spec.drift else ""
    return (
        f"The {periods} periods are independent, and each is like the first{drift}. Return periods "
        "and aggregate terms count in the whole of them."
    )


def history_text(capital: Capital) -> pd.DataFrame:
    """The table of the last periods against the model's band. * marks a partly recorded period."""
    table = capital.history.tail(_MOST_ROWS)
    ahead, partial = is_ahead(table), table["recorded"] < WHOLE
    marks = np.where(ahead, " (at risk)", np.where(partial, "*", ""))
    columns = {"Period": table["period"].map(str).str.removesuffix("at risk") + marks}
    for name, title in (("count", "Events"), ("total", "Total")):
        if name in table:
            like = 1000 if name == "count" else table[f"{name}_upper"].median()
            cells = table.filter(regex=f"^{name}").map(
                lambda x, like=like: "" if np.isnan(x) else amount(x, like)
            )
            band = cells[f"{name}_lower"] + " to " + cells[f"{name}_upper"]
            band = band.replace(" to ", "")
            columns |= {title: cells[name], f"{title}: {level(capital.prob)} band": band}
    return pd.DataFrame(columns)


def backtest_text(table: pd.DataFrame) -> pd.DataFrame:
    like = table["upper"].median()
    cells = table.map(lambda x: amount(x, like))
    columns = {
        "Observed": cells["observed"],
        "Forecast": cells["median"],
        f"{level(table.attrs['prob'])} band": cells["lower"] + " to " + cells["upper"],
        f"VaR {level(table.attrs['kappa'])}": cells["VaR"],
        "PIT": table["pit"].map("{:.2f}".format),
        "CRPS": table["crps"].map(_score),
        "Baseline's CRPS": table["baseline_crps"].map(_score),
    }
    return pd.DataFrame(columns).rename_axis("Period").reset_index()


def _score(crps: float) -> str:
    return "-" if np.isnan(crps) else f"{crps:.3f}"


def backtest_by_vertex(table: pd.DataFrame) -> pd.DataFrame:
    """A backtest's table of each vertex's misses and mean scores; empty if there is one vertex."""
    tail, rows = (1 - table.attrs["prob"]) / 2, []
    for name in (c.removeprefix("pit of ") for c in table if c.startswith("pit of ")):
        pit = table[f"pit of {name}"]
        scores = (table[f"{score} of {name}"].mean() for score in ("crps", "baseline_crps"))
        misses = pit.count(), (pit > 1 - tail).sum(), (pit < tail).sum()
        rows.append((name, *misses, *map(_score, scores)))
    titles = ["Site or line", "Periods", "Above the band", "Below it", "CRPS", "Baseline's CRPS"]
    return pd.DataFrame(rows, columns=titles)


def backtest_verdict(table: pd.DataFrame) -> str:
    """Sentences on how many periods fell outside a backtest's bands, and how many are expected.

    A binomial test at 2.5% says whether they are too many.
    """
    size, prob, kappa = len(table), table.attrs["prob"], table.attrs["kappa"]
    above, below = (
        (table["observed"] > table["upper"]).sum(),
        (table["observed"] < table["lower"]).sum(),
    )
    past, tail = (table["observed"] > table["VaR"]).sum(), (1 - prob) / 2
    high = min(stats.binom.sf([above - 1, past - 1], size, [tail, 1 - kappa])) < 0.025
    low = stats.binom.sf(below - 1, size, tail) < 0.025
    if high or low:
        fault = "too narrow" if high and low else "too low" if high else "too high"
        verdict = f"That is more than chance explains: the forecasts are {fault}."
    else:
        verdict = "That is within chance, though so few periods can show only a large fault."
    return (
        f"Of {size} {'period' if size == 1 else 'periods'}, {above} came above the {level(prob)} "
        f"band and {below} below it, where {size * tail:.2g} are expected on each side; {past} "
        f"passed VaR {level(kappa)}. {verdict} The mean CRPS is {table['crps'].mean():.3f}, "
        f"and the baseline's {_score(table['baseline_crps'].mean())}."
    )
