"""The docstrings' examples run as a reader would run them: with no name but their own."""

import doctest
import gc

import matplotlib
import matplotlib.pyplot as plt
import pytest

import pymc_mpmrf as mp

GOES_ON = "Going on from the example of `pymc_mpmrf.fit`"

matplotlib.use("Agg")
# Compiling makes millions of objects, and each collection goes through all that were kept.
gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def names_after_the_fit():
    """What the example of `fit` leaves behind. It is run once, for all that go on from it."""
    names = {}
    for example in doctest.DocTestParser().get_examples(mp.fit.__doc__):
        exec(example.source, names)
    return names


@pytest.fixture(autouse=True)
def _as_a_reader(request):
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    test = request.node.dtest
    folder = request.getfixturevalue("tmp_path")
    request.getfixturevalue("monkeypatch").chdir(folder)
    test.globs.clear()
    if GOES_ON in test.docstring:
        test.globs.update(request.getfixturevalue("names_after_the_fit"))
    yield
    plt.close("all")
    assert not list(folder.iterdir()), "An example must not write into the working directory."
