"""The command line's options, in groups that several commands share.

A group is a function whose parameters are options, and which makes something of their values.
"""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..bayes.sampling.options import SamplerOptions

if TYPE_CHECKING:
    from ..data.events import Events
    from .request import Request

# The panels of --help, in their order. The first is Typer's own, and has the common options.
_PANELS = (
    _COMMON := None,
    _AT_RISK := "Which period is the capital for?",
    _DECISION := "Which line earns its capital, and which reinsurance should we buy?",
    _WHY := "Why this figure, and why did it move?",
    _OUTSIDE := "What is known beyond the record?",
    _UNSAID := "What does the file leave unsaid?",
    _EVENTS := "What is an event, and what is a period?",
    _READING := "Was the file misread?",
    _MODEL := "Which model? (What you leave out is chosen from the data.)",
    _SAMPLER := "How exact, and how long a wait?",
)
_BY_VERTEX = "one number, NAME=VALUE for each site or line, or a file"


def _option(
    panel: str | None, text: str, metavar: str | None = None, *names: str, **more: Any
) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, metavar=metavar, **more)


def _panel_number(parameter: inspect.Parameter) -> int:
    (option,) = getattr(parameter.annotation, "__metadata__", [None])
    return _PANELS.index(getattr(option, "rich_help_panel", None))


