"""The work behind the command line: fit, show, and write a folder of results."""

import shutil
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..api.fit import Fit, load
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
from ..results.view import FitView, fitted_of
from ..risk.portfolio import Portfolio
from .folder import staged
from .request import Request
from .warm_up import warm_up

_FOLDERS, _TABLE = {PLAIN: "plain", SECOND: "shared-factor"}, "comparison.csv"
_OPTIONAL = (
    "covers.csv",
    "return_periods.csv",
    "return_periods_by_vertex.csv",
    "resampled.csv",
    "burning_cost.csv",
)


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
    papers["own_factors"] = None
    papers |= {"severity": "auto"} if given["severity"] == "spliced" else {}
    try:
        other = specify(events, **papers)
    except ValueError as error:
        console.say(f"The paper's model is not fitted for comparison. {error}", "yellow")
        return Plan(spec)
    return Plan(spec, None if other.options == spec.options else other, second_fit)


@dataclass
class _Run:
    """What the fits of one command share. A model that was ``made`` is not fitted again."""

    sampler: SamplerOptions
    seed: int
    request: Request
    command: str
    positions: pd.DataFrame | None
    made: dict[ModelOptions, Capital] = field(default_factory=dict)

    def fit(self, spec: Spec, folder: Path) -> FitView:
        from ..api.fitting import run

        if known := self.made.get(spec.options):
            fit = known.fit
        else:
            fit = Fit(run(spec, self.sampler, self.seed, shown=True, command=self.command))
        folder.mkdir(exist_ok=True)
        fit.save(folder / "fit.nc")
        return fit

    def answer(self, spec: Spec, folder: Path, kept: Path) -> Capital:
        """If its risk is refused, the fit is ``kept``."""
        fit = self.fit(spec, folder)
        try:
            _work_out(capital := self.made.setdefault(spec.options, self.request.capital(fit)))
        except ValueError as error:
            (folder / "fit.nc").replace(kept)
            raise type(error)(f"{error} The fit itself is kept in {kept}.") from None
        return capital

    def beside(self, spec: Spec, folder: Path, why: str, shown: bool) -> Capital | None:
        """A model for comparison, which is gross. Its failure must not cost the answer."""
        console.say(f"\n{why}", "bold")
        try:
            gross = replace(self.request, covers=(), periods=None, distortion=None).capital(
                self.fit(spec, folder)
            )
            (_show if shown else _work_out)(capital := self.made.setdefault(spec.options, gross))
            _write(capital, folder, self.positions)
        except ValueError as error:
            shutil.rmtree(folder, ignore_errors=True)
            console.say(f"That model is left out. {error}", "yellow")
            return None
        return capital


def fit_and_write(
    plan: Plan, sampler: SamplerOptions, seed: int, request: Request, out: Path, command: str
) -> None:
    request.check(plan.spec)
    run = _Run(sampler, seed, request, command, request.positions(plan.spec.tree))
    with warm_up() as warmed_up, staged(out, (*_FOLDERS.values(), _TABLE, *_OPTIONAL)) as folder:
        main = run.answer(plan.spec, folder, out / "fit-without-risk.nc")
        console.show_capital(main)
        # What the answer needs was compiled first. The rest is for the report.
        with progress("Compiling (only the first time)", None, True):
            warmed_up()
        table = _compare(_models(run, plan, main, folder), main, folder)
        _write(main, folder, run.positions, table)


def _models(run: _Run, plan: Plan, main: Capital, folder: Path) -> dict[str, Capital]:
    """The answer and those that are set beside it, by name."""
    if plan.plain is None:
        return {PLAIN: main} | _second(run, plan, main, folder)
    why = "Fitting the paper's model too, for comparison."
    if (plain := run.beside(plan.plain, folder / _FOLDERS[PLAIN], why, shown=False)) is None:
        return {CHOSEN: main}
    return {PLAIN: plain} | _second(run, plan, plain, folder) | {CHOSEN: main}


def _second(run: _Run, plan: Plan, plain: Capital, folder: Path) -> dict[str, Capital]:
    """The paper's model with a shared factor, if its checks call for one."""
    if not plan.second_fit:
        return {}
    if (spec := alternative(plan.plain or plan.spec, fitted_of(plain.fit).checks)) is None:
        return {}
    whose = "this" if plan.plain is None else "the paper's"
    why = f"The total varies more than {whose} model allows. Fitting a shared factor too."
    second = run.beside(spec, folder / _FOLDERS[SECOND], why, shown=plan.plain is None)
    return {} if second is None else {SECOND: second}


def _compare(models: dict[str, Capital], main: Capital, folder: Path) -> pd.DataFrame | None:
    if len(models) < 2:
        return None
    console.show_comparison(table := comparison(models), main)
    if SECOND in models:
        write_csv(table, folder / _TABLE)
    return table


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
