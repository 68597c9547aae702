"""A program written against a release keeps working.

tests/released holds what each release offered, as `surface` and `outputs` saw it then, and the
`examples` that test_examples.py runs. Add a release with ``python tests/test_released.py COMMIT``,
and never rewrite an old one.
"""

import inspect
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest
import typer
import xarray as xr
from helpers.members import members

import pymc_mpmrf as mp
from pymc_mpmrf.cli import app

FOLDER = Path(__file__).with_name("released")
RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def parameters(function):
    """[kind, default] by name, with None for a required one."""
    return {
        name: [p.kind.name, None if p.default is p.empty else repr(p.default)]
        for name, p in inspect.signature(function).parameters.items()
    }


def signatures():
    """Each public name's parameters; None if it is not called, or not made by users."""
    found = {f"plots.{name}": parameters(getattr(mp.plots, name)) for name in mp.plots.__all__}
    for name in mp.__all__:
        thing = getattr(mp, name)
        called = callable(thing) and name not in ("Fit", "GridError", "MPMRFWarning", "MPMRF")
        found[name] = parameters(thing) if called else None
        for member in members(thing) if inspect.isclass(thing) else ():
            if not member.startswith("_") and member not in ("rv_op", "rv_type"):
                value = getattr(thing, member)
                found[f"{name}.{member}"] = parameters(value) if callable(value) else None
    return found | {"MPMRF": parameters(mp.MPMRF.__new__)}


def flags():
    main = typer.main.get_command(app)
    return {
        f"{name} {flag}".strip(): [str(option.default), option.multiple, option.required]
        for name, command in {"": main, **main.commands}.items()
        for option in command.params
        for flag in (*option.opts, *option.secondary_opts)
    }


def attributes():
    """What objects and results hold beyond their classes' members."""
    fit = mp.load(FOLDER.with_name("fits") / "v1-amounts.nc")
    portfolio = fit.portfolio.thin(2)
    objects = {
        "Events": fit.events,
        "Fit": fit,
        "example_model": mp.example_model(),
        "fit_gpd": mp.fit_gpd(fit.events.amounts["amount"]),
        "fit_mle": mp.fit_mle(fit.events),
    }
    results = {
        "risk": portfolio.risk(),
        "predictive_risk": portfolio.predictive_risk(),
        "bands": mp.bands(portfolio.risk()),
        "diversification": portfolio.diversification(),
        "exceedance": portfolio.exceedance(300),
        "distribution": portfolio.distribution(allocations=True),
        "compound_poisson": portfolio.compound_poisson(),
    }
    tables = {"checks": fit.checks, "convergence": fit.convergence}
    return (
        {name: [n for n in dir(thing) if n[0] != "_"] for name, thing in objects.items()}
        | {name: [*found.variables, *found.attrs] for name, found in results.items()}
        | {name: [*table.columns, *table.index] for name, table in tables.items()}
    )


def outputs(folder, *flags):
    """The files of a run that fits two models, each with its columns or its variables."""
    law = mp.CountLaw([("a", "b"), ("b", "c")], [4, 5, 3], 0.3, factor_shape=2)
    counts = law.simulate(40, random_seed=0).to_pandas()
    counts.set_axis(pd.RangeIndex(1981, 2021, name="year")).to_csv(folder / "counts.csv")
    command = [sys.executable, "-c", "from pymc_mpmrf.cli import main; main()"]
    words = ["fit", "counts.csv", "--draws", "200", "--chains", "2", *flags]
    subprocess.run([*command, *words], cwd=folder, check=True, capture_output=True)

    def contents(path):
        if path.suffix == ".csv":
            return list(pd.read_csv(path))
        if path.suffix != ".nc":
            return []
        with xr.open_datatree(path, engine="h5netcdf") as file:
            groups = [node for name, node in file.children.items() if name != "pymc_mpmrf"]
            return [f"{group.name}/{name}" for group in groups for name in group.data_vars]

    files = sorted(folder.glob("*/**/*.*"))
    return {path.relative_to(folder).as_posix(): contents(path) for path in files}


