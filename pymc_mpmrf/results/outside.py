"""What a report takes from outside the record: event tables, and damage curves."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import pairwise
from operator import add

import pandas as pd
import xarray as xr
from scipy import stats

from ..bayes.spec import Spec
from ..data.timeline import Timeline
from ..frequency.tree import Tree
from ..risk.damage import Curve
from ..risk.grain import Grain
from ..risk.portfolio import Portfolio, loss_model_of, portfolio_of
from ..risk.positions import Position
from .at_risk import with_grain
from .risk_tables import long_table

Curves = Mapping[Hashable, Curve | None]


@dataclass(frozen=True)
class Outside:
    """The event ``tables`` and the sets of damage ``curves`` that a report adds, by name.

    The first set of curves gives the headline figures.
    """

    tables: Mapping[str, Portfolio] = field(default_factory=dict)
    curves: Mapping[str, Curves] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.tables or self.curves)

    def for_fit(self, spec: Spec, horizon: int) -> "Outside":
        """Check the tables and curves against a fit, and return them with the fit's labels.

        Each table is extended from one year to the whole period at risk.
        """
        if self and not spec.has_amounts:
            raise ValueError(
                "An event table or a damage curve needs a fit with amounts, and this one counts "
                "events. Fit a severity."
            )
        years = _years(spec, horizon) if self.tables else 1
        curves = {
            name: {_label(site, spec): curve for site, curve in by_site.items()}
            for name, by_site in self.curves.items()
        }
        for by_site in curves.values():
            stand_in(spec).damage(by_site)
        tables = {name: _relabelled(table, spec).over(years) for name, table in self.tables.items()}
        return Outside(tables, curves)

    @property
    def vertices(self) -> list[Hashable]:
        """The labels of the vertices in the event tables, each once."""
        return [*dict.fromkeys(v for table in self.tables.values() for v in table.tree.vertices)]

    def in_money(self, portfolio: Portfolio) -> Portfolio:
        """The portfolio under the first set of damage curves; unchanged if there are none."""
        return portfolio.damage(next(iter(self.curves.values()))) if self.curves else portfolio

    def added_to(self, portfolio: Portfolio) -> Portfolio | Position:
        return reduce(add, self.tables.values(), portfolio)

    def expected_damage(self, flows: Portfolio, prob: float) -> pd.DataFrame | None:
        """A table of the expected damage under each set of curves, by site and in total.

        The "benefit" is the fall from the first set's damage. Without curves the result is None.
        """
        tables, first = {}, None
        for name, curves in self.curves.items():
            model = loss_model_of(flows.damage(curves))
            sites = model.counts.per_vertex(model.losses.expected(), "damage")
            first = sites if first is None else first
            figures = {"damage": sites, "benefit": first - sites}
            figures |= {f"total_{kind}": x.sum("vertex") for kind, x in figures.items()}
            tables[name] = long_table(
                xr.Dataset(figures).expand_dims(curves=[name]), "figure", prob
            )
        return pd.concat(tables.values(), ignore_index=True) if tables else None


NOTHING_OUTSIDE = Outside()


def stand_in(spec: Spec) -> Portfolio:
    """A portfolio on which covers and curves can be tried before there is a fit."""
    return with_grain(Portfolio(spec.tree, 1.0, 0.0, stats.expon()), spec)


def _years(spec: Spec, horizon: int) -> int:
    """The length of the period at risk in years, which must be a whole number.

    A period with no date is taken for a year, and so is a season.
    """
    timeline = Timeline.of(spec.events.counts.index)
    months = horizon * (12 if timeline is None else timeline.length)
    if months % 12:
        raise ValueError(
            f"An event table's rates are for a year, and the period at risk is {months} months, "
            "which may hold more or less of the peril's season. Make it whole years, with "
            "horizon= (--horizon)."
        )
    return months // 12


def _label(given: Hashable, spec: Spec) -> Hashable:
    """The fit's label that has the same text as ``given``, or else ``given`` itself.

    A file has a station's number as text. A label that differs only in case raises an error.
    """
    if exact := [vertex for vertex in spec.tree.vertices if str(vertex) == str(given)]:
        return exact[0]
    if alike := [v for v in spec.tree.vertices if str(v).casefold() == str(given).casefold()]:
        raise ValueError(
            f"Is {given!r} the fit's {alike[0]!r}? If so, spell it as the fit does; if not, give "
            "it another name."
        )
    return given


def _relabelled(table: Portfolio, spec: Spec) -> Portfolio:
    labels = tuple(_label(vertex, spec) for vertex in table.tree.vertices)
    tree, grain = Tree(pairwise(labels), labels), Grain(tabled=labels)
    return portfolio_of(replace(loss_model_of(table), tree=tree, grain=grain))
