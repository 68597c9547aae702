"""A message of the reader that names an argument names its flag too, and both exist."""

import ast
import inspect
import re

import typer
from helpers.paths import ROOT

import pymc_mpmrf as mp
from pymc_mpmrf.cli import app


def messages():
    """The sentences in the reader's code, or their parts between whatever is filled in."""
    for path in ROOT.glob("pymc_mpmrf/tables/**/*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
        for node in nodes:
            is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
            # The one text with Python in it is a whole program, which another test runs.
            if is_text and node not in docstrings and "import pandas" not in node.value:
                yield node.value


def test_each_argument_comes_with_its_flag():
    flags = {
        flag
        for option in typer.main.get_command(app).commands["fit"].params
        for flag in option.opts
    }
    arguments, named = inspect.signature(mp.Events.read).parameters, 0
    for text in messages():
        own = re.findall(r"(?<![\w-])--[a-z][a-z-]+", text)
        assert set(own) <= flags, text
        keywords = re.findall(r"(?:^| )([a-z_]+)=", text)
        assert len(keywords) == len(own), text
        for keyword, flag in zip(keywords, own, strict=True):
            assert keyword in arguments, text
            assert flag.startswith("--" + keyword.removesuffix("s").replace("_", "-")), text
            named += 1
    assert named > 25
