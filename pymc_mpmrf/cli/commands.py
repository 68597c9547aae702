"""The command line. It imports the rest of the package only once a command runs."""

import gc
import io
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import __version__
from ..bayes.sampling.options import UNTIL_SETTLED, SamplerOptions
from ..core.messages import command_line
from .options import (
    AtExposure,
    Details,
    EarlierExposure,
    Kappa,
    Level,
    NoComparison,
    Origins,
    Out,
    Prob,
    SeedOption,
    events_of,
    grouped,
    model_of,
    request_of,
    sampler_of,
)
from .signals import STOPS, exit_on_stops

#: A group of options with their values filled in.
Group = Callable[..., Any]

app = typer.Typer(
    help="Portfolio capital and its allocation, with credible bands.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"pymc-mpmrf {__version__}")
        raise typer.Exit


def _command() -> str:
    """The command that is running, as the report repeats it."""
    return command_line(["pymc-mpmrf", *sys.argv[1:]])


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    out: Out = Path("mpmrf-demo"),
    kappa: Kappa = None,
    prob: Prob = 0.9,
    seed: SeedOption = 1,
    details: Details = False,
    plain: Annotated[
        bool, typer.Option("--plain", help="The paper's model, on its own data and with no cover.")
    ] = False,
) -> None:
    """Fit simulated storms at five rain gauges, price a layer, and show the truth beside it all."""
    from .demo import demo

    demo(request_of(kappa, prob, details=details), out, seed, plain)


@app.command()
@grouped(read=events_of, model=model_of, sampler=sampler_of, asked=request_of)
def fit(
    *,
    read: Group,
    out: Out = Path("mpmrf-results"),
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what is read, test the assumptions, and stop.")
    ] = False,
    no_comparison: NoComparison = False,
    model: Group,
    sampler: Group,
    seed: SeedOption = 1,
    asked: Group,
) -> None:
    """Fit your data, and give the capital, who carries it, a report and the tables."""
    from ..data.empty_periods import with_empty_periods_as
    from ..data.events import record_of
    from ..report import console
    from . import job

    request, events = asked(), read()
    console.show_events(events)
    given, plain = model(events)
    if dry_run:
        console.show_assumptions(events)
        with_empty_periods_as(record_of(events), given["empty_periods"], given["exposure"])
        return
    models = job.models_of(events, given, plain, compared=not no_comparison)
    job.fit_and_write(models, sampler(UNTIL_SETTLED), seed, request, out, _command())


@app.command()
@grouped(asked=request_of)
def risk(
    file: Annotated[Path, typer.Argument(help="A saved fit.", metavar="FIT.nc")],
    *,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the tables and the report.", metavar="DIR")
    ] = None,
    asked: Group,
) -> None:
    """Ask a saved fit another question, such as which quotes to buy, without fitting again."""
    from . import job

    job.risk_of_file(file, replace(asked(), command=_command()), out)


@app.command()
def change(
    old: Annotated[Path, typer.Argument(help="Last year's saved fit.", metavar="OLD.nc")],
    new: Annotated[Path, typer.Argument(help="This year's saved fit.", metavar="NEW.nc")],
    out: Annotated[
        Path | None, typer.Option(help="A folder for change.csv and change.png.", metavar="DIR")
    ] = None,
    kappa: Annotated[float, typer.Option(help="The level of the capital.", metavar="LEVEL")] = 0.99,
    measure: Annotated[
        str | None,
        typer.Option(help="VaR or TVaR. By default, that of the new fit.", metavar="NAME"),
    ] = None,
    at_exposure: AtExposure = None,
    earlier_exposure: EarlierExposure = None,
) -> None:
    """Show the steps from one fit's capital to another's."""
    from . import comparing
    from .values import per_vertex

    exposures = (
        per_vertex(earlier_exposure, "--earlier-exposure"),
        per_vertex(at_exposure, "--at-exposure"),
    )
    comparing.change(old, new, kappa, measure, exposures, out)


@app.command()
@grouped(read=events_of, model=model_of, sampler=sampler_of)
def backtest(
    *,
    read: Group,
    out: Out = Path("mpmrf-backtest"),
    model: Group,
    sampler: Group,
    seed: SeedOption = 1,
    origins: Origins = 5,
    kappa: Level = 0.99,
    prob: Prob = 0.9,
) -> None:
    """Forecast each of the last periods from those before it, and show how the forecasts did."""
    from ..report import console
    from . import comparing

    console.show_events(events := read())
    given, plain = model(events)
    options = {"origins": origins, "kappa": kappa, "prob": prob, "random_seed": seed}
    comparing.backtest(
        events, given | options | sampler(SamplerOptions()).keywords() | {"auto": not plain}, out
    )


def main() -> None:
    """Run the command line, with short messages in place of tracebacks."""
    shown: set[str] = set()

    def first_time_only(message: object, *_: object, **__: object) -> str:
        text = "" if str(message) in shown else f"Warning: {message}\n"
        shown.add(str(message))
        return text

    warnings.formatwarning = first_time_only
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not stop the work.
        sys.stdout.reconfigure(errors="backslashreplace")
    # The libraries' imports set off many collections. Skipping the last, by gc.freeze, would save
    # more, but HDF5 then crashes at exit on any file that is left open.
    gc.set_threshold(20_000)
    exit_on_stops()
    try:
        app()
    except (ValueError, OSError) as error:
        named = isinstance(error, OSError) and error.filename
        sys.exit(f"Error: {error.filename}: {error.strerror}." if named else f"Error: {error}")  # type: ignore[union-attr]
    except SystemExit as stop:
        # Typer turns Ctrl-C into the status that a shell would give.
        if stop.code in [128 + number for number in STOPS]:
            print("Interrupted. Whatever was finished is kept.", file=sys.stderr)
        raise
