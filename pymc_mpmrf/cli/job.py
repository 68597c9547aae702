"""The work behind the command line: fit, show, and write a folder of results."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..bayes.spec import Spec, specify
from ..core.labels import flat_list
from ..core.messages import GridError, MPMRFWarning
from ..core.progress import progress
from ..data.events import Events
from ..data.example import example_model, simulated_events
from ..data.periods import times_of
from ..frequency.tree import Tree, index_of
from ..report import console
from ..results.capital import Answer, comparison, write_csv
from ..results.checks import TOTAL_CHECKS
from ..results.fit import Fit, load
from ..risk.bands import check_prob
from ..risk.portfolio import Portfolio
from ..tables.reader import read_labelled
from ..tables.sheets import read_sheet

_SECOND = "shared-factor"


@dataclass(frozen=True)
class Request:
    """What to work out from a fit, and where to put it."""

    out: Path | None
    levels: tuple[float, ...]
    prob: float
    at: dict[str, Any]
    coordinates: Path | None = None
    truth: Portfolio | None = None

    def __post_init__(self) -> None:
        flat_list(self.levels, "--kappa", below=1)
        check_prob(self.prob)

    def at_for(self, spec: Spec) -> dict[str, Any]:
        """The scenario, with numbers where the covariates are, and a trend at the next period."""
        given, covariates = dict(self.at.get("covariates") or {}), spec.design.covariates
        if hasattr(exposure := self.at.get("exposure"), "items"):
            labels = {str(vertex): vertex for vertex in spec.tree.vertices}
            exposure = {
                labels.get(name, name): value for name, value in self.at["exposure"].items()
            }
        if covariates is not None and "trend" in covariates:
            given.setdefault("trend", _next_time(covariates["trend"]))
        for name in () if covariates is None else covariates.select_dtypes("number"):
            if isinstance(given.get(name), str):
                given[name] = as_number(given[name], f"--at {name}")
        return {"exposure": exposure, "covariates": given or None}

    def answer(self, fit: Fit) -> Answer:
        return Answer(fit, self.levels, self.prob, self.at_for(fit._spec), self.truth)

    def positions(self, tree: Tree) -> pd.DataFrame | None:
        if self.coordinates is None:
            return None
        from ..report.dependence_plots import placed

        table = read_labelled(self.coordinates, periods=False)
        table = table.rename(index={str(vertex): vertex for vertex in tree.vertices})
        placed(tree, table)
        return table


def _next_time(times: pd.Series) -> float:
    distinct = np.unique(times)
    return float(distinct[-1] + np.diff(distinct).min())


def as_number(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{option} needs a number; got {text!r}.") from None


def assignments(values: list[str], option: str) -> dict[str, str]:
    """Options of the form NAME=VALUE."""
    pairs = [value.rpartition("=") for value in values]
    result = {name: value for name, _, value in pairs}
    if "" in result or len(result) < len(values):
        raise ValueError(f"Write {option} as NAME=VALUE, once for each name; got {values}.")
    return result


def per_vertex(values: list[str] | None, option: str) -> Any:
    """One number, a file of names and numbers, or NAME=VALUE for each vertex."""
    if not values:
        return None
    if len(values) == 1 and Path(values[0]).is_file():
        table = read_labelled(Path(values[0]), periods=False)
        if table.shape[1] != 1:
            raise ValueError(f"The file for {option} needs two columns: the vertex and its value.")
        return table.iloc[:, 0]
    if len(values) == 1 and "=" not in values[0]:
        return as_number(values[0], option)
    return {name: as_number(value, option) for name, value in assignments(values, option).items()}


def model_options(
    events: Events, tree: str | None, exposure: Path | None, covariates: Path | None, trend: bool
) -> dict[str, Any]:
    """`fit`'s arguments from the files that hold them."""
    options: dict[str, Any] = {"tree": tree, "exposure": None, "covariates": None}
    if tree is not None and tree not in ("average", "independent"):
        if not Path(tree).is_file():
            raise ValueError(f"--tree is average, independent, or a file of edges; got {tree!r}.")
        options["tree"] = Tree(
            read_sheet(Path(tree), None, None, []).cells.iloc[:, :2].to_numpy(),
            events.counts.columns,
        )
    if exposure is not None:
        table = read_labelled(exposure, periods=True)
        shared = table.shape[1] == 1 and table.columns[0] not in events.counts
        options["exposure"] = table.iloc[:, 0] if shared else table
    if covariates is not None:
        options["covariates"] = read_labelled(covariates, periods=True)
    if trend:
        table = pd.DataFrame({"trend": times_of(events.counts.index)}, events.counts.index)
        options["covariates"] = table if covariates is None else options["covariates"].join(table)
    return options


