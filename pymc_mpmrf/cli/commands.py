"""The command line. It imports the rest of the package only once a command runs."""

import gc
import io
import re
import shlex
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import __version__
from ..bayes.sampler_options import SamplerOptions

if TYPE_CHECKING:
    from .request import Request

app = typer.Typer(
    help="Portfolio capital and its allocation, with credible bands.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_READING, _EVENTS, _MODEL, _SAMPLER, _RISK = "Reading", "Events", "Model", "Sampler", "Risk"


def _option(panel: str, text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, metavar=metavar)


Out = Annotated[Path, typer.Option(help="The folder for the results.", metavar="DIR")]
Kappa = Annotated[
    list[float] | None,
    _option(_RISK, "A level; 0.99 by default. May be repeated; the last is the headline.", "LEVEL"),
]
Prob = Annotated[float, _option(_RISK, "The probability that a band holds.")]
At = Annotated[
    list[str] | None, _option(_RISK, "A covariate's value in the period at risk.", "NAME=VALUE")
]
AtExposure = Annotated[
    list[str] | None,
    _option(_RISK, "That period's exposure: a number, VERTEX=VALUE for each, or a file.", "VALUE"),
]
Coordinates = Annotated[
    Path | None, _option(_RISK, "Vertices with lon and lat, to draw the tree as a map.", "FILE")
]
Covers = Annotated[
    Path | None, _option(_RISK, "Reinsurance in TOML, to show gross, ceded and net.", "FILE")
]
Simulated = Annotated[
    int | None, _option(_RISK, "The periods of each draw, where covers must be simulated.", "COUNT")
]
SeedOption = Annotated[
    int, typer.Option(help="The same seed gives the same answer.", min=0, rich_help_panel=_SAMPLER)
]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"pymc-mpmrf {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def _request(
    kappa: list[float] | None,
    prob: float,
    at: list[str] | None = None,
    at_exposure: list[str] | None = None,
    coordinates: Path | None = None,
    covers: Path | None = None,
    periods: int | None = None,
) -> "Request":
    from ..results.capital import Scenario
    from .cover_file import read_covers
    from .request import Request
    from .values import assignments, per_vertex

    scenario = Scenario(per_vertex(at_exposure, "--at-exposure"), assignments(at or [], "--at"))
    terms = () if covers is None else read_covers(covers)
    return Request(
        tuple(kappa or [0.99]), prob, scenario, coordinates, covers=terms, periods=periods
    )


@app.command()
def demo(
    out: Out = Path("mpmrf-demo"), kappa: Kappa = None, prob: Prob = 0.9, seed: SeedOption = 1
) -> None:
    """Fit 43 simulated years at ten rain gauges, and show the bands beside the truth."""
    from . import job

    job.demo(_request(kappa, prob), out, seed)


