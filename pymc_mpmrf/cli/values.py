"""The values of options, from their text or from the files that they name."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..bayes.specify import TREE_NAMES
from ..data.events import Events
from ..data.timeline import times_of
from ..frequency.tree import Tree
from ..risk.distortion import Distortion
from ..tables.reader import read_labelled, read_side_file


def as_number(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{option} needs a number; got {text!r}.") from None


def assignments(values: list[str], option: str) -> dict[str, str]:
    """Options of the form NAME=VALUE."""
    # An offer that is pasted may repeat what was given.
    pairs = [value.rpartition("=") for value in dict.fromkeys(values)]
    result = {name: value for name, _, value in pairs}
    if "" in result or len(result) < len(pairs):
        raise ValueError(f"Write {option} as NAME=VALUE, once for each name; got {values}.")
    return result


def per_vertex(
    values: list[str] | None, option: str
) -> float | pd.Series | dict[str, float] | None:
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


def threshold_of(values: list[str] | None) -> Any:
    """As `per_vertex`, or a file of periods with one column for all vertices or one for each."""
    if values and len(values) == 1 and Path(values[0]).is_file():
        table = read_labelled(Path(values[0]), periods=True)
        if table.shape[1] > 1:
            return table
    return per_vertex(values, "--threshold")


def edge_of(values: list[str] | None, option: str) -> str | dict[str, str] | None:
    """A date, or VERTEX=DATE for some vertices."""
    if not (named := [value for value in values or () if "=" in value]):
        return values[-1] if values else None
    if len(named) < len(values or ()):
        raise ValueError(
            f"Give {option} one date, or VERTEX=DATE for each vertex that has its own."
        )
    return assignments(named, option)


def development_of(values: list[str] | None) -> Any:
    """Shares with commas between them or the word complete, for all vertices or for each."""

    def pattern(text: str) -> str | list[float]:
        if text == "complete":
            return text
        return [
            as_number(part, "--development, unless it is complete,") for part in text.split(",")
        ]

    if not values:
        return None
    if len(values) == 1 and "=" not in values[0]:
        return pattern(values[0])
    return {name: pattern(text) for name, text in assignments(values, "--development").items()}


def conditions(values: list[str] | None) -> dict[str, list[str]]:
    """Options of the form COLUMN=VALUE, of which a column may have several."""
    kept: dict[str, list[str]] = {}
    for name, sign, value in (text.partition("=") for text in values or ()):
        if not name or not sign:
            raise ValueError(f"Write --where as COLUMN=VALUE; got {name + sign + value!r}.")
        kept.setdefault(name, []).append(value)
    return kept


def inflation_of(value: str | None) -> float | pd.Series | None:
    """A rate, or a file of periods and an index."""
    if value is None or not Path(value).is_file():
        return None if value is None else as_number(value, "--inflation, unless it is a file,")
    table = read_labelled(Path(value), periods=True)
    if table.shape[1] != 1:
        raise ValueError("The file for --inflation needs two columns: the period and its index.")
    return table.iloc[:, 0]


def model_inputs(
    events: Events, tree: str | None, exposure: Path | None, covariates: Path | None, trend: bool
) -> dict[str, Any]:
    """`fit`'s arguments from the files that hold them."""
    options: dict[str, Any] = {"tree": tree, "exposure": None, "covariates": None}
    if tree is not None and tree not in TREE_NAMES:
        if not Path(tree).is_file():
            raise ValueError(
                f"--tree is estimated, average, independent, or a file of edges; got {tree!r}."
            )
        options["tree"] = Tree(
            np.transpose([column.text for column in read_side_file(Path(tree))[0][:2]]),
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


def distortion_of(text: str | None) -> Distortion | None:
    if text is None:
        return None
    kind, mark, parameter = text.partition("=")
    if not mark:
        raise ValueError(
            f"--distortion is a kind and its parameter, such as wang=0.25; got {text!r}."
        )
    return Distortion(kind.strip().lower(), as_number(parameter, "--distortion"))