def grouped(**groups: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """A decorator that replaces each named parameter of a command by a group's options.

    The command gets the group with those values filled in, to call when it needs the result.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        members = {
            name: [
                p
                for p in inspect.signature(group).parameters.values()
                if p.kind is not p.POSITIONAL_ONLY
            ]
            for name, group in groups.items()
        }

        @functools.wraps(command)
        def run(**values: Any) -> None:
            filled = {
                name: functools.partial(groups[name], **{p.name: values[p.name] for p in member})
                for name, member in members.items()
            }
            command(**{name: (values | filled)[name] for name in parameters})

        parameters = inspect.signature(command).parameters
        # By name, since several groups may ask for the context.
        every = {
            p.name: p.replace(kind=p.KEYWORD_ONLY)
            for name, member in parameters.items()
            for p in members.get(name, [member])
        }
        ordered = sorted(every.values(), key=_panel_number)
        run.__signature__ = inspect.Signature(ordered)  # type: ignore[attr-defined]
        run.__annotations__ = {name: p.annotation for name, p in every.items()}
        return run

    return decorate


Out = Annotated[Path, typer.Option(help="The folder for the results.", metavar="DIR")]
Kappa = Annotated[
    list[float] | None,
    _option(
        _COMMON,
        "The level of the capital: 0.99 by default, or 0.995 for 1 in 200. May be repeated; "
        "the last is the headline.",
        "LEVEL",
    ),
]
Prob = Annotated[float, _option(_SAMPLER, "The probability that each band holds.")]
At = Annotated[
    list[str] | None, _option(_AT_RISK, "A covariate's value in the period at risk.", "NAME=VALUE")
]
AtExposure = Annotated[
    list[str] | None,
    _option(_AT_RISK, f"The exposure in the period at risk: {_BY_VERTEX}.", "VALUE"),
]
EarlierExposure = Annotated[
    list[str] | None,
    _option(_WHY, "The earlier fit's exposure at risk. By default its last on record.", "VALUE"),
]
Coordinates = Annotated[
    Path | None,
    _option(_UNSAID, "Each site's lon and lat, to draw the report's tree as a map.", "FILE"),
]
Covers = Annotated[
    Path | None,
    _option(_DECISION, "Reinsurance covers or quotes in TOML, for gross, ceded and net.", "FILE"),
]
Simulated = Annotated[
    int | None,
    _option(_SAMPLER, "The periods to simulate for each draw, where covers need that.", "COUNT"),
]
SeedOption = Annotated[
    int, typer.Option(help="The same seed gives the same answer.", min=0, rich_help_panel=_SAMPLER)
]
Details = Annotated[
    bool, _option(_COMMON, "Print every table, not only the answer.", None, "--details")
]
NoComparison = Annotated[
    bool, _option(_SAMPLER, "Fit no other model to set beside the answer.", None, "--no-comparison")
]
Origins = Annotated[int, _option(_COMMON, "How many of the last periods to forecast.", "COUNT")]
Level = Annotated[float, _option(_COMMON, "The level of the forecasts' VaR.", "LEVEL")]


def request_of(
    kappa: Kappa = None,
    prob: Prob = 0.9,
    horizon: Annotated[
        int, _option(_AT_RISK, "The number of periods to add up, such as 12 months.", "COUNT")
    ] = 1,
    at: At = None,
    at_exposure: AtExposure = None,
    coordinates: Coordinates = None,
    covers: Covers = None,
    simulated_periods: Simulated = None,
    distortion: Annotated[
        str | None,
        _option(
            _DECISION, "The covers' risk load: wang=0.25 by default; or ph, dual or tvar.", "KIND=P"
        ),
    ] = None,
    tolerance: Annotated[
        float | None,
        _option(
            _SAMPLER, "TVaR's relative error: 1e-4 by default, or 1e-3 for occurrences.", "ERROR"
        ),
    ] = None,
    plan: Annotated[
        Path | None,
        _option(
            _DECISION, "Next period's premium and expenses by line, for profit and returns.", "FILE"
        ),
    ] = None,
    budget: Annotated[
        float | None,
        _option(
            _DECISION,
            "Take the covers as quotes, and choose the best whose premiums, less the expected "
            "recoveries, are at most this.",
            "AMOUNT",
        ),
    ] = None,
    measure: Annotated[
        str | None,
        _option(
            _COMMON, "The measure of capital: VaR, or by default TVaR if it is stable.", "NAME"
        ),
    ] = None,
    event_table: Annotated[
        list[str] | None,
        _option(
            _OUTSIDE,
            "A catastrophe model's events to add, each with a yearly rate and a loss.",
            "[VERTEX=]FILE",
        ),
    ] = None,
    damage: Annotated[
        list[Path] | None,
        _option(
            _OUTSIDE,
            "Each site's curve from flow to money. Repeat it with another file, such as for a "
            "higher dike, to get the benefit of that change.",
            "FILE",
        ),
    ] = None,
    held: Annotated[
        float | None,
        _option(
            _WHY,
            "The capital that you hold, to get the chance that the total loss uses it up.",
            "AMOUNT",
        ),
    ] = None,
    drivers: Annotated[
        bool,
        _option(
            _WHY,
            "The capital without single claims and periods, and under other priors. This may take "
            "up to 20 more fits.",
            None,
            "--drivers",
        ),
    ] = False,
    earlier: Annotated[
        Path | None,
        _option(_WHY, "Last year's fit, for the steps from its figure to this one.", "FIT.nc"),
    ] = None,
    earlier_exposure: EarlierExposure = None,
    details: Details = False,
) -> "Request":
    from ..api.fit import load
    from ..decisions.plan import Plan
    from ..results.at_risk import Scenario
    from ..results.decision import Question
    from .cover_file import read_covers
    from .outside_files import read_outside
    from .request import Request
    from .values import assignments, distortion_of, per_vertex

    scenario = Scenario(
        per_vertex(at_exposure, "--at-exposure"), assignments(at or [], "--at"), horizon=horizon
    )
    terms = () if covers is None else read_covers(covers)
    levels, risk_load = tuple(kappa or [0.99]), distortion_of(distortion)
    of_covers = terms, simulated_periods, risk_load
    question = Question(None if plan is None else Plan.read(plan), budget, measure)
    return Request(
        levels,
        prob,
        scenario,
        coordinates,
        None,
        *of_covers,
        tolerance=tolerance,
        question=question,
        outside=read_outside(event_table or [], damage or []),
        held=held,
        earlier=None if earlier is None else load(earlier),
        earlier_exposure=per_vertex(earlier_exposure, "--earlier-exposure"),
        weighs_cases=drivers,
        details=details,
    )


def events_of(
    files: Annotated[
        list[Path],
        typer.Argument(
            help="Counts, daily values or claims: text, xlsx, Parquet or netCDF, packed or not.",
            metavar="FILE...",
        ),
    ],
    kind: Annotated[
        str | None,
        _option(
            _READING, "What the table holds: counts, daily, claims, or subdaily readings.", "KIND"
        ),
    ] = None,
    daily: Annotated[
        str | None,
        _option(_READING, "A day's value from its readings: sum, max, mean or running.", "RULE"),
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
    claim_column: Annotated[
        str | None, _option(_READING, "The column of claims' numbers, to add up payments.", "NAME")
    ] = None,
    repeats: Annotated[
        str | None,
        _option(
            _READING, "For rows that repeat: keep, drop, or last for each claim's last.", "RULE"
        ),
    ] = None,
    ignore: Annotated[
        list[str] | None, _option(_READING, "A column to ignore. May be repeated.", "NAME")
    ] = None,
    column: Annotated[
        list[str] | None, _option(_READING, "A column of values. May be repeated.", "NAME")
    ] = None,
    exclude: Annotated[
        list[str] | None, _option(_READING, "A site or line to leave out. May be repeated.", "NAME")
    ] = None,
    where: Annotated[
        list[str] | None,
        _option(_READING, "Keep only the rows with this value. May be repeated.", "COLUMN=VALUE"),
    ] = None,
    header_row: Annotated[
        int | None, _option(_READING, "The header's line, or 0 for none.", "LINE")
    ] = None,
    transpose: Annotated[
        bool, _option(_READING, "The periods are in columns.", None, "--transpose")
    ] = False,
    separator: Annotated[
        str | None,
        _option(_READING, "What separates the columns: one character, tab or space.", "MARK"),
    ] = None,
    date_format: Annotated[
        str | None, _option(_READING, "The format of the dates, such as %d/%m/%Y.", "FORMAT")
    ] = None,
    decimal: Annotated[str | None, _option(_READING, "The decimal mark.", "MARK")] = None,
    encoding: Annotated[
        str | None, _option(_READING, "The text's encoding, such as cp1250.", "NAME")
    ] = None,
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
        float | None,
        _option(_COMMON, "For daily values, each site's threshold as a quantile, such as 0.98."),
    ] = None,
    threshold: Annotated[
        list[str] | None,
        _option(_COMMON, f"Only amounts above this count as events: {_BY_VERTEX}.", "VALUE"),
    ] = None,
    gap: Annotated[
        int | None, _option(_EVENTS, "The quiet days that end a cluster; 1 by default.", "DAYS")
    ] = None,
    window: Annotated[
        str | None,
        _option(_EVENTS, "The days that one occurrence may span; auto by default.", "DAYS"),
    ] = None,
    period: Annotated[
        str | None,
        _option(_EVENTS, "The period: year (the default), water_year, quarter or month.", "NAME"),
    ] = None,
    season: Annotated[
        str | None, _option(_EVENTS, "The season's first and last month, such as 4-10.", "M-M")
    ] = None,
    max_missing: Annotated[
        float | None, _option(_EVENTS, "The share of a period that may be missing; 0.1 by default.")
    ] = None,
    start: Annotated[
        list[str] | None,
        _option(
            _UNSAID,
            "The first day of a record of claims, or its year if they have only years. "
            "VERTEX=DATE is for a line that opened late.",
            "DATE",
        ),
    ] = None,
    end: Annotated[
        list[str] | None,
        _option(
            _UNSAID,
            "The record's last day or year. VERTEX=DATE is for a line that closed before that, "
            "VERTEX=closed for one that closes with it, and VERTEX=open for one that goes on.",
            "DATE",
        ),
    ] = None,
    development: Annotated[
        list[str] | None,
        _option(
            _UNSAID,
            "The share of each period's claims that is reported so far, from the last period back, "
            "such as 0.2,0.6,0.9; or complete; or VERTEX=... for each line.",
            "SHARES",
        ),
    ] = None,
    negative: Annotated[
        str | None,
        _option(_UNSAID, "What to do with negative claims: error (the default) or drop.", "RULE"),
    ] = None,
    limit: Annotated[
        list[str] | None,
        _option(
            _COMMON,
            f"The most that one claim can cost: {_BY_VERTEX}.",
            "VALUE",
        ),
    ] = None,
    inflation: Annotated[
        str | None,
        _option(
            _UNSAID, "Yearly inflation, such as 0.03, or a file of periods and an index.", "VALUE"
        ),
    ] = None,
) -> "Events":
    from ..data.events import Events
    from .values import conditions, development_of, edge_of, inflation_of, per_vertex, threshold_of

    if season is not None and not re.fullmatch(r"\d+-\d+", season):
        raise ValueError(f"--season is its first and last month, such as 4-10; got {season!r}.")
    window = "auto" if window is None else window
    rules = {
        "quantile": quantile,
        "threshold": threshold_of(threshold),
        "gap": gap,
        "window": int(window) if re.fullmatch(r"\s*[+-]?\d+\s*", window) else window,
        "period": period and period.replace("-", "_"),
        "season": season and tuple(map(int, season.split("-"))),
        "max_missing": max_missing,
        "start": edge_of(start, "--start"),
        "end": edge_of(end, "--end"),
        "development": development_of(development),
        "negative": negative,
        "limit": per_vertex(limit, "--limit"),
        "inflation": inflation_of(inflation),
    }
    return Events.read(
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
        daily=daily,
        claim=claim_column,
        repeats=repeats,
        ignore=ignore or None,
        **{name: value for name, value in rules.items() if value is not None},
    )


def model_of(
    events: "Events",
    /,
    context: typer.Context,
    plain: Annotated[
        bool,
        _option(
            _MODEL,
            "Fit the paper's simpler model, and choose nothing from the data.",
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
        str,
        _option(
            _MODEL,
            "The amounts' law: auto, none, or one such as spliced, gpd or lognormal.",
            "NAME",
        ),
    ] = "auto",
    splice: Annotated[
        list[str] | None,
        _option(
            _MODEL,
            f"Where a spliced tail starts: {_BY_VERTEX}.",
            "VALUE",
        ),
    ] = None,
    pool_shape: Annotated[
        bool,
        _option(
            _MODEL,
            "Let the sites or lines inform each other's tails.",
            None,
            "--pool-shape/--no-pool-shape",
            show_default=False,
        ),
    ] = False,
    tree: Annotated[
        str | None,
        _option(
            _MODEL,
            "The tree of dependence: estimated, average, independent, or a file of edges.",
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
    own_factor: Annotated[
        list[str] | None,
        _option(_MODEL, "A line that varies more than the rest. May be repeated.", "NAME"),
    ] = None,
    no_own_factors: Annotated[
        bool, _option(_MODEL, "Give no line a factor of its own.", None, "--no-own-factors")
    ] = False,
    drift: Annotated[
        bool | None,
        _option(
            _MODEL,
            "Follow rates and amounts into the next period. Chosen for claims and counts.",
            None,
            "--drift/--no-drift",
        ),
    ] = None,
    exposure: Annotated[
        Path | None,
        _option(
            _UNSAID, "Past exposure, such as premium: periods, then one or each line's.", "FILE"
        ),
    ] = None,
    covariates: Annotated[
        Path | None,
        _option(_MODEL, "Drivers of the rates: periods, then a column for each.", "FILE"),
    ] = None,
    amount_covariates: Annotated[
        Path | None,
        _option(_MODEL, "Drivers of the amounts: periods, then a column for each.", "FILE"),
    ] = None,
    attritional: Annotated[
        Path | None,
        _option(
            _DECISION, "The small claims' totals: periods, then a column for each line.", "FILE"
        ),
    ] = None,
    evidence: Annotated[
        Path | None,
        _option(_OUTSIDE, "Experts' return levels: vertex, period, lower and upper.", "FILE"),
    ] = None,
    priors: Annotated[
        Path | None, _option(_MODEL, "Priors in TOML, in place of the defaults.", "FILE")
    ] = None,
    trend: Annotated[
        bool,
        _option(_MODEL, "Fit a straight trend in the rates in place of drift.", None, "--trend"),
    ] = False,
    empty_periods: Annotated[
        str | None,
        _option(
            _UNSAID, "What a period with no event among busy ones is: missing or zero.", "RULE"
        ),
    ] = None,
) -> tuple[dict[str, Any], bool]:
    """The arguments for `specify` that the model's options give, and whether --plain was given."""
    from ..bayes.options import UNNAMED
    from ..tables.reader import read_labelled
    from .outside_files import read_evidence
    from .toml_files import read_priors
    from .values import model_inputs, per_vertex

    switches = {
        "pool_shape": pool_shape,
        "occurrences": occurrences,
        "shared_factor": shared_factor,
        "drift": drift,
    }
    if own_factor and no_own_factors:
        raise ValueError("--own-factor and --no-own-factors contradict each other; give one.")
    labels = {str(vertex): vertex for vertex in events.counts.columns}
    volatile = [labels.get(name, name) for name in own_factor or ()]
    given = model_inputs(events, tree, exposure, covariates, trend) | {
        "severity": None if severity == "none" else severity,
        "splice": per_vertex(splice, "--splice"),
        "priors": priors and read_priors(priors),
        "amount_covariates": amount_covariates and read_labelled(amount_covariates, periods=True),
        "attritional": attritional and read_labelled(attritional, periods=True, money=True),
        "evidence": evidence and read_evidence(evidence, events.counts.columns),
        "empty_periods": empty_periods,
        "own_factors": volatile if volatile or no_own_factors else None,
        **{name: on if _is_named(context, name) else UNNAMED for name, on in switches.items()},
    }
    return given | ({"drift": False} if trend and drift is None else {}), plain


def _is_named(context: typer.Context, name: str) -> bool:
    return getattr(context.get_parameter_source(name), "name", "DEFAULT") != "DEFAULT"


def sampler_of(
    usual: SamplerOptions,
    /,
    context: typer.Context,
    draws: Annotated[
        int,
        _option(
            _SAMPLER,
            "Draws in each chain. Without this or --chains, fit starts with fewer, and goes on "
            "until the chains agree.",
        ),
    ] = SamplerOptions.draws,
    tune: Annotated[
        int, _option(_SAMPLER, "Tuning steps in each chain; 150 where fit chooses its draws.")
    ] = SamplerOptions.tune,
    chains: Annotated[int, _option(_SAMPLER, "The number of chains.")] = SamplerOptions.chains,
    target_accept: Annotated[
        float, _option(_SAMPLER, "The sampler's rate of acceptance. Raise it if draws diverge.")
    ] = SamplerOptions.target_accept,
) -> SamplerOptions:
    """The sampler's settings: the ``usual`` ones, unless the command names --draws or --chains."""
    if _is_named(context, "draws") or _is_named(context, "chains"):
        return SamplerOptions(draws, tune, chains, target_accept)
    tune = tune if _is_named(context, "tune") else usual.tune
    return replace(usual, tune=tune, target_accept=target_accept)
