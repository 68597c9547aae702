"""Reading files as a user would, who follows the options that a question offers."""

import shlex
from ast import literal_eval, parse
from itertools import pairwise

import pytest
from typer.testing import CliRunner

import pymc_mpmrf as mp
from pymc_mpmrf.cli import app


def offered(files, **options):
    """The question's text, and each of its readings as flags and as keywords."""
    with pytest.raises(ValueError, match="in Python") as caught:
        mp.Events.read(files, **options)
    lines = [line.strip() for line in str(caught.value).splitlines()]
    readings = []
    for flags, keywords in pairwise(lines):
        if keywords.startswith("in Python, "):
            call = parse(f"f({keywords.removeprefix('in Python, ')})").body[0].value
            readings.append(
                (shlex.split(flags), {k.arg: literal_eval(k.value) for k in call.keywords})
            )
    return str(caught.value), readings


def by_first_offer(files, **options):
    return mp.Events.read(files, **options | offered(files, **options)[1][0][1])


def by_flags(path):
    """The events of each offer, whose flags must give as many on the command line."""
    found = []
    for flags, keywords in offered(path)[1]:
        found.append(events := mp.Events.read(path, **keywords))
        printed = CliRunner().invoke(app, ["fit", str(path), *flags, "--dry-run"]).output
        assert f"Events: {events.counts.sum().sum():,.0f};" in printed
    return found


def written(folder, table, name="table.csv", **options):
    path = folder / name
    if isinstance(table, str | bytes):
        path.write_bytes(table if isinstance(table, bytes) else table.encode())
    else:
        table.to_csv(path, **{"index": False, **options})
    return path


def totals(events):
    return events.counts.sum().astype(int).to_dict()