@app.command()
def fit(
    context: typer.Context,
    files: Annotated[
        list[Path],
        typer.Argument(
            help="Counts, daily values or claims: text, xlsx, Parquet or netCDF, packed or not.",
            metavar="FILE...",
        ),
    ],
    out: Out = Path("mpmrf-results"),
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what is read, test the assumptions, and stop.")
    ] = False,
    kind: Annotated[
        str | None,
        _option(_READING, "counts, daily, claims, or subdaily to add readings up by day.", "KIND"),
    ] = None,
    date_column: Annotated[
        str | None,
        _option(_READING, "The column of dates or periods; or YEAR,MONTH,DAY; or none.", "NAME"),
    ] = None,
    vertex_column: Annotated[
        str | None, _option(_READING, "The column that names the site or line, or none.", "NAME")
    ] = None,
    occurrence_column: Annotated[
        str | None, _option(_READING, "The column that names each claim's event.", "NAME")
    ] = None,
    column: Annotated[
        list[str] | None, _option(_READING, "A column of values. May be repeated.", "NAME")
    ] = None,
    exclude: Annotated[
        list[str] | None, _option(_READING, "A site or line to leave out. May be repeated.", "NAME")
    ] = None,
    where: Annotated[
        list[str] | None, _option(_READING, "Keep only such rows. May be repeated.", "COLUMN=VALUE")
    ] = None,
    header_row: Annotated[
        int | None, _option(_READING, "The header's line, or 0 for none.", "LINE")
    ] = None,
    transpose: Annotated[
        bool, _option(_READING, "The periods are in columns.", None, "--transpose")
    ] = False,
    separator: Annotated[
        str | None, _option(_READING, "One character, tab or space.", "MARK")
    ] = None,
    date_format: Annotated[str | None, _option(_READING, "Such as %d/%m/%Y.", "FORMAT")] = None,
    decimal: Annotated[str | None, _option(_READING, "The decimal mark.", "MARK")] = None,
    encoding: Annotated[str | None, _option(_READING, "Such as cp1250.", "NAME")] = None,
    sheet: Annotated[
        str | None, _option(_READING, "A workbook's sheet, or a zip's files.", "NAME")
    ] = None,
    missing: Annotated[
        list[str] | None,
        _option(_READING, "A missing-value code, or none. May be repeated.", "CODE"),
    ] = None,
    zero: Annotated[
        list[str] | None, _option(_READING, "A word that means 0. May be repeated.", "WORD")
    ] = None,
    quantile: Annotated[
        float | None, _option(_EVENTS, "Each site's threshold as a quantile, such as 0.98.")
    ] = None,
    threshold: Annotated[
        list[str] | None, _option(_EVENTS, "A number, VERTEX=VALUE for each, or a file.", "VALUE")
    ] = None,
    gap: Annotated[
        int | None, _option(_EVENTS, "The quiet days that end a cluster; 1 by default.", "DAYS")
    ] = None,
    window: Annotated[
        int | None, _option(_EVENTS, "The days that one occurrence may span; 2 by default.", "DAYS")
    ] = None,
    period: Annotated[
        str | None, _option(_EVENTS, "year (the default), water_year, quarter or month.", "NAME")
    ] = None,
    season: Annotated[
        str | None, _option(_EVENTS, "The first and last month, such as 4-10.", "M-M")
    ] = None,
    max_missing: Annotated[
        float | None, _option(_EVENTS, "The share of a period that may be missing; 0.1 by default.")
    ] = None,
    start: Annotated[
        str | None,
        _option(
            _EVENTS,
            "The first day of a record of claims; its year if they have only years.",
            "DATE",
        ),
    ] = None,
    end: Annotated[str | None, _option(_EVENTS, "Its last day, or its last year.", "DATE")] = None,
    negative: Annotated[
        str | None, _option(_EVENTS, "error (the default) or drop, for negative claims.", "RULE")
    ] = None,
    limit: Annotated[
        list[str] | None,
        _option(
            _EVENTS,
            "The most that a claim can cost: a number, VERTEX=VALUE for each, or a file.",
            "VALUE",
        ),
    ] = None,
    inflation: Annotated[
        str | None,
        _option(_EVENTS, "A yearly rate such as 0.03, or a file of periods and an index.", "VALUE"),
    ] = None,
    plain: Annotated[
        bool,
        _option(
            _MODEL,
            "The paper's model. Otherwise the options that you leave out are chosen.",
            None,
            "--plain",
        ),
    ] = False,
    occurrences: Annotated[
        bool | None,
        _option(
            _MODEL,
            "Fit the storms or fires, not only their counts.",
            None,
            "--occurrences/--no-occurrences",
        ),
    ] = None,
    severity: Annotated[
        str, _option(_MODEL, "auto, none, or a family such as spliced, gpd or lognormal.", "NAME")
    ] = "auto",
    splice: Annotated[
        list[str] | None,
        _option(
            _MODEL,
            "Where a spliced tail starts: a number, VERTEX=VALUE for each, or a file.",
            "VALUE",
        ),
    ] = None,
    pool_shape: Annotated[
        bool,
        _option(
            _MODEL,
            "Pool the severity's shape across vertices.",
            None,
            "--pool-shape/--no-pool-shape",
        ),
    ] = False,
    tree: Annotated[
        str | None,
        _option(
            _MODEL,
            "estimated, average, independent, or a file of edges with a header.",
            "TREE",
            "--tree",
        ),
    ] = None,
    shared_factor: Annotated[
        bool | None,
        _option(
            _MODEL,
            "Let all of a period's rates rise and fall together.",
            None,
            "--shared-factor/--no-shared-factor",
        ),
    ] = None,
    exposure: Annotated[
        Path | None, _option(_MODEL, "Periods, then one column or one per vertex.", "FILE")
    ] = None,
    covariates: Annotated[
        Path | None, _option(_MODEL, "Periods, then a column per covariate.", "FILE")
    ] = None,
    trend: Annotated[
        bool, _option(_MODEL, "Fit a trend, and give the next period's risk.", None, "--trend")
    ] = False,
    draws: Annotated[int, _option(_SAMPLER, "Draws in each chain.")] = SamplerOptions.draws,
    tune: Annotated[int, _option(_SAMPLER, "Tuning steps in each chain.")] = SamplerOptions.tune,
    chains: Annotated[int, _option(_SAMPLER, "The number of chains.")] = SamplerOptions.chains,
    target_accept: Annotated[
        float, _option(_SAMPLER, "Raise it against divergences.")
    ] = SamplerOptions.target_accept,
    seed: SeedOption = 1,
    kappa: Kappa = None,
    prob: Prob = 0.9,
    at: At = None,
    at_exposure: AtExposure = None,
    coordinates: Coordinates = None,
    covers: Covers = None,
    simulated_periods: Simulated = None,
) -> None:
    """Fit your data, and write fit.nc, report.html, and the tables as CSV and as results.xlsx."""
    from ..bayes.options import UNNAMED
    from ..data.events import Events
    from ..report import console
    from . import job
    from .values import conditions, inflation_of, model_inputs, per_vertex

    request = _request(kappa, prob, at, at_exposure, coordinates, covers, simulated_periods)
    if season is not None and not re.fullmatch(r"\d+-\d+", season):
        raise ValueError(f"--season is its first and last month, such as 4-10; got {season!r}.")
    rules = {
        "quantile": quantile,
        "threshold": per_vertex(threshold, "--threshold"),
        "gap": gap,
        "window": window,
        "period": period and period.replace("-", "_"),
        "season": season and tuple(map(int, season.split("-"))),
        "max_missing": max_missing,
        "start": start,
        "end": end,
        "negative": negative,
        "limit": per_vertex(limit, "--limit"),
        "inflation": inflation_of(inflation),
    }
    events = Events.read(
        files,
        kind=kind,
        date=date_column,
        vertex=vertex_column,
        columns=column or None,
        occurrence=occurrence_column,
        exclude=exclude or (),
        where=conditions(where),
        header=header_row,
        transpose=transpose,
        separator=separator,
        date_format=date_format,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        missing=missing or None,
        zero=zero or None,
        **{name: value for name, value in rules.items() if value is not None},
    )
    console.show_events(events)
    if dry_run:
        return console.show_assumptions(events)
    switches = {
        "pool_shape": pool_shape,
        "occurrences": occurrences,
        "shared_factor": shared_factor,
    }
    given = model_inputs(events, tree, exposure, covariates, trend) | {
        "severity": None if severity == "none" else severity,
        "splice": per_vertex(splice, "--splice"),
        "priors": None,
        **{name: on if _is_named(context, name) else UNNAMED for name, on in switches.items()},
    }
    sampler = SamplerOptions(draws, tune, chains, target_accept)
    command = shlex.join(["pymc-mpmrf", *sys.argv[1:]])
    job.fit_and_write(job.plan_of(events, given, plain), sampler, seed, request, out, command)


