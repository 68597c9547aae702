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
    """A dict of the values of a repeated option that is written as NAME=VALUE."""
    # An offer that is pasted may repeat what was given.
    pairs = [value.rpartition("=") for value in dict.fromkeys(values)]
    result = {name: value for name, _, value in pairs}
    if "" in result or len(result) < len(pairs):
        raise ValueError(f"Write {option} as NAME=VALUE, once for each name; got {values}.")
    return result


def per_vertex(
    values: list[str] | None, option: str
) -> float | pd.Series | dict[str, float] | None:
    """Parse an option that is one number, NAME=VALUE for each vertex, or a file of such pairs."""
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
    """Parse --threshold, which is as `per_vertex` or a file with a row for each period."""
    if values and len(values) == 1 and Path(values[0]).is_file():
        table = read_labelled(Path(values[0]), periods=True)
        if table.shape[1] > 1:
            return table
    return per_vertex(values, "--threshold")


def edge_of(values: list[str] | None, option: str) -> str | dict[str, str] | None:
    """Parse --start or --end: one date, or VERTEX=DATE for some vertices."""
    if not (named := [value for value in values or () if "=" in value]):
        return values[-1] if values else None
    if len(named) < len(values or ()):
        raise ValueError(
            f"Give {option} one date, or VERTEX=DATE for each vertex that has its own."
        )
    return assignments(named, option)


def development_of(values: list[str] | None) -> Any:
    """Parse --development: shares with commas, or "complete", for all vertices or for each."""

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
    """Parse --where, written as COLUMN=VALUE, into the values to keep for each column."""
    kept: dict[str, list[str]] = {}
    for name, sign, value in (text.partition("=") for text in values or ()):
        if not name or not sign:
            raise ValueError(f"Write --where as COLUMN=VALUE; got {name + sign + value!r}.")
        kept.setdefault(name, []).append(value)
    return kept


def inflation_of(value: str | None) -> float | pd.Series | None:
    """Parse --inflation: a yearly rate, or a file of periods and a price index."""
    if value is None or not Path(value).is_file():
        return None if value is None else as_number(value, "--inflation, unless it is a file,")
    table = read_labelled(Path(value), periods=True)
    if table.shape[1] != 1:
        raise ValueError("The file for --inflation needs two columns: the period and its index.")
    return table.iloc[:, 0]


def model_inputs(
    events: Events, tree: str | None, exposure: Path | None, covariates: Path | None, trend: bool
) -> dict[str, Any]:
    """The tree, exposure and covariates for `fit`, read from the files that the options name."""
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
