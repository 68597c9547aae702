"""Event counts and amounts, ready to fit."""

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import astuple, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from ..core.arrays import Seed
from ..core.labels import EVENT_TABLE, Axis, Values, label_index
from ..core.messages import listing, one_of, plain
from ..frequency.counts import count_array
from ..tables.options import Stated
from ..tables.reader import read_files
from ..tables.screening import as_numbers
from . import assumptions
from .claim_record import Terms, claim_record
from .claims import Layout, claim_rows
from .empty_periods import empty_period_notes
from .from_files import from_table, lacking
from .inflation import Inflation
from .lags import bands_of, window_for
from .limits import amounts_in
from .occurrences import by_window
from .peaks import clean_daily, peaks_over_threshold, site_values, thresholds_of
from .periods import Calendar, recorded_season
from .record import Record, Source
from .recording import Development
from .refunds import without_refunds
from .spans import are_years
from .stray_dates import stray_day_notes


class Events:
    """How many events each vertex had in each period, and how large they were.

    Usually made by `from_daily`, `from_claims` or `read`. Print one to see what was understood.

    Parameters
    ----------
    counts : pandas.DataFrame
        A (period, vertex) table, with NaN for missing.
    amounts : pandas.DataFrame, optional
        A row per event, with the columns "vertex" and "amount", and "date", "period" and
        "occurrence" if known. Events with the same occurrence are of one storm or one fire.
    thresholds : float, or one for each vertex, optional
        The level that amounts exceed.

    Attributes
    ----------
    counts : pandas.DataFrame
        As above.
    amounts : pandas.DataFrame or None
        As above. For daily data, ``amounts["days"]`` is each cluster's number of exceedances.
        Where claims were added up by event, ``amounts["summed_claims"]`` is their number.
    thresholds : pandas.Series or None
        By vertex; the lowest, where they change with the period.
    limits : pandas.Series or None
        The most that a claim can cost at each vertex. ``amounts["censored"]`` then marks the claims
        that reached it.
    daily : pandas.DataFrame or None
        The cleaned daily values, if the events came from such.
    notes : tuple of str
        Whatever was left out, or read in a way that you should know about.

    Examples
    --------
    >>> import pandas as pd
    >>> import pymc_mpmrf as mp
    >>> counts = pd.DataFrame({"a": [2, 0], "b": [0, 1]}, [2020, 2021])
    >>> amounts = pd.DataFrame({"vertex": ["a", "a", "b"], "amount": [31, 45, 38]})
    >>> mp.Events(counts, amounts, thresholds=30).thresholds.to_dict()
    {'a': 30.0, 'b': 30.0}
    """

    def __init__(
        self,
        counts: pd.DataFrame,
        amounts: pd.DataFrame | None = None,
        *,
        thresholds: Values | None = None,
    ) -> None:
        if not isinstance(counts, pd.DataFrame):
            raise TypeError(
                "counts must be a DataFrame with a row per period, a column per vertex."
            )
        vertices = label_index(counts.columns)
        values = count_array(counts, Axis.of("vertex", list(vertices)))
        values = values if np.isnan(values).any() else values.astype("int64")
        self.counts = pd.DataFrame(values, counts.index, vertices)
        self.thresholds = (
            None if thresholds is None else site_values(thresholds, vertices, "thresholds")
        )
        self.amounts = None if amounts is None else self._checked(amounts)
        self.limits: pd.Series | None = None
        self.daily: pd.DataFrame | None = None
        self.notes: tuple[str, ...] = ()
        self._source = Source()
        self._developed: pd.DataFrame | None = None
        self._floors: pd.DataFrame | None = None

    def _checked(self, amounts: pd.DataFrame) -> pd.DataFrame:
        if absent := {"vertex", "amount"} - set(amounts):
            raise ValueError(f"amounts needs the column {listing(sorted(absent))}.")
        amounts = amounts.assign(amount=as_numbers(amounts[["amount"]])["amount"].to_numpy())
        axis = Axis.of("vertex", list(self.counts.columns))
        codes, labels = pd.factorize(amounts["vertex"], use_na_sentinel=False)
        columns = np.array([axis.place(label, "amounts") for label in labels], dtype=int)[codes]
        floor = np.zeros(len(axis)) if self.thresholds is None else self.thresholds.to_numpy()
        if len(wrong := amounts[amounts["amount"].to_numpy() <= floor[columns]]):
            raise ValueError(
                f"amounts has {wrong['amount'].iloc[0]:g} for {wrong['vertex'].iloc[0]!r} in row "
                f"{plain(wrong.index[0])!r}. An event's amount is above its threshold, or above 0."
            )
        vertices = self.counts.columns.to_numpy(dtype=object)[columns]
        return amounts.reset_index(drop=True).assign(vertex=pd.Series(vertices, dtype=object))

    @classmethod
    def from_daily(
        cls,
        daily: pd.DataFrame,
        *,
        quantile: Values | None = None,
        threshold: Values | None = None,
        gap: int = 1,
        window: int | str = 2,
        period: str = "year",
        season: tuple[int, int] | None = None,
        max_missing: float = 0.1,
        missing: Iterable[float | str] | None = None,
    ) -> "Events":
        """Events from daily values: the peaks that are strictly over a threshold.

        Parameters
        ----------
        daily : pandas.DataFrame
            A table with a date index and a column per site. Values below the threshold may have
            any sign.
        quantile, threshold : float, or one for each site
            Give one of the two. The quantile is of all observed days in season.
        gap : int
            A cluster ends after this many days at or below the threshold, or at a missing day.
            Only its peak is kept. With 0 every exceedance is an event.
        window : int or "auto"
            Peaks less than this many days after the first are one occurrence, one for each site.
            "auto" chooses it from the lags between the sites' peaks, which a river needs.
        period : {"year", "water_year", "quarter", "month"}
            A water year runs from October to September.
        season : tuple of int, optional
            The first and last month to use, such as (11, 3). By default all that the record has.
        max_missing : float
            A site's count is missing in a period with more than this share of days absent or empty.
        missing : list of float or str, optional
            Missing-value codes besides the customary ones. With "none", 9999 is an amount.

        Returns
        -------
        Events

        Examples
        --------
        >>> import pandas as pd
        >>> import pymc_mpmrf as mp
        >>> rain = pd.DataFrame({"a": 0.0}, pd.date_range("2020-01-01", "2021-12-31"))
        >>> rain.loc["2020-03-01":"2020-03-02", "a"] = [31.0, 45.0]
        >>> events = mp.Events.from_daily(rain, threshold=30)
        >>> events.counts["a"].tolist(), events.amounts["amount"].tolist()
        ([1, 0], [45.0])
        """
        notes: list[str] = []
        table = clean_daily(daily, missing, notes)
        if season is None and (season := recorded_season(table.index)):
            notes.append(
                f"The record has only months {season[0]} to {season[1]}, taken as the season."
            )
        calendar = Calendar.of(period, season)
        table = table[calendar.covers(table.index)]
        if table.empty:
            raise ValueError(f"No value falls in the season {season}; check its months.")
        notes += stray_day_notes(table.index)
        levels = thresholds_of(table, quantile, threshold)
        counts, amounts = peaks_over_threshold(table, levels, calendar, gap, max_missing)
        if is_chosen := isinstance(window, str):
            one_of("window, unless it is a number of days,", window, ("auto",))
            window = window_for(bands_of(table, amounts))
        amounts["occurrence"] = by_window(amounts, window)
        events = cls(counts, amounts, thresholds=levels.fillna(0))
        source = Source("daily", str(calendar), int(gap), (), astuple(calendar), int(window))
        return events._from(replace(source, window_is_chosen=is_chosen), notes, table)

    @classmethod
    def from_claims(
        cls,
        claims: pd.DataFrame,
        *,
        date: Hashable = "date",
        vertex: Hashable | None = None,
        amount: Hashable | None = None,
        columns: Iterable[Hashable] | None = None,
        occurrence: Hashable | None = None,
        period: str = "year",
        season: tuple[int, int] | None = None,
        threshold: Values | None = None,
        limit: Values | None = None,
        inflation: Inflation | None = None,
        development: Development | None = None,
        start: Any = None,
        end: Any = None,
        negative: str = "error",
        max_missing: float = 0.1,
        missing: Iterable[float | str] | None = None,
    ) -> "Events":
        """Events from a table of claims. An amount of 0 is not an event.

        Parameters
        ----------
        claims : pandas.DataFrame
            A row per claim. A table from `Portfolio.simulate_events` needs no column named.
        date : label
            The column of dates; or of years, which may be numbered from 1.
        vertex, amount : label, optional
            For a long table, the columns of lines and of amounts.
        columns : list of labels, optional
            For a wide table, a column per coverage. By default all but one that totals the rest.
        occurrence : label, optional
            The column that names each claim's event. Its claims at one vertex are added up. Without
            it, a wide table's rows are the occurrences, and a long table has none.
        period : str
            As in `from_daily`.
        season : tuple of int, optional
            As in `from_daily`.
        threshold : float, or one for each vertex or period, optional
            Count only amounts strictly above this. A dict is matched by label. A list follows the
            columns, or a long table's lines in sorted order; so too for ``limit``. If it changed,
            give a (period, vertex) DataFrame, or a Series by period. The figures are then of claims
            above the lowest.
        limit : float, or one for each vertex, optional
            The most that a claim can cost, now as in the record, with inf for none. Amounts that
            reach it are censored, and the portfolio is capped there.
        inflation : float, dict or pandas.Series, optional
            A yearly rate, which brings amounts to the period after the record's last; or an index
            of prices by period, which brings them to its own last. The threshold rises with them.
        development : list of float or "complete", or a dict of these by vertex, optional
            The share of a period's claims that the table has: for the record's last period, the one
            before it, and so on. Earlier ones are complete. Without it, a fit asks about a record
            that falls at its end.
        start, end : date or int, or a dict of these by vertex, optional
            The first and last day of the record; or its years, if the claims have only years. By
            default whole periods, unless the claims clearly begin or end inside one. A dict names
            the lines that opened late or closed early. A closed one has no losses in later periods.
            A line's end may also be "closed", if it closes as the record ends, or "open".
        negative : {"error", "drop"}
            Whether a negative amount is refused, or left out with any claim that it cancels.
        max_missing : float
            As in `from_daily`.
        missing : list of float or str, optional
            As in `from_daily`.

        Returns
        -------
        Events

        Examples
        --------
        >>> import pandas as pd
        >>> import pymc_mpmrf as mp
        >>> claims = pd.DataFrame(
        ...     {"year": [2020, 2020, 2021], "line": ["home", "motor", "home"], "paid": [9, 4, 7]}
        ... )
        >>> mp.Events.from_claims(claims, date="year", vertex="line", amount="paid").counts.values
        array([[1, 1],
               [1, 0]])
        """
        one_of("negative", negative, ("error", "drop"))
        notes: list[str] = []
        calendar, names = Calendar.of(period, season), None if columns is None else list(columns)
        if date == "date" and set(getattr(claims, "columns", ())) == set(EVENT_TABLE):
            date, occurrence, vertex, amount = EVENT_TABLE
        rows, vertices = claim_rows(
            claims,
            Layout(date, vertex, amount, names, occurrence),
            missing,
            amounts_in(limit),
            notes,
        )
        rows = without_refunds(rows, negative, notes)
        terms = Terms(
            calendar=calendar,
            span=(start, end),
            max_missing=max_missing,
            by_year=date in claims.columns and are_years(claims[date]),
            by_event=occurrence is not None,
            threshold=threshold,
            limit=limit,
            inflation=inflation,
            development=development,
        )
        record = claim_record(rows, vertices, terms, notes)
        return events_of(replace(record, notes=(*record.notes, *empty_period_notes(record))), cls)

    @classmethod
    def read(
        cls,
        files: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
        *,
        kind: str | None = None,
        date: str | None = None,
        vertex: str | None = None,
        columns: Iterable[str] | None = None,
        occurrence: str | None = None,
        exclude: Iterable[str] = (),
        where: Mapping[str, Any] | None = None,
        header: int | None = None,
        transpose: bool = False,
        separator: str | None = None,
        date_format: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        missing: Iterable[Any] | None = None,
        zero: Iterable[str] | None = None,
        daily: str | None = None,
        claim: str | None = None,
        repeats: str | None = None,
        ignore: Iterable[str] | None = None,
        **options: Any,
    ) -> "Events":
        r"""Events from files of counts, daily values or claims.

        An option is needed only where the files leave a doubt, and an error then lists the likely
        readings.

        Parameters
        ----------
        files : path, or a list of them
            Text, xlsx, Parquet, netCDF, USGS RDB or GHCN .dly, packed or not.
        kind : {"counts", "daily", "claims", "subdaily"}, optional
            What the rows are. "subdaily" is for readings within the day.
        date, vertex : str, optional
            The column of dates, and that of site or line names. ``date`` may be several, as
            "year,month,day" or "day,hour". Either may be "none".
        columns : list of str, optional
            The columns of values.
        occurrence : str, optional
            For claims, the column that names each one's event.
        exclude : list of str
            Sites or lines to leave out.
        where : dict, optional
            Keep only the rows with this value, or one of these values, in each named column.
        header : int, optional
            The header's line, or 0 for none.
        transpose : bool
            Whether the periods are in columns.
        separator, date_format, decimal, encoding : str, optional
            Such as ";", "%d/%m/%Y", "," and "cp1250".
        sheet : str, optional
            A workbook's sheet, or a pattern for the files in a zip archive.
        missing, zero : list, optional
            The numbers or words that mark a missing value, and the words that mean 0.
        daily : {"sum", "max", "mean", "running"}, optional
            How readings within a day make its value: "sum" by default, and "running" for totals so
            far.
        claim : str, optional
            The column of claims' numbers. The rows of one are added up, on its first date.
        repeats : {"keep", "drop", "last"}, optional
            Whether rows that repeat whole count; or "last" for only each ``claim``'s latest row.
        ignore : list of str, optional
            Columns that have no bearing on the rows.
        **options : dict
            Further options, passed to `from_daily` or `from_claims`.

        Returns
        -------
        Events

        Examples
        --------
        >>> from pathlib import Path
        >>> from tempfile import TemporaryDirectory
        >>> import pymc_mpmrf as mp
        >>> with TemporaryDirectory() as folder:
        ...     path = Path(folder, "counts.csv")
        ...     _ = path.write_text("year,a,b\n2020,3,1\n2021,0,2\n2022,4,4\n")
        ...     events = mp.Events.read(path)
        >>> events.counts.sum().to_dict()
        {'a': 7, 'b': 7}
        """
        stated = Stated(
            kind=kind,
            date=date,
            vertex=vertex,
            columns=columns,  # type: ignore[arg-type]
            occurrence=occurrence,
            where=where or {},
            header=header,
            transpose=transpose,
            separator=separator,
            date_format=date_format,
            decimal=decimal,
            encoding=encoding,
            sheet=sheet,
            missing=missing,  # type: ignore[arg-type]
            zero=zero,  # type: ignore[arg-type]
            daily=daily,
            claim=claim,
            repeats=repeats,
            ignore=ignore,  # type: ignore[arg-type]
        )
        needs, real = partial(lacking, cls, options), amounts_in(options.get("limit"))
        events = from_table(cls, options, found := read_files(files, stated, needs, exclude, real))
        source = replace(events._source, files=found.files)
        return events._from(source, [*found.notes, *events.notes], events.daily)

    def diagnostics(self, *, random_seed: Seed = 0) -> pd.DataFrame:
        """Tests of the model's assumptions at each vertex.

        Parameters
        ----------
        random_seed : int or numpy.random.Generator, optional
            The seed of the simulations behind the p-values of the GPD's tests.

        Returns
        -------
        pandas.DataFrame
            A row per vertex, with the statistics, their p-values in the columns that end in "_p",
            and a "verdict" in words that names each test below 1%. The test of the occurrences is
            of all the vertices together, and stands in every row.

        Examples
        --------
        >>> import pandas as pd
        >>> import pymc_mpmrf as mp
        >>> counts = pd.DataFrame({"a": [1, 0, 2, 3, 3, 5, 4, 6]})
        >>> mp.Events(counts).diagnostics().loc["a", "verdict"]
        'trend in counts'
        """
        return assumptions.diagnostics(record_of(self), np.random.default_rng(random_seed))

    def threshold_curves(self, vertex: Hashable) -> pd.DataFrame:
        """The mean excess and the GPD shape over a range of thresholds.

        Parameters
        ----------
        vertex : label
            The vertex, which needs at least 30 amounts or positive daily values, none at a limit.

        Returns
        -------
        pandas.DataFrame
            By threshold: the number of "events", the "mean_excess" and the "shape". The last two
            have 95% intervals, in columns such as "shape_lower" and "shape_upper".

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([], ["a"]), 5, 0, stats.expon(scale=10))
        >>> events = mp.Events.from_claims(portfolio.simulate_events(100, random_seed=1))
        >>> curves = events.threshold_curves("a")
        >>> round(float(curves["mean_excess"].iloc[0]))
        11
        """
        return assumptions.threshold_curves(record_of(self), vertex)

    def burning_cost(self, *covers: Any) -> pd.DataFrame:
        """What covers would have paid on the record's own claims. It needs no fit.

        The amounts are those of ``amounts``, so ``inflation`` has brought them to the period at
        risk. Aggregate terms are used up in the order of the dates, or else of the rows.

        Parameters
        ----------
        *covers : Cover or Tower, or a list of them
            As in `Portfolio.reinsure`.

        Returns
        -------
        pandas.DataFrame
            "gross", "ceded" and "net" by period. One that rests on a missing count or amount is
            NaN. The mean of "ceded" is the burning cost.

        Warns
        -----
        MPMRFWarning
            If some periods are only partly recorded.

        Examples
        --------
        >>> import pandas as pd
        >>> import pymc_mpmrf as mp
        >>> claims = pd.DataFrame({"year": [2020, 2020, 2021], "paid": [90, 40, 70]})
        >>> events = mp.Events.from_claims(claims, date="year")
        >>> events.burning_cost(mp.Cover(attachment=50, limit=30, per="claim"))["ceded"].to_dict()
        {2020: 30.0, 2021: 20.0}
        """
        from .burning_cost import burning_cost, warn_if_partial

        table = burning_cost(record_of(self), covers)[0]
        warn_if_partial(record_of(self))
        return table

    def _from(
        self, source: Source, notes: Iterable[str], daily: pd.DataFrame | None = None
    ) -> Self:
        self._source, self.notes, self.daily = source, tuple(notes), daily
        return self

    def __repr__(self) -> str:
        return "\n".join(["<Events>", *record_of(self).lines()])


def record_of(events: Events) -> Record:
    return Record(
        events.counts,
        events.amounts,
        events.thresholds,
        events.daily,
        events.notes,
        events._source,
        events.limits,
        events._developed,
        events._floors,
    )


def events_of(record: Record, kind: type[Events] = Events) -> Events:
    events = kind(record.counts, record.amounts, thresholds=record.thresholds)
    events.limits, events._developed, events._floors = (
        record.limits,
        record.developed,
        record.floors,
    )
    return events._from(record.source, record.notes, record.daily)
