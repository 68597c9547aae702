"""CSV files that are safe to open in a spreadsheet."""

import csv
import os

import pandas as pd

from ..core.files import atomic


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table as CSV, with an apostrophe before any text that starts like a formula."""

    def as_text(cell: object) -> object:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    safe = table.map(as_text)
    # The mark tells Excel the encoding, and is left out where there is no need to.
    cells = [*safe.columns, *safe.to_numpy().ravel()]
    is_ascii = all(cell.isascii() for cell in cells if isinstance(cell, str))
    with atomic(path) as temporary:
        safe.to_csv(
            temporary,
            index=False,
            quoting=csv.QUOTE_MINIMAL,
            encoding="utf-8" if is_ascii else "utf-8-sig",
        )
