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
        cases = {
            "import pymc": lambda: run(sys.executable, "-c", "import pymc"),
            "--help": lambda: run(COMMAND, "--help"),
            "warm demo": lambda: run(
                COMMAND, "demo", "--plain", "--out", folder, "--seed", next(seeds)
            ),
        }
        times = {name: min(case() for _ in range(3)) for name, case in cases.items()}
        if "--cold" in sys.argv:
            empty = {
                "NUMBA_CACHE_DIR": f"{folder}/numba",
                "PYMC_MPMRF_CACHE": f"{folder}/ours",
                "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
            }
            times["cold demo"] = run(
                COMMAND, "demo", "--plain", "--out", folder, env=os.environ | empty
            )
    rows = [
        {"command": name, "s": took, "ratio": took / times["import pymc"]}
        for name, took in times.items()
    ]
    show(f"Python {sys.version.split()[0]}", rows)


if __name__ == "__main__":
    main()