def examples(commit):
    """The Python blocks of each page of a release, and the commands that its pages show."""

    def git(*words):
        return subprocess.check_output(["git", *words], cwd=FOLDER.parents[1], encoding="utf-8")

    names = git("ls-tree", "--name-only", commit, "README.md", "docs/").split()
    pages = {name: git("show", f"{commit}:{name}") for name in names if name.endswith(".md")}
    blocks = {n: re.findall(r"```python\n(.*?)```", text, re.DOTALL) for n, text in pages.items()}
    commands = re.findall(r"^pymc-mpmrf (.*)", "".join(pages.values()), re.MULTILINE)
    return {"python": {name: own for name, own in blocks.items() if own}, "commands": commands}


def surface():
    return {"signatures": signatures(), "flags": flags(), "attributes": attributes()}


def breaks(old, new):
    """The ways in which a call that suited the ``old`` parameters would not suit the ``new``."""
    order = [[n for n, (kind, _) in each.items() if kind in POSITIONAL] for each in (old, new)]
    changed = [name for name, entry in old.items() if new.get(name) != entry]
    required = [
        name
        for name, (kind, default) in new.items()
        if name not in old and default is None and not kind.startswith("VAR")
    ]
    return changed + required + ["the order"] * (order[1][: len(order[0])] != order[0])


def lost(old, new):
    return [
        (name, part)
        for name, parts in old.items()
        for part in [None, *parts]
        if name not in new or part not in [None, *new[name]]
    ]


def test_a_break_is_seen_and_an_addition_is_not():
    old = parameters(lambda a, b=1, *, c=2: None)
    assert not breaks(old, parameters(lambda a, b=1, d=0, *, e=3, c=2: None))
    assert breaks(old, parameters(lambda a, d=0, b=1, *, c=3, e: None)) == ["c", "e", "the order"]
    assert lost({"f": ["x", "y"], "g": []}, {"f": ["y", "z"]}) == [("f", "x"), ("g", None)]


@pytest.mark.parametrize("release", RELEASES)
def test_names_signatures_and_flags(release):
    old, new = RELEASES[release], surface()
    assert set(old["signatures"]) <= set(new["signatures"])
    for name, was in old["signatures"].items():
        assert was is None or not breaks(was, new["signatures"][name]), name
    for flag, (default, repeats, required) in old["flags"].items():
        # These two now take a date for each vertex. Of plain dates the last still counts.
        repeats |= flag in ("fit --start", "fit --end")
        assert new["flags"].get(flag) == [default, repeats, required], flag
    assert not lost(old["attributes"], new["attributes"])


@pytest.mark.slow
def test_output_files(tmp_path):
    new = outputs(tmp_path, "--plain")
    assert [lost(old["outputs"], new) for old in RELEASES.values()] == [[]] * len(RELEASES)


@pytest.mark.slow
def test_the_chosen_model_keeps_the_files_and_columns(tmp_path):
    """Only its own variables differ: an average over trees has no one tree's shares."""
    new, release = outputs(tmp_path), RELEASES["5effaef"]["outputs"]
    top = "mpmrf-results/fit.nc"
    assert set(lost(release, new)) == {(top, "posterior/share"), (top, "posterior/share_offset")}
    assert set(release[top]) <= set(new["mpmrf-results/plain/fit.nc"])
    for later in RELEASES.keys() - {"5effaef"}:
        assert not lost(RELEASES[later]["chosen_outputs"], new)


if __name__ == "__main__":
    record = surface()
    for section, words in (("outputs", ["--plain"]), ("chosen_outputs", [])):
        with tempfile.TemporaryDirectory() as scratch:
            record[section] = outputs(Path(scratch), *words)
    sections = [
        f' "{section}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n }"
        for section, entries in record.items()
    ]
    with (FOLDER / f"{sys.argv[1]}.json").open("x") as file:
        file.write("{\n" + ",\n".join(sections) + "\n}\n")
    with (FOLDER / "examples" / f"{sys.argv[1]}.json").open("x") as file:
        file.write(json.dumps(examples(sys.argv[1]), indent=1) + "\n")
