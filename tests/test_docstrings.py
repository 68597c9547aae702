"""Each public name has typed Parameters, Returns and an example, and a place on the site."""

import inspect
import re
from functools import cached_property

import pytest
from helpers.members import members
from helpers.paths import ROOT

import pymc_mpmrf as mp
from pymc_mpmrf.api.building import PriorDraws
from pymc_mpmrf.risk.positions import Book, Position

NOT_MADE_BY_USERS = (mp.Fit, PriorDraws, Book, Position, mp.GridError, mp.MPMRFWarning)
CALLED_BY_PYMC = ("rv_op", "rv_type", "logp", "logcdf", "icdf", "support_point")
PROPERTY = property | cached_property

TOP = {name: getattr(mp, name) for name in mp.__all__ if name != "plots"}
TOP |= {"Book": Book, "Position": Position, "PriorDraws": PriorDraws}
PUBLIC = TOP | {f"plots.{name}": getattr(mp.plots, name) for name in mp.plots.__all__}
PUBLIC |= {
    f"{name}.{member}": getattr(kind, member)
    for name, kind in TOP.items()
    if inspect.isclass(kind)
    for member, value in members(kind).items()
    if isinstance(value, PROPERTY | classmethod) or inspect.isfunction(value)
    if (member[0] != "_" or member == "__add__") and member not in CALLED_BY_PYMC
}


def faults(thing):
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.cleandoc(thing.__doc__ or ""), flags=re.M)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    found = []
    if not re.search(r"^(>>>|\.\.\.) .*\n(?!>>>|\.\.\. ).", sections.get("Examples", ""), re.M):
        found.append("no example that shows a value")
    if isinstance(thing, PROPERTY) or thing in NOT_MADE_BY_USERS:
        return found
    signature = inspect.signature(
        thing.__new__ if thing in (mp.MPMRF, mp.GPD, mp.Occurrences) else thing
    )
    entries = re.findall(r"^(\S.*?) : \S", sections.get("Parameters", ""), re.M)
    typed = {name.lstrip("*") for entry in entries for name in entry.split(", ")}
    names = set(signature.parameters) - {"self", "cls"}
    found += [f"{name} has no typed entry" for name in sorted(names - typed)]
    found += [f"{name} is not a parameter" for name in sorted(typed - names)]
    returns = not inspect.isclass(thing) and signature.return_annotation is not None
    return found + ["no Returns"] * (returns and "Returns" not in sections)


def test_faults_are_seen():
    def careless(a, b):
        """Add.

        Parameters
        ----------
        a
            The first.
        b, c : int

        Examples
        --------
        >>> total = careless(1, 2)
        >>> assert total
        """

    assert faults(careless) == [
        "no example that shows a value",
        "a has no typed entry",
        "c is not a parameter",
        "no Returns",
    ]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_whole(name):
    assert faults(PUBLIC[name]) == []


def test_the_site_has_every_public_name():
    pages = "".join(path.read_text() for path in ROOT.glob("docs/site/*.rst"))
    assert set(TOP) - set(re.findall(r"^\.\. auto\w+:: (?:\S+\.)?(\w+)", pages, re.M)) == set()


@pytest.mark.parametrize("hook", [mp.MPMRF.logp, mp.MPMRF.support_point])
def test_pymcs_hooks_list_their_parameters(hook):
    assert faults(hook) == ["no example that shows a value"]
