"""A remedy that a message offers exists on the interface in use, and works when pasted.

The messages are read from the source, so a new one is held to this too. The questions about files,
whose offers are made at run time, are followed in tests/tables and tests/data.
"""

import ast
import inspect
import re
import shlex

import pytest
import typer
from helpers.members import members
from helpers.paths import ROOT

import pymc_mpmrf as mp
from pymc_mpmrf.cli import app

PACKAGE, COMMANDS = ROOT / "pymc_mpmrf", typer.main.get_command(app).commands
FLAGS = {
    flag
    for command in COMMANDS.values()
    for option in command.params
    for flag in (*option.opts, *option.secondary_opts)
}
# The command line never reaches the messages of these files and folders.
FOR_PYTHON = (
    "api/fitting.py",
    "bayes/backend/",
    "bayes/distributions/",
    "bayes/sampling/routes.py",
    "data/assumptions.py",
    "frequency/",
    "report/check_plots.py",
    "results/codec.py",
    "results/view.py",
    "risk/accuracy.py",
    "risk/distortion.py",
    "risk/engine/lattice/fixed.py",
    "risk/measures/distribution.py",
    "risk/measures/event_table.py",
    "risk/measures/return_levels.py",
    "risk/portfolio.py",
    "severity/",
)
# An argument's flag, where it is not the same word.
FLAG_OF = {
    "amount": "--column",
    "claim": "--claim-column",
    "columns": "--column",
    "date": "--date-column",
    "header": "--header-row",
    "occurrence": "--occurrence-column",
    "own_factors": "--own-factor",
    "periods": "--simulated-periods",
    "vertex": "--vertex-column",
}
# These are terms of a covers file as well as arguments, or values of a flag.
ON_BOTH = {"per", "share", "wang"}
ARGUMENT, FLAG = (
    re.compile(r"(?<![\w.\-{])([a-z_]+)=(?!=)"),
    re.compile(r"(?<![\w-])--[a-z][a-z-]*"),
)


def messages():
    """Each text of several words in the source, other than a docstring, with {} for its values."""
    for path in sorted(PACKAGE.rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        skipped = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        skipped |= {id(v) for node in nodes if isinstance(node, ast.JoinedStr) for v in node.values}
        for node in nodes:
            if id(node) in skipped or not isinstance(node, ast.Constant | ast.JoinedStr):
                continue
            parts = node.values if isinstance(node, ast.JoinedStr) else [node]
            text = "".join(str(p.value) if isinstance(p, ast.Constant) else "{}" for p in parts)
            is_code = "<" in text or '="' in text or "import pandas" in text
            if " " in text.strip() and not is_code:
                yield path.relative_to(PACKAGE).as_posix(), re.sub(r"\{\w+(:\w+)?\}", "{}", text)


def public_arguments():
    things = [getattr(mp, name) for name in mp.__all__]
    things += [getattr(kind, n) for kind in things if inspect.isclass(kind) for n in members(kind)]
    functions = (t for t in things if callable(t) and t not in (mp.GridError, mp.MPMRFWarning))
    return {name for function in functions for name in inspect.signature(function).parameters}


def faults_of(file, text, arguments):
    flags, named = set(FLAG.findall(text)), set(ARGUMENT.findall(text)) - ON_BOTH
    faults = [f"there is no {flag}" for flag in flags - FLAGS]
    faults += [f"there is no argument {name}" for name in named - arguments]
    if file.startswith(FOR_PYTHON):
        return faults
    # What follows "in Python" in a sentence is for Python alone.
    for_all = re.sub(r"[Ii]n Python.*?(\. |$)", "", text)
    for name in set(ARGUMENT.findall(for_all)) - ON_BOTH:
        flag = FLAG_OF.get(name, "--" + name.replace("_", "-"))
        if not flags & {flag, "--no-" + flag[2:], "--at-" + flag[2:]}:
            faults.append(f"{name}= has no flag beside it")
    faults += [
        f"{name} is for Python"
        for name in re.findall(r"Portfolio\.\w+|(?:give a|or) step", for_all)
    ]
    if "larger tolerance" in for_all and "--tolerance" not in flags:
        faults.append("the tolerance has no flag beside it")
    return faults


@pytest.fixture(scope="module")
def arguments():
    from pymc_mpmrf.bayes.backend.pm_sample import known_options

    # With those of PyMC's and SciPy's own that a message points to.
    return (
        public_arguments()
        | known_options()
        | {"target_accept", "observed", "coords", "loc", "scale"}
    )


def test_a_faulty_remedy_is_seen(arguments):
    assert len(faults_of("data/x.py", "Give steps= (--steps), or Portfolio.thin.", arguments)) == 3
    assert faults_of("data/x.py", "Fit again with chains=4.", arguments)
    assert not faults_of("data/x.py", "Give start= (--start); in Python, step=2.", arguments)


def test_each_remedy_exists_on_both_interfaces(arguments):
    found = {(file, text): faults_of(file, text, arguments) for file, text in messages()}
    assert len(found) > 500
    assert {message: faults for message, faults in found.items() if faults} == {}


def test_each_flag_in_brackets_can_be_pasted():
    """The command line takes it with the value that is offered, and a switch with no value."""
    offers = {offer for _, text in messages() for offer in re.findall(r"\((--[^()]*)\)", text)}
    assert {"--negative drop", "--chains 4", "--drift"} <= offers
    for offer in offers:
        for part in re.split(r",? (?=--)", offer.replace("{}", "1")):
            flag, *value = shlex.split(part)
            command = COMMANDS["backtest" if flag == "--origins" else "fit"]
            (option,) = (o for o in command.params if flag in (*o.opts, *o.secondary_opts))
            # Where the message leaves the value to the user, any will do.
            words = [flag, *(value or ([] if option.is_flag else ["1"]))]
            parsed = command.make_context("pymc-mpmrf", ["table.csv", *words]).params
            assert [*map(str, parsed["files"])] == ["table.csv"], offer
