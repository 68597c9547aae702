"""Modules use each other's public names, in one direction, and no stray file lies in the root."""

import ast
import re
import subprocess
from pathlib import Path

import networkx as nx
import pytest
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


def imported(path):
    """The files of this package that a module imports, at any time, other than for annotations."""
    source = re.sub(r"if TYPE_CHECKING:\n( +.*\n|\n)+", "", path.read_text())
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.level:
            home = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            candidates = (
                own.with_suffix(".py") for own in (home, *(home / n.name for n in node.names))
            )
            yield from filter(Path.exists, candidates)


def test_no_imports_run_in_a_circle():
    graph = nx.DiGraph({path: list(imported(path)) for path in ROOT.glob("pymc_mpmrf/**/*.py")})
    assert graph.has_edge(ROOT / "pymc_mpmrf/api/fit.py", ROOT / "pymc_mpmrf/report/page.py")
    assert next(nx.simple_cycles(graph), None) is None


def test_the_root_holds_only_the_projects_own_files():
    files = {"CITATION.cff", "LICENSE", "README.md", "conftest.py", "pyproject.toml"}
    settings = {".ci", ".github", ".gitignore", ".pre-commit-config.yaml"}
    folders = {"benchmarks", "docs", "models", "notebooks", "pymc_mpmrf", "tests"}
    if not (ROOT / ".git").exists():
        pytest.skip("Only git can tell a stray file from an ignored one")
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    listed = subprocess.check_output(command, cwd=ROOT, text=True).strip("\0").split("\0")
    assert {name.split("/")[0] for name in listed} == files | settings | folders


def test_the_folders_of_the_tests_are_those_of_the_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    assert [folder for folder in folders if not (ROOT / "pymc_mpmrf" / folder).is_dir()] == []
    packages = {path.parent.name for path in ROOT.glob("pymc_mpmrf/*/__init__.py")}
    assert packages == {folder.parts[0] for folder in folders if folder.parts}
