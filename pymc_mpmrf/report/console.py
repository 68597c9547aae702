"""What the command line prints: the answer on one screen, and on request all the tables.

Users' text is never read as markup.
"""

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..core.messages import counted
from ..data.events import Events, record_of
from ..data.nouns import Nouns, extent_of
from ..results.capital import Capital
from ..results.explanation import Explanation
from ..results.view import fitted_of
from ..results.wording import causes_of, notes, summary
from .cover_tables import (
    ABOUT_MEDIANS,
    notes_on_covers,
    positions_text,
    prices_text,
    return_periods_text,
)
from .decision_tables import decision_notes, decision_text, renewal_text, results_text
from .doubts import warnings_of
from .figures import level
from .headline import headline, other_figures
from .outside_tables import outside_notes, outside_text
from .record_tables import record_note, record_text
from .tables import (
    allocation_text,
    comparison_text,
    maximum_loss_text,
    on_measure,
    shares_text,
    totals_text,
)
from .time_tables import (
    backtest_by_vertex,
    backtest_text,
    backtest_verdict,
    horizon_note,
    movement_text,
)
from .why import cases_text, held_text, steps_text, why_sentences

# The most rows of the answer's shares, and of the record beside the model. The report has them all.
_SHARE_ROWS, _RECORD_ROWS = 6, 11


def _console() -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    return (
        console
        if console.is_terminal
        else Console(markup=False, highlight=False, emoji=False, width=120)
    )


def _printable(text: str) -> Text:
    return Text("".join(c if c.isprintable() or c == "\n" else "\ufffd" for c in text))


def say(text: str = "", style: str = "") -> None:
    _console().print(_printable(text), style=style)


def show_table(title: str, table: pd.DataFrame, text_columns: tuple[int, ...] = (0,)) -> None:
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for number, name in enumerate(table):
        grid.add_column(
            Text(str(name)), justify="left" if number in text_columns else "right", overflow="fold"
        )
    for row in table.itertuples(index=False):
        grid.add_row(*(_printable(str(cell)) for cell in row))
    say(f"\n{title}" if title else "", "bold")
    _console().print(grid)


def show_events(events: Events) -> None:
    say("Data", "bold")
    say("\n".join(record_of(events).lines()))


def show_assumptions(events: Events) -> None:
    table = events.diagnostics()
    shown = table.filter(["events", "dispersion", "gpd_shape", "verdict"]).round(2).reset_index()
    if events.thresholds is not None:
        shown.insert(1, "threshold", [f"{value:g}" for value in events.thresholds])
    noun = Nouns.of(events).vertex
    shown = shown.rename(columns={"vertex": noun}).astype(object).fillna("-")
    show_table(f"Assumptions at each {noun}", shown, (0, shown.shape[1] - 1))
    if record_of(events).source.kind == "claims":
        say(
            "\nThese tests are of the simplest model, that of --plain. The default one allows for "
            "volatile or growing counts and for other amounts than a GPD's, and checks itself."
        )
    if "occurrence_p" in table and pd.notna(p_value := table["occurrence_p"].iloc[0]):
        say(
            "\nThe number of occurrences has a dispersion of "
            f"{table['occurrence_dispersion'].iloc[0]:.2f}, where a Poisson count has 1 "
            f"(p = {p_value:.2f})."
        )


