"""The work behind the command line: fit, show, and write a folder of results."""

import filecmp
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..api.fit import Fit, load
from ..bayes.choice import choose
from ..bayes.options import UNNAMED, ModelOptions
from ..bayes.sampling.options import SamplerOptions
from ..bayes.spec import Spec
from ..bayes.specify import specify
from ..core.files import inherit_permissions
from ..core.messages import command_line
from ..core.progress import progress
from ..data.events import Events
from ..report import console
from ..report.csv_files import write_csv
from ..results.capital import Capital
from ..results.comparison import CHOSEN, PLAIN, SECOND, alternative, comparison
from ..results.explanation import Explanation
from ..results.view import FitView, fitted_of
from .folder import check_replaceable, reserved, staged
from .ownership import is_ours
from .request import Request
from .signals import undisturbed
from .warm_up import warm_up

_FOLDERS, _TABLE = {PLAIN: "plain", SECOND: "shared-factor"}, "comparison.csv"
_FIT, _KEPT, _PAGE = "fit.nc", "fit-without-risk.nc", "report.html"
_SIDED = "risk", "allocation", "return_periods"
_OF_GROSS = [
    *(f"{name}.csv" for name in (*_SIDED, "history", "return_periods_by_vertex", "resampled")),
    *("allocation_of_var.csv", "maximum_loss.csv"),
    *("results.xlsx", _PAGE),
]
_OF_COVERS = ["covers.csv", "burning_cost.csv", *(f"{name}_by_position.csv" for name in _SIDED)]
_OF_PLAN, _OF_BUDGET = ["result.csv"], ["renewal.csv", "quotes.csv"]
_OF_WHY = [f"driving_{name}.csv" for name in ("parameters", "claims", "priors")]
_OF_WHY += ["bad_period.csv", "change.csv"]
_DAMAGE = "expected_damage.csv"
_OF_RISK = [
    *_OF_GROSS,
    *_OF_COVERS,
    *_OF_PLAN,
    *_OF_BUDGET,
    _DAMAGE,
    *_OF_WHY,
    "expert_levels.csv",
    "held.csv",
]
_OF_FIT = [_FIT, *_OF_RISK]
_OF_RUN = [
    *_OF_FIT,
    _TABLE,
    *(f"{f}/{name}" for f in _FOLDERS.values() for name in [*_OF_FIT, _KEPT]),
]


def _names_to_write(request: Request, compared: Collection[str], fits: bool) -> list[str]:
    """The names of the files that a run may write, if it fits these models for comparison too.

    ``fits`` says whether the run makes new fits, and so writes their files.
    """
    of_each = [*_OF_GROSS, _FIT, _KEPT] if fits else _OF_GROSS
    names = [*of_each, *(f"{_FOLDERS[model]}/{name}" for model in compared for name in of_each)]
    names += [_DAMAGE] if request.outside.curves else []
    names += _OF_PLAN if request.question.plan else []
    names += [] if request.question.budget is None else _OF_BUDGET
    return names + (_OF_COVERS if request.covers else []) + ([_TABLE] if SECOND in compared else [])


def _work_out(capital: Capital) -> None:
    steps: dict[str, Callable[[], object]] = {"Checking the fit": lambda: capital.fit.checks}
    for side, tables in capital.positions.items():
        whose = f" {side}" if capital.covers else ""
        steps[f"The{whose} risk of each draw"] = lambda tables=tables: tables.risk  # type: ignore[misc]
        steps[f"The{whose} predictive risk"] = lambda tables=tables: tables.totals  # type: ignore[misc]
    steps["The Monte Carlo error"] = lambda: capital.totals
    steps["The allocation"] = lambda: capital.carriers
    if capital.covers:
        # These come from the same simulated periods, and the return periods need more.
        steps["The covers' prices"] = lambda: capital.prices
    if decision := capital.decision:
        steps["The underwriting result"] = lambda: decision.results
    steps["Return periods"] = lambda: capital.return_periods
    steps["The other tables"] = lambda: (capital.tables, capital.before_fall)
    for number, (title, step) in enumerate(steps.items(), 1):
        with progress(f"{title} ({number} of {len(steps)})", None, True):
            step()


def _write(capital: Capital, folder: Path, positions: pd.DataFrame | None) -> dict[str, str]:
    """Write the tables, the workbook and the report. Return the report's plots, for reuse."""
    from ..report.page import figures_of, write_page
    from ..report.workbook import write_workbook

    for name, table in capital.tables.items():
        write_csv(table, folder / f"{name}.csv")
    write_workbook(capital, folder / "results.xlsx")
    write_page(capital, folder / _PAGE, figures := figures_of(capital, positions))
    return figures


def _point_to_files(out: Path, request: Request) -> None:
    more = "" if request.details else "; --details prints them too"
    console.say(f"\nThe answer is complete: open {out / _PAGE}.", "bold")
    console.say(f"The tables are beside it, in results.xlsx and as CSV files{more}.")


