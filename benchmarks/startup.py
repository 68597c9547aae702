"""The command line's waiting time against importing PyMC: python startup.py [--cold]

Each run of the demo has a new seed, and so new data. --cold adds a run with empty caches.
"""

import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import show, timed

COMMAND = str(Path(sys.executable).with_name("pymc-mpmrf"))


def run(*words, env=None):
    return timed(lambda: subprocess.run(words, check=True, capture_output=True, env=env))[0]


def main():
    seeds = map(str, itertools.count())
    with tempfile.TemporaryDirectory() as folder:
        demos = {"demo": ["demo"], "demo --plain": ["demo", "--plain"]}
        times = {
            "import pymc": min(run(sys.executable, "-c", "import pymc") for _ in range(5)),
            "--help": min(run(COMMAND, "--help") for _ in range(3)),
        }
        for name, words in demos.items():
            command, env = [COMMAND, *words, "--out", f"{folder}/out"], None
            if "--cold" in sys.argv:
                env = os.environ | {
                    "NUMBA_CACHE_DIR": f"{folder}/{len(words)}/numba",
                    "PYMC_MPMRF_CACHE": f"{folder}/{len(words)}/ours",
                    "PYTENSOR_FLAGS": f"base_compiledir={folder}/{len(words)}/pytensor",
                }
                times[f"{name}, cold"] = run(*command, env=env)
            times[name] = min(run(*command, "--seed", next(seeds), env=env) for _ in range(2))
    rows = [
        {"command": name, "s": took, "ratio": took / times["import pymc"]}
        for name, took in times.items()
    ]
    show(f"Python {sys.version.split()[0]}", rows)


if __name__ == "__main__":
    main()