def _is_named(context: typer.Context, name: str) -> bool:
    return getattr(context.get_parameter_source(name), "name", "DEFAULT") != "DEFAULT"


@app.command()
def risk(
    file: Annotated[Path, typer.Argument(help="A saved fit.", metavar="FIT.nc")],
    out: Annotated[
        Path | None, typer.Option(help="A folder for the tables and the report.", metavar="DIR")
    ] = None,
    kappa: Kappa = None,
    prob: Prob = 0.9,
    at: At = None,
    at_exposure: AtExposure = None,
    coordinates: Coordinates = None,
    covers: Covers = None,
    simulated_periods: Simulated = None,
) -> None:
    """Work out the risk of a saved fit, at any level."""
    from . import job

    job.risk_of_file(
        file, _request(kappa, prob, at, at_exposure, coordinates, covers, simulated_periods), out
    )


def main() -> None:
    """Run the command line, with short messages in place of tracebacks."""
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not stop the work.
        sys.stdout.reconfigure(errors="backslashreplace")
    # The libraries' imports set off many collections. Skipping the last, by gc.freeze, would save
    # more, but HDF5 then crashes at exit on any file that is left open.
    gc.set_threshold(20_000)
    try:
        app()
    except (ValueError, OSError) as error:
        named = isinstance(error, OSError) and error.filename
        sys.exit(f"Error: {error.filename}: {error.strerror}." if named else f"Error: {error}")  # type: ignore[union-attr]
    except SystemExit as stop:
        # Typer turns Ctrl-C into this status.
        if stop.code == 130:
            print("Interrupted. Earlier results are untouched.", file=sys.stderr)
        raise