def _explained(
    request: Request, capital: Capital, figures: dict[str, str], out: Path
) -> Explanation | None:
    """Add the drivers, the bad period and any waterfall to results that are already on disk.

    The result is that explanation, or None if it could not be worked out.
    """
    from ..report.page import write_page
    from ..report.workbook import write_workbook

    with _left_out_on_failure("The explanation"):
        with progress("Working out why", None, True):
            why = request.explanation(capital)
        if request.prints_why:
            console.show_why(why, capital.lead["predictive"])
        with staged(out) as folder:
            for name, table in why.tables.items():
                write_csv(table, folder / f"{name}.csv")
            write_workbook(capital, folder / "results.xlsx", why)
            write_page(capital, folder / _PAGE, figures, why=why)
        return why
    return None


class Models(NamedTuple):
    """The model to fit, and the paper's ``plain`` one to set beside it unless they are the same.

    With ``second_fit``, the paper's model is fitted again with a shared factor if its checks fail.
    """

    spec: Spec
    plain: Spec | None = None
    second_fit: bool = False


def models_of(events: Events, given: dict[str, Any], plain: bool, compared: bool) -> Models:
    """The models that a run will fit. ``given`` are the user's arguments for `specify`."""
    second_fit = compared and given["shared_factor"] is UNNAMED
    spec = (specify if plain else choose)(events, **given)
    if plain or not compared:
        return Models(spec, None, second_fit)
    papers = dict[str, Any](given, occurrences=False, shared_factor=False, drift=False, splice=None)
    # The user's priors are named for the chosen model, and may mean something else in this one.
    papers |= {"own_factors": None, "priors": None}
    papers |= {"severity": "auto"} if given["severity"] == "spliced" else {}
    try:
        other = specify(events, **papers)
    except ValueError as error:
        console.say(f"The paper's model is not fitted for comparison. {error}", "yellow")
        return Models(spec)
    is_same = other.options == spec.options and not spec.priors
    return Models(spec, None if is_same else other, second_fit)


@contextmanager
def _kept(fit: FitView, out: Path) -> Iterator[Path]:
    """Save the fit at once and yield its path, so that no later failure can lose it."""
    try:
        out.mkdir(exist_ok=True)
        with undisturbed():
            check_replaceable([path := out / _KEPT])
            fit.save(path)
            inherit_permissions(path, out / _FIT)
    except (OSError, ValueError) as error:
        cause = (
            f"Cannot write to {out} ({error.strerror})." if isinstance(error, OSError) else error
        )
        fit.save(path := Path(tempfile.mkdtemp(prefix="mpmrf-"), _FIT))
        raise ValueError(f"{cause} {_rescue(path)}") from None
    try:
        yield path
    except ValueError as error:
        raise type(error)(f"{error} {_rescue(path)}") from None
    except BaseException:
        if path.exists():
            console.say(_rescue(path), "yellow")
        raise


def _rescue(path: Path) -> str:
    command = command_line(["pymc-mpmrf", "risk", str(path), "--out", str(path.parent)])
    return f"The fit itself is kept in {path}. For its results, with any options, run {command}"


@contextmanager
def _left_out_on_failure(what: str = "That model") -> Iterator[None]:
    """Report an error in an optional part of the run, such as a comparison, and carry on."""
    try:
        yield
    except ValueError as error:
        console.say(f"{what} is left out. {error}", "yellow")


@dataclass
class _Run:
    """The settings that all the fits of one command share.

    ``made`` keeps each model's result, so that no model is fitted twice.
    """

    sampler: SamplerOptions
    seed: int
    command: str
    positions: pd.DataFrame | None
    warmed_up: Callable[[], object]
    made: dict[tuple[ModelOptions, bool], Capital] = field(default_factory=dict)

    def answer(
        self, spec: Spec, request: Request, out: Path, earlier: list[str], shown: bool
    ) -> tuple[Capital, dict[str, str]]:
        """Fit a model, and put its results in ``out`` in place of the ``earlier`` files."""
        from ..api.fitting import run

        known = self.made.get(model := (spec.options, bool(spec.priors)))
        fit = known.fit if known else Fit(run(spec, self.sampler, self.seed, True, self.command))
        with _kept(fit, out) as saved:
            capital = (
                known if known and not (known.covers or known.decision) else request.capital(fit)
            )
            self.made.setdefault(model, capital)
            _work_out(capital)
            if shown:
                console.show_capital(capital, request.details)
            # What the answer needs was compiled first. The rest is for the report.
            with progress("Compiling (only the first time)", None, True):
                self.warmed_up()
            with staged(out, earlier, {saved: _FIT}) as folder:
                return capital, _write(capital, folder, self.positions)

    def beside(
        self, spec: Spec, request: Request, out: Path, why: str, shown: bool
    ) -> Capital | None:
        """Fit a model for comparison, and write its gross results. Return None if that fails."""
        console.say(why, "dim")
        with _left_out_on_failure():
            return self.answer(spec, request.gross, out, _OF_FIT, shown and request.details)[0]
        return None


