"""The work behind the command line: fit, show, and write a folder of results."""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..bayes.choice import choose
from ..bayes.options import UNNAMED, ModelOptions
from ..bayes.sampler_options import SamplerOptions
from ..bayes.spec import Spec, specify
from ..core.progress import progress
from ..data.events import Events
from ..data.example import example_model, simulated_events
from ..report import console
from ..report.csv_files import write_csv
from ..results.capital import Capital
from ..results.comparison import CHOSEN, PLAIN, SECOND, alternative, comparison
from ..results.view import Fit, fitted_of, load
from ..risk.portfolio import Portfolio
from .folder import staged
from .request import Request
from .warm_up import warm_up

_FOLDERS, _TABLE = {PLAIN: "plain", SECOND: "shared-factor"}, "comparison.csv"
_OPTIONAL = "covers.csv", "return_periods.csv"


def _work_out(capital: Capital) -> None:
    with progress("Checking the fit, and computing the risk of every draw", None, True):
        _ = capital.tables, capital.fit.checks, capital.before_fall


def _show(capital: Capital) -> None:
    _work_out(capital)
    console.show_capital(capital)


def _write(
    capital: Capital,
    folder: Path,
    positions: pd.DataFrame | None,
    table: pd.DataFrame | None = None,
) -> None:
    with progress("Writing the report", None, True):
        from ..report.page import write_page
        from ..report.workbook import write_workbook

        for name, own in capital.tables.items():
            write_csv(own, folder / f"{name}.csv")
        write_workbook(capital, folder / "results.xlsx")
        write_page(capital, folder / "report.html", coordinates=positions, comparison=table)


class Plan(NamedTuple):
    """The model to fit, and the paper's to set beside it, unless they are the same.

    With ``second_fit``, the paper's gets a second fit with a shared factor if its checks fail.
    """

    spec: Spec
    plain: Spec | None = None
    second_fit: bool = False


def plan_of(events: Events, given: dict[str, Any], plain: bool) -> Plan:
    """``given`` are the arguments of `specify`."""
    second_fit = given["shared_factor"] is UNNAMED
    if plain:
        return Plan(specify(events, **given), None, second_fit)
    spec = choose(events, **given)
    papers = dict[str, Any](given, occurrences=False, shared_factor=False, drift=False, splice=None)
    papers |= {"severity": "auto"} if given["severity"] == "spliced" else {}
    try:
        other = specify(events, **papers)
    except ValueError as error:
        console.say(f"The paper's model is not fitted for comparison. {error}", "yellow")
        return Plan(spec)
    return Plan(spec, None if other.options == spec.options else other, second_fit)


def fit_and_write(
    plan: Plan, sampler: SamplerOptions, seed: int, request: Request, out: Path, command: str
) -> None:
    request.check(plan.spec)
    positions, made = request.positions(plan.spec.tree), dict[ModelOptions, Capital]()

    def solve(spec: Spec, folder: Path, kept: Path | None = None) -> Capital:
        from ..api.fitting import run

        known = made.get(spec.options)
        fit = known.fit if known else Fit(run(spec, sampler, seed, shown=True, command=command))
        folder.mkdir(exist_ok=True)
        fit.save(folder / "fit.nc")
        # The models that are there for comparison are shown gross.
        asked = request if kept else replace(request, covers=(), periods=None)
        try:
            _work_out(capital := made.setdefault(spec.options, asked.capital(fit)))
        except ValueError as error:
            if kept is None:
                raise
            (folder / "fit.nc").replace(kept)
            raise type(error)(f"{error} The fit itself is kept in {kept}.") from None
        return capital

    def beside(name: str, spec: Spec, why: str) -> None:
        """A comparison that fails must not cost the answer."""
        console.say(f"\n{why}", "bold")
        try:
            capital = solve(spec, folder / _FOLDERS[name])
            if plan.plain is None:
                console.show_capital(capital)
            _write(capital, folder / _FOLDERS[name], positions)
            capitals[name] = capital
        except ValueError as error:
            shutil.rmtree(folder / _FOLDERS[name], ignore_errors=True)
            console.say(f"That model is left out. {error}", "yellow")

    with warm_up() as warmed_up, staged(out, (*_FOLDERS.values(), _TABLE, *_OPTIONAL)) as folder:
        main = solve(plan.spec, folder, out / "fit-without-risk.nc")
        console.show_capital(main)
        # What the answer needs was compiled first. The rest is for the report.
        with progress("Compiling (only the first time)", None, True):
            warmed_up()
        capitals = {PLAIN: main} if plan.plain is None else {}
        if plan.plain is not None:
            beside(PLAIN, plan.plain, "Fitting the paper's model too, for comparison.")
        if plan.second_fit and PLAIN in capitals:
            first = fitted_of(capitals[PLAIN].fit)
            if other := alternative(plan.plain or plan.spec, first.checks):
                whose = "this" if plan.plain is None else "the paper's"
                why = (
                    f"The total varies more than {whose} model allows. Fitting a shared factor too."
                )
                beside(SECOND, other, why)
        capitals |= {} if plan.plain is None else {CHOSEN: main}
        table = comparison(capitals) if len(capitals) > 1 else None
        if table is not None:
            console.show_comparison(table, main)
        if table is not None and SECOND in capitals:
            write_csv(table, folder / _TABLE)
        _write(main, folder, positions, table)


def risk_of_file(path: Path, request: Request, out: Path | None) -> None:
    capital = request.capital(load(path))
    if out is None:
        return _show(capital)
    with staged(out, _OPTIONAL) as folder:
        positions = request.positions(capital.fit.tree)
        _show(capital)
        _write(capital, folder, positions)


def backtest(events: Events, options: dict[str, Any], out: Path) -> None:
    """``options`` are those of `pymc_mpmrf.backtest`."""
    from matplotlib.figure import Figure

    from ..api import backtesting
    from ..report import time_plots

    with staged(out) as folder:
        table = backtesting.backtest(events, **options)
        console.show_backtest(table)
        write_csv(table.reset_index().assign(**table.attrs), folder / "backtest.csv")
        figure = Figure((7.2, 4.2), layout="constrained")
        time_plots.backtest(table, ax=figure.subplots())
        figure.savefig(folder / "backtest.png", dpi=150)


def demo(request: Request, out: Path, seed: int) -> None:
    console.say(
        "These data are simulated: 43 years from the paper's model of ten rain gauges.\n", "bold"
    )
    events = simulated_events(43, seed)
    console.show_events(events)
    request = replace(request, truth=Portfolio(*example_model()))
    spec = specify(events, tree=None, severity="auto", exposure=None, covariates=None, priors=None)
    command = f"pymc-mpmrf demo --seed {seed}"
    fit_and_write(Plan(spec), SamplerOptions(), seed, request, out, command)
