"""Event tables, damage curves and experts' views, from the files that the options name."""

from collections.abc import Hashable, Iterable
from pathlib import Path

from ..bayes.components.evidence import ReturnLevel
from ..results.outside import Outside
from ..risk.damage import Curve
from ..risk.portfolio import Portfolio
from ..tables.named_columns import VERTEX, NamedColumns

_OF_CURVES = {
    "vertex": VERTEX,
    "flow": "(peak)?(flow|discharge|depth|speed|level|stage|rain|rainfall|amount|intensity)s?",
    "loss": "loss|losses|damages?",
    "protection": "protection(level)?",
}
_OF_VIEWS = {"vertex": VERTEX, "period": "(return)?period", "lower": "lower", "upper": "upper"}


def read_outside(event_tables: list[str], damage: list[Path]) -> Outside:
    """Read the files of --event-table, each given as FILE or VERTEX=FILE, and of --damage."""
    paths, tables = [], []
    for given in event_tables:
        vertex, _, name = ("", "", given) if Path(given).exists() else given.rpartition("=")
        paths.append(path := Path(name))
        tables.append(Portfolio.from_event_table(path, vertex=vertex or None))
    curves = map(read_curves, damage)
    return Outside(
        dict(zip(_names(paths, "--event-table"), tables, strict=True)),
        dict(zip(_names(damage, "--damage"), curves, strict=True)),
    )


def _names(paths: list[Path], option: str) -> list[str]:
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError(f"{option} names one file twice; give each once.")
    names = [path.name for path in paths]
    return names if len(set(names)) == len(names) else [*map(str, paths)]


def read_curves(path: Path) -> dict[Hashable, Curve]:
    """Each site's damage curve from a file. A site's protection may stand in any of its rows."""
    layout = "It has a row for each point, with 'site', 'flow', 'loss' and optionally 'protection'."
    named, curves = NamedColumns.of(path, path.name, _OF_CURVES, ["vertex"]), {}
    named.require(["vertex", "flow", "loss"], layout)
    named.refuse_others(_OF_CURVES, layout)
    table = named.table.reindex(columns=[*_OF_CURVES])
    for site, points in table.groupby("vertex", sort=False, observed=True):
        points, protections = points.sort_values("flow"), points["protection"].dropna().unique()
        try:
            if len(protections) > 1:
                raise ValueError(
                    f"The protection is {protections[0]:g} and {protections[1]:g}; give one."
                )
            curves[site] = Curve(points["flow"], points["loss"], *protections)
        except ValueError as error:
            raise ValueError(f"{path.name}, at {site!r}: {error}") from None
    return curves


def read_evidence(path: Path, vertices: Iterable[Hashable]) -> list[ReturnLevel]:
    labels = {str(vertex): vertex for vertex in vertices}
    layout = "It has a row for each view, with 'vertex', 'period', 'lower' and 'upper'."
    named, views = NamedColumns.of(path, path.name, _OF_VIEWS, ["vertex"]), []
    named.require(_OF_VIEWS, layout)
    named.refuse_others(_OF_VIEWS, layout)
    for row, (vertex, *view) in enumerate(named.table[[*_OF_VIEWS]].itertuples(index=False)):
        try:
            views.append(ReturnLevel(labels.get(vertex, vertex), *view))
        except ValueError as error:
            raise ValueError(f"{named.where(row)}: {error}") from None
    return views
