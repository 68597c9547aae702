"""The work of the commands ``backtest`` and ``change``, which both compare periods."""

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
    """Run a backtest with the ``options`` of `pymc_mpmrf.backtest`, then print and write it."""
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
        console.say(f"\nWrote backtest.csv and backtest.png in {out}")


def change(
    old: Path,
    new: Path,
    kappa: float,
    measure: str | None,
    exposures: tuple[Any, Any],
    out: Path | None,
) -> None:
    """Print the steps from one saved fit's capital to another's, and write them to any ``out``.

    ``exposures`` are those of the two periods at risk, if they were stated.
    """
    from matplotlib.figure import Figure

    from ..api import changing
    from ..report.why import draw_waterfall

    fits = load(old), load(new)
    before, after = (
        by_label(exposure, fit.tree) for exposure, fit in zip(exposures, fits, strict=True)
    )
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
            console.say(f"\nWrote change.csv and change.png in {out}")
