"""The folder of compiled code."""

import os
import sys

import pytest

from pymc_mpmrf.core import cache


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.SETTING, str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_any_changed_byte_is_a_miss(folder):
    cache.store("key", b"content")
    (path,) = folder.iterdir()
    sound = path.read_bytes()
    assert (cache.fetch("key"), cache.fetch("other")) == (b"content", None)
    for at in range(len(sound)):
        for damaged in (sound[:at], sound[:at] + bytes([sound[at] ^ 1]) + sound[at + 1 :]):
            path.write_bytes(damaged)
            assert cache.fetch("key") is None


def test_the_size_is_bounded_and_what_is_used_stays(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3 * 132)
    for key in "abc":
        cache.store(key, bytes(100))
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    (folder / "notes.txt").write_bytes(bytes(1000))
    cache.fetch("a")
    cache.store("d", bytes(100))
    cache.store("e", bytes(100))
    assert [key for key in "abcde" if cache.fetch(key)] == ["a", "d", "e"]
    assert (folder / "notes.txt").exists()


def test_a_folder_that_cannot_be_made_is_no_error(folder):
    folder.write_text("a file")
    cache.store("key", b"content")
    assert cache.fetch("key") is None


@pytest.mark.skipif(sys.platform != "linux", reason="The folders differ by system")
def test_it_is_the_users_own(tmp_path, monkeypatch):
    monkeypatch.delenv(cache.SETTING)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    cache.store("key", b"content")
    assert (cache.folder(), cache.fetch("key")) == (tmp_path / "pymc-mpmrf", b"content")
    monkeypatch.setattr(os, "getuid", lambda: tmp_path.stat().st_uid + 1)
    assert cache.fetch("key") is None


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes")
@pytest.mark.parametrize("mode", [0o620, 0o602])
def test_an_entry_that_others_can_write_is_not_used(folder, mode, request):
    usual = os.umask(0)
    request.addfinalizer(lambda: os.umask(usual))
    cache.store("key", b"content")
    assert cache.fetch("key") == b"content"
    next(folder.iterdir()).chmod(mode)
    assert cache.fetch("key") is None
    cache.store("key", b"again")
    assert cache.fetch("key") == b"again"
