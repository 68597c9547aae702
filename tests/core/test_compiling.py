"""The cache of kernels."""

import subprocess
import sys


def test_an_edited_kernel_is_not_served_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    start = "from pymc_mpmrf.core.compiling import kernel\n"
    (tmp_path / "outer.py").write_text(
        f"{start}from inner import f\n@kernel\ndef g():\n    return f()\nprint(g())"
    )
    for value in (1, 22):
        (tmp_path / "inner.py").write_text(f"{start}@kernel\ndef f():\n    return {value}\n")
        assert (
            subprocess.check_output([sys.executable, "outer.py"], cwd=tmp_path, text=True)
            == f"{value}\n"
        )
    assert len(list(tmp_path.rglob("outer.g*.nbi"))) == 2
