"""The work of the two commands that compare periods: a backtest, and a change of fit."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

from ..api.fit import load
from ..core.messages import muted
from ..data.events import Events
from ..report import console
from ..report.csv_files import write_csv
from ..results.explanation import Explanation, change_table
from .folder import reserved, staged
from .request import by_label


def backtest(events: Events, options: dict[str, Any], out: Path) -> None:
    """``options`` are those of `pymc_mpmrf.backtest`."""
    from matplotlib.figure import Figure

    from ..api import backtesting
    from ..report import time_plots

    with reserved(out, ["backtest.csv", "backtest.png"]):
        console.show_backtest(table := backtesting.backtest(events, **options))
        with staged(out) as folder:
            write_csv(table.reset_index().assign(**table.attrs), folder / "backtest.csv")
            figure = Figure((7.2, 4.2), layout="constrained")
            time_plots.backtest(table, ax=figure.subplots())
            figure.savefig(folder / "backtest.png", dpi=150)


def change(
    old: Path,
    new: Path,
    kappa: float,
    measure: str | None,
    exposures: tuple[Any, Any],
    out: Path | None,
) -> None:
    """``exposures`` are those of the two periods at risk, if they were stated."""
    from matplotlib.figure import Figure

    from ..api import changing
    from ..report.why import draw_waterfall

    fits = load(old), load(new)
    before, after = (by_label(own, fit.tree) for own, fit in zip(exposures, fits, strict=True))
    with reserved(out, ["change.csv", "change.png"]) if out else nullcontext():
        # The console prints the notes beside the steps.
        with muted("The .* changed"):
            steps = changing.change(
                *fits, kappa, measure=measure, old_exposure=before, exposure=after
            )
        console.show_why(Explanation(change=steps), steps.attrs["new"])
        if out is not None:
            with staged(out) as folder:
                write_csv(change_table(steps), folder / "change.csv")
                figure = Figure((7.2, 4.2), layout="constrained")
                draw_waterfall(figure.subplots(), steps)
                figure.savefig(folder / "change.png", dpi=150)