def show_capital(capital: Capital, details: bool) -> None:
    """Print the figure, the shares and any doubt. With ``details``, every table follows."""
    fitted = fitted_of(capital.fit)
    passed = sum(check.passed for check in fitted.checks)
    lesser = len(notes(fitted)) + sum(not cause.grave for cause in causes_of(fitted))
    remark = f", with {counted(lesser, 'note')} of little weight" if lesser else ""
    say(
        f"\n{extent_of(capital.fit.events)}. The model passed {passed} of {len(fitted.checks)} "
        f"checks against the data{remark}."
    )
    if capital.decision:
        say(f"\n{decision_text(capital)}", "bold")
        say(" ".join(decision_notes(capital)))
    answer = headline(capital)
    say(f"\n{answer.before}{answer.figure}{answer.after}", "bold")
    say(" ".join([answer.remarks, *other_figures(capital)]))
    for note in filter(None, [held_text(capital), *outside_notes(capital)]):
        say(note)
    if len(capital.carriers) > 1:
        show_table("", shares_text(capital, _SHARE_ROWS))
    grave = [f"Problem: {cause}" for cause in causes_of(fitted) if cause.grave]
    if doubts := grave + warnings_of(capital):
        say("\n" + "\n".join(doubts), "yellow")
    if details:
        _show_details(capital)


def _show_details(capital: Capital) -> None:
    fitted = fitted_of(capital.fit)
    say("\nThe fit", "bold")
    say("\n".join(summary(fitted)))
    for remark in (*(cause for cause in causes_of(fitted) if not cause.grave), *notes(fitted)):
        say(f"  Note: {remark}")
    if movement := movement_text(capital):
        say(f"\n{movement}")
    where = f", at {capital.at.describe()}" if capital.at.describe() else ""
    show_table(f"Total for {capital.span}{where}", totals_text(capital))
    if (maxima := maximum_loss_text(capital)) is not None:
        show_table("Predictive figures under a maximum loss", maxima)
    kappa = level(capital.levels[-1])
    show_table(f"Contributions to {capital.allocated.allocated} {kappa}", allocation_text(capital))
    say(
        f"\nBands are from {capital.draws_text}. Predictive contributions add up, and the error is "
        "the Monte Carlo error of the predictive figure.",
        "dim",
    )
    if note := horizon_note(capital):
        say(note, "dim")
    if (record := record_text(capital)) is not None:
        show_table("The record beside the model", record.head(_RECORD_ROWS))
        say(f"\n{record_note(capital)}", "dim")
    if (periods := return_periods_text(capital)) is not None:
        draws = f"medians, with {level(capital.prob)} bands from {capital.curve_draws:,} draws"
        show_table(f"Levels by return period ({draws})", periods)
        say(f"\n{ABOUT_MEDIANS}", "dim")
    for title, table in outside_text(capital).items():
        show_table(title, table)
    if capital.covers:
        _show_covers(capital)
    if decision := capital.decision:
        for title, table in (results_text(decision) | renewal_text(decision)).items():
            show_table(title, table, (0, 1) if "Terms" in table else (0,))


def _show_covers(capital: Capital) -> None:
    say("\nCovers, in order", "bold")
    say("\n".join(f"{name}: {text}" for name, text in capital.terms.items()))
    show_table("Gross, ceded and net", positions_text(capital))
    show_table("By cover", prices_text(capital))
    say("\n" + "\n".join(notes_on_covers(capital)), "dim")


def show_why(why: Explanation, like: float) -> None:
    """Print the explanation of the capital. ``like`` is that capital, and sets the decimals."""
    say("\n" + "\n".join(why_sentences(why)))
    for title, table in cases_text(why, like).items():
        show_table(title, table)
    if why.change is not None:
        show_table("From the earlier fit to this one", steps_text(why.change))


def show_backtest(table: pd.DataFrame) -> None:
    show_table("Each period, forecast from those before it", backtest_text(table))
    if len(vertices := backtest_by_vertex(table)):
        show_table("Each site or line alone", vertices)
    say(f"\n{backtest_verdict(table)}", "bold")
    say(
        "PIT is the forecast's chance of less than was observed. CRPS scores log(1 + total), and "
        "lower is better. The baseline is a drifting series of the log totals alone.",
        "dim",
    )


def show_comparison(table: pd.DataFrame, capital: Capital) -> None:
    title = f"By model: {capital.measure} {level(capital.levels[-1])}"
    show_table(title, comparison_text(on_measure(table, capital.measure)))
