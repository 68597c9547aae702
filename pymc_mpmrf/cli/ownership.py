"""Telling the files that a run wrote from the user's own, which must never be replaced.

Each folder of results has a manifest with the SHA-256 of its files, which shows a later edit too. A
file that is not listed, as in a folder from a release without manifests, is known by its contents.
"""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

from ..results import storage

MANIFEST = ".pymc-mpmrf.json"
#: By a table's name, the columns that every release has given it.
COLUMNS = {
    "risk": "measure kappa median lower upper predictive prob",
    "allocation": "vertex kappa share_median share_predictive prob",
    "return_periods": "curve return_period median lower upper prob",
    "history": "period count_lower count_median count_upper recorded prob",
    "resampled": "measure record model share_record prob",
    "covers": "cover measure median lower upper prob",
    "burning_cost": "period gross ceded net partial",
    "comparison": "model kappa predictive checks_failed prob",
    "backtest": "observed median VaR pit crps prob",
    "allocation_of_var": "vertex kappa share_median share_predictive prob",
    "maximum_loss": "maximum_loss kappa VaR TVaR horizon",
    "result": "position figure kappa vertex predictive measure",
    "renewal": "covers cost capital efficient chance_best",
    "quotes": "quote terms capital_saved cost_per_capital",
    "expected_damage": "figure curves vertex median prob",
    "expert_levels": "vertex return_period record expert both conflict",
    "held": "position held probability probability_error",
    "driving_parameters": "group share low high",
    "driving_claims": "without capital change pareto_k method",
    "driving_priors": "prior made capital change pareto_k method",
    "bad_period": "figure vertex mean bad bad_error worst",
    "change": "step change error old new kappa measure",
}


def is_ours(path: Path) -> bool:
    """Whether a run wrote this file, and nobody has changed it since."""
    if not path.is_file():
        return False
    if listed := digests_in(path.parent).get(path.name):
        return listed == _digest(path)
    with suppress(ValueError, LookupError, OSError, BadZipFile):
        return _looks_like_a_result(path)
    return False


def digests_in(folder: Path) -> dict[str, str]:
    """The folder's manifest, by file name. It is empty if there is none that can be read."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / MANIFEST).read_bytes()))
    return {}


def manifest_with(folder: Path, arriving: Mapping[Path, str]) -> str:
    """The text of the folder's manifest once these files have arrived there under these names."""
    digests = digests_in(folder) | {name: _digest(file) for file, name in arriving.items()}
    return json.dumps(digests, indent=1)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _looks_like_a_result(path: Path) -> bool:
    """Whether a file that no manifest lists has the contents of a run's result.

    A fit or a page that a user's own program saved does not count as one.
    """
    match path.suffix:
        case ".csv":
            with path.open(encoding="utf-8-sig") as file:
                header = file.readline(2**16).strip().split(",")
            return {*COLUMNS[path.stem.partition("_by_")[0]].split()} <= {*header}
        case ".nc":
            return "command" in storage.read(path).settings
        case ".html":
            is_a_report = b"<h2>To repeat this</h2>" in path.read_bytes()
            return is_a_report and is_ours(path.with_name("risk.csv"))
        case ".xlsx":
            from openpyxl import load_workbook

            # A spreadsheet program names whoever saves the workbook, and a run names nobody.
            book = load_workbook(path)
            is_untouched = not book.properties.lastModifiedBy
            return is_untouched and book.sheetnames[:3] == ["About", "Risk", "Allocation"]
    return is_ours(path.with_suffix(".csv")) and b"Matplotlib" in path.read_bytes()
