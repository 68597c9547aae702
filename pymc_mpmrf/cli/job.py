"""The work behind the command line: fit, show, and write a folder of results."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from ..bayes.sampler_options import SamplerOptions
from ..bayes.spec import Spec, specify
from ..core.messages import GridError
from ..core.progress import progress
from ..data.example import example_model, simulated_events
from ..report import console
from ..report.csv_files import write_csv
from ..results.capital import Capital
from ..results.comparison import alternative, comparison
from ..results.fit import Fit, fitted_of, load
from ..risk.portfolio import Portfolio
from .folder import staged
from .request import Request

_SECOND = "shared-factor"


def _show(capital: Capital) -> None:
    with progress("Checking the fit, and computing the risk of every draw", None, True):
        _ = capital.allocation, capital.fit.checks
    console.show_capital(capital)


def _write(
    capital: Capital,
    folder: Path,
    positions: pd.DataFrame | None,
    table: pd.DataFrame | None = None,
) -> None:
    with progress("Writing the report", None, True):
        from ..report.page import write_page

        write_csv(capital.totals, folder / "risk.csv")
        write_csv(capital.allocation, folder / "allocation.csv")
        write_page(capital, folder / "report.html", coordinates=positions, comparison=table)


def fit_and_write(
    spec: Spec,
    sampler: SamplerOptions,
    seed: int,
    request: Request,
    out: Path,
    *,
    command: str,
    second_fit: bool,
) -> None:
    """Fit, and with ``second_fit`` also fit the model that the checks call for, if any."""
    request.check(spec)
    positions = request.positions(spec.tree)

    def solve(spec: Spec, folder: Path) -> Capital:
        from ..results.fitting import run

        fit = Fit(run(spec, sampler, seed, shown=True, command=command))
        folder.mkdir(exist_ok=True)
        fit.save(folder / "fit.nc")
        try:
            _show(capital := request.capital(fit))
        except GridError as error:
            kept = (folder / "fit.nc").replace(out / "fit-without-risk.nc")
            raise GridError(f"{error} The fit itself is kept in {kept}.") from None
        return capital

    with staged(out) as folder:
        first, table = solve(spec, folder), None
        if second_fit and (other := alternative(spec, fitted_of(first.fit).checks)):
            console.say(
                "\nThe total varies more than this model allows. Fitting a shared factor too.",
                "bold",
            )
            second = solve(other, folder / _SECOND)
            table = comparison({"plain": first, "shared factor": second})
            console.show_comparison(table)
            write_csv(table, folder / "comparison.csv")
            _write(second, folder / _SECOND, positions)
        _write(first, folder, positions, table)
    if table is None and (out / _SECOND).exists():
        console.say(
            f"{_SECOND} and comparison.csv in that folder are from an earlier run.", "yellow"
        )


def risk_of_file(path: Path, request: Request, out: Path | None) -> None:
    capital = request.capital(load(path))
    if out is None:
        return _show(capital)
    with staged(out) as folder:
        positions = request.positions(capital.fit.tree)
        _show(capital)
        _write(capital, folder, positions)


def demo(request: Request, out: Path, seed: int) -> None:
    console.say(
        "These data are simulated: 43 years from the paper's model of ten rain gauges.\n", "bold"
    )
    events = simulated_events(43, seed)
    console.show_events(events)
    request = replace(request, truth=Portfolio(*example_model()))
    spec = specify(events, tree=None, severity="auto", exposure=None, covariates=None, priors=None)
    command = f"pymc-mpmrf demo --seed {seed}"
    fit_and_write(spec, SamplerOptions(), seed, request, out, command=command, second_fit=False)
