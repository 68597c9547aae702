"""Modules talk to each other through names without underscores."""

import ast
import re

from helpers.paths import ROOT


def reaches(path):
    """The private names that a module uses and does not itself define."""
    nodes = list(ast.walk(ast.parse(path.read_text())))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
    used = [node.attr for node in attributes if ast.unparse(node.value) not in ("self", "cls")]
    used += [node.name for node in nodes if isinstance(node, ast.alias)]
    # A named tuple's methods are public, underscore or not.
    own |= {"_replace", "_asdict"}
    return [name for name in used if re.match("_[^_]", name) and name not in own]


def test_a_reach_is_seen(tmp_path):
    (tmp_path / "m.py").write_text("from a import _b\nx._c.d, self._e, x._f\nx._f = 1")
    assert sorted(reaches(tmp_path / "m.py")) == ["_b", "_c"]


def test_only_the_backend_reaches_into_private_names():
    exempt = {"backend", "numba_cache.py"}
    sources = [path for path in ROOT.glob("pymc_mpmrf/**/*.py") if not exempt & set(path.parts)]
    assert {path.name: found for path in sources if (found := reaches(path))} == {}