@contextmanager
def _staged(out: Path) -> Iterator[Path]:
    """A hidden folder whose files move to ``out`` together at the end, or not at all.

    It is made first, so that an unwritable folder is found before the work and not after.
    """
    try:
        out.mkdir(parents=True, exist_ok=True)
        staging = tempfile.TemporaryDirectory(prefix=".unfinished-", dir=out)
    except OSError as error:
        raise ValueError(
            f"Cannot write to {out} ({error.strerror}). Choose another --out."
        ) from None
    with staging as name:
        yield Path(name)
        moves = {f: out / f.relative_to(name) for f in sorted(Path(name).rglob("*")) if f.is_file()}
        for target in moves.values():
            target.parent.mkdir(exist_ok=True)
            if target.is_dir():
                raise ValueError(f"{target} is a folder, so the results cannot go there. Move it.")
        for file, target in moves.items():
            os.replace(file, target)
    console.say(f"\nWrote {', '.join(str(t.relative_to(out)) for t in moves.values())} in {out}")


def _show(answer: Answer) -> None:
    with progress("Computing the risk of every draw", None, True):
        _ = answer.allocation
    console.show_answer(answer)


def _write(answer: Answer, folder: Path, positions: Any, table: pd.DataFrame | None = None) -> None:
    with progress("Writing the report", None, True):
        from ..report.page import write_page

        write_csv(answer.totals, folder / "risk.csv")
        write_csv(answer.allocation, folder / "allocation.csv")
        write_page(answer, folder / "report.html", coordinates=positions, comparison=table)


def fit_and_write(
    events: Events,
    request: Request,
    second_fit: bool,
    command: str,
    model: dict[str, Any],
    **sampler: Any,
) -> None:
    """Fit, and with ``second_fit`` add a shared factor if a check on the total comes out high."""
    assert request.out is not None
    spec = specify(events, **model)
    effect = np.zeros((1, spec.design.matrix.shape[1], 1)) if len(spec.design.matrix) else None
    at = request.at_for(spec)
    spec.design.multiplier_at(
        at["exposure"], at["covariates"], effect, index_of(spec.tree).vertices
    )
    positions = request.positions(spec.tree)

    def solve(folder: Path, **changes: Any) -> Answer:
        from ..results.fitting import fit

        with warnings.catch_warnings():
            # They are printed with the answer.
            warnings.simplefilter("ignore", MPMRFWarning)
            result = fit(events, **(model | changes), **sampler)
        result.settings["command"] = command
        folder.mkdir(exist_ok=True)
        result.save(folder / "fit.nc")
        try:
            _show(answer := request.answer(result))
        except GridError as error:
            kept = (folder / "fit.nc").replace(request.out / "fit-without-risk.nc")  # type: ignore[operator]
            raise GridError(f"{error} The fit itself is kept in {kept}.") from None
        return answer

    with _staged(request.out) as folder:
        first, table = solve(folder), None
        totals = [check for name, check in first.fit._checks.items() if name in TOTAL_CHECKS]
        if second_fit and any(check.is_high and not check.passed for check in totals):
            console.say(
                "\nThe total varies more than this model allows. Fitting a shared factor too.",
                "bold",
            )
            second = solve(folder / _SECOND, shared_factor=True)
            table = comparison({"plain": first, "shared factor": second})
            console.show_comparison(table)
            write_csv(table, folder / "comparison.csv")
            _write(second, folder / _SECOND, positions)
        _write(first, folder, positions, table)
    if table is None and (request.out / _SECOND).exists():
        console.say(
            f"{_SECOND} and comparison.csv in that folder are from an earlier run.", "yellow"
        )


def risk_of_file(path: Path, request: Request) -> None:
    answer = request.answer(load(path))
    if request.out is None:
        return _show(answer)
    with _staged(request.out) as folder:
        positions = request.positions(answer.fit.tree)
        _show(answer)
        _write(answer, folder, positions)


def demo(request: Request, seed: int) -> None:
    console.say(
        "These data are simulated: 43 years from the paper's model of ten rain gauges.\n", "bold"
    )
    events = simulated_events(43, seed)
    console.show_events(events)
    request = replace(request, truth=Portfolio(*example_model()))
    fit_and_write(events, request, False, f"pymc-mpmrf demo --seed {seed}", {}, random_seed=seed)