def fit_and_write(
    wanted: Models, sampler: SamplerOptions, seed: int, request: Request, out: Path, command: str
) -> None:
    request.check(wanted.spec)
    positions = request.positions(wanted.spec.tree)
    compared = [m for m, is_on in ((PLAIN, wanted.plain), (SECOND, wanted.second_fit)) if is_on]
    with reserved(out, _names_to_write(request, compared, fits=True)):
        with warm_up(wanted.spec.options) as warmed_up:
            run = _Run(sampler, seed, command, positions, warmed_up)
            main, figures = run.answer(wanted.spec, request, out, _OF_RUN, shown=True)
        _point_to_files(out, request)
        why = _explained(request, main, figures, out)
        _compare(_models(run, wanted, request, main, out), main, figures, why, request, out)


def _compare(
    models: dict[str, Capital],
    main: Capital,
    figures: dict[str, str],
    why: Explanation | None,
    request: Request,
    out: Path,
) -> None:
    """Add the other models' figures to the report of the ``main`` one, if there are any others."""
    from ..report.page import write_page

    if len(models) == 1:
        return
    table = comparison(models)
    if request.details:
        console.show_comparison(table, main)
    with staged(out) as folder:
        write_page(main, folder / _PAGE, figures, comparison=table, why=why)
        if SECOND in models:
            write_csv(table.assign(horizon=main.at.horizon), folder / _TABLE)


def _models(
    run: _Run, wanted: Models, request: Request, main: Capital, out: Path
) -> dict[str, Capital]:
    """Fit the models for comparison. Return their capital and the ``main`` answer's, by name."""
    plain, chosen = main, {}
    if wanted.plain is not None:
        why = (
            "Fitting a simpler model too, for comparison in the report. --no-comparison skips this."
        )
        found = run.beside(wanted.plain, request, out / _FOLDERS[PLAIN], why, shown=False)
        if found is None:
            return {CHOSEN: main}
        plain, chosen = found, {CHOSEN: main}
    spec = alternative(wanted.plain or wanted.spec, fitted_of(plain.fit).checks)
    if spec is None or not wanted.second_fit:
        return {PLAIN: plain} | chosen
    whose = "the simpler" if chosen else "this"
    why = f"The total varies more than {whose} model allows. Fitting a shared factor too."
    second = run.beside(spec, request, out / _FOLDERS[SECOND], why, shown=not chosen)
    return {PLAIN: plain} | ({} if second is None else {SECOND: second}) | chosen


def risk_of_file(path: Path, request: Request, out: Path | None) -> None:
    """Print the risk of a saved fit, and write its results to any ``out``.

    If that is the folder of the fit's own run, the models for comparison are worked out again too.
    """
    main = request.capital(load(path))
    if out is None:
        _work_out(main)
        console.show_capital(main, request.details)
        if request.prints_why:
            with _left_out_on_failure("The explanation"):
                console.show_why(request.explanation(main), main.lead["predictive"])
        if not request.details:
            console.say(
                "\n--details prints every table, and --out DIR writes them with the report."
            )
        return
    positions = request.positions(main.fit.tree)
    with reserved(out, _names_to_write(request, (), fits=False)):
        # The fit of a run that was cut short now gets the place that it would have had.
        is_kept = path.resolve() == (out / _KEPT).resolve()
        others = {} if is_kept else _fits_beside(main.fit, path, out)
        check_replaceable(out / name for name in _names_to_write(request, others, fits=False))
        _work_out(main)
        console.show_capital(main, request.details)
        # Only a new fit may take the place of an earlier one.
        earlier = [name for name in _OF_RUN if is_kept or not name.endswith(".nc")]
        with staged(out, earlier, {path: _FIT} if is_kept else {}) as folder:
            figures = _write(main, folder, positions)
        _point_to_files(out, request)
        why = _explained(request, main, figures, out)
        models = {} if PLAIN in others else {PLAIN: main}
        for model, fit in others.items():
            with _left_out_on_failure(), staged(out / _FOLDERS[model]) as folder:
                _work_out(capital := request.gross.capital(fit))
                _write(capital, folder, positions)
                models[model] = capital
        _compare(
            models | ({CHOSEN: main} if PLAIN in others else {}), main, figures, why, request, out
        )


def _fits_beside(fit: FitView, path: Path, out: Path) -> dict[str, Fit]:
    """The fits for comparison that the run of this ``fit`` left in ``out``, by their models."""
    if is_ours(out / _FIT) and not filecmp.cmp(path, out / _FIT, shallow=False):
        raise ValueError(
            f"{out} holds another run, whose fit is {out / _FIT}. The results of {path} would be "
            "taken for that fit's, so choose another --out."
        )
    files = {model: out / folder / _FIT for model, folder in _FOLDERS.items()}
    found = {model: load(file) for model, file in files.items() if is_ours(file)}
    # Some releases left an earlier run's comparisons in place.
    return {
        model: other
        for model, other in found.items()
        if other.settings.get("command") == fit.settings.get("command")
        and other.events.counts.equals(fit.events.counts)
    }
