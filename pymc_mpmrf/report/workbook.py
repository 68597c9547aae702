"""The results as one workbook, in which no text is ever a formula."""

import math
import os
from collections.abc import Mapping

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import Cell
from openpyxl.styles import Alignment, Font
from openpyxl.worksheet.worksheet import Worksheet

from ..core.files import atomic
from ..core.messages import CONTROL, plain
from ..results.capital import Capital
from ..results.explanation import Explanation
from ..results.view import fitted_of
from ..results.wording import notes, sentences
from .decision_tables import decision_notes, decision_text
from .doubts import warnings_of
from .headline import headline
from .outside_tables import outside_notes
from .record_tables import record_note
from .time_tables import horizon_note, movement_text
from .why import held_text, why_sentences

_WIDEST = 100
_FIRST = "about", "risk", "allocation", "return_periods", "covers"


def write_workbook(
    capital: Capital, path: str | os.PathLike[str], why: Explanation | None = None
) -> None:
    fit, why = capital.fit, why or Explanation()
    facts = [
        ("Answer", " ".join([str(headline(capital)), *warnings_of(capital)])),
        *(("Problem" if p.grave else "Note", sentences(p)) for p in fitted_of(fit).problems),
        *(("Note", remark) for remark in notes(fitted_of(fit))),
        *(("Note", remark) for remark in outside_notes(capital)),
        ("Model", fitted_of(fit).spec.describe()),
        ("Period at risk", "; ".join(filter(None, [capital.span, capital.at.describe()]))),
        ("Movement", movement_text(capital)),
        ("Horizon", horizon_note(capital)),
        ("Resampled", record_note(capital)),
        ("Data", "" if capital.truth is None else "Simulated"),
        *((f"Cover: {name}", text) for name, text in capital.terms.items()),
        ("Risk load", str(capital.load) if capital.covers else ""),
        ("Bands", f"From {capital.draws_text}; for return periods, {capital.curve_draws:,}."),
        *(("Why", text) for text in [held_text(capital), *why_sentences(why)]),
    ]
    facts = [(topic, text) for topic, text in facts if text]
    if capital.decision:
        facts.insert(1, ("Decision", " ".join([decision_text(capital), *decision_notes(capital)])))
    sheets = {
        "about": pd.DataFrame(facts, columns=["topic", "text"]),
        **capital.tables,
        **why.tables,
    }
    # The others follow the sheets that programs may know by their place.
    first = {name: sheets[name] for name in _FIRST if name in sheets}
    write_sheets(first | {"checks": fit.checks.reset_index()} | sheets, path)


def write_sheets(sheets: Mapping[str, pd.DataFrame], path: str | os.PathLike[str]) -> None:
    book = Workbook()
    book.remove(book.worksheets[0])
    for name, table in sheets.items():
        _fill(book.create_sheet(name.replace("_", " ").capitalize()), table)
    with atomic(path) as temporary:
        book.save(temporary)


def _fill(sheet: Worksheet, table: pd.DataFrame) -> None:
    for column, (name, values) in enumerate(table.items(), 1):
        cells = [_put(sheet.cell(n, column), value) for n, value in enumerate([name, *values], 1)]
        cells[0].font = Font(bold=True)
        longest = max(len(cell.value) for cell in cells if isinstance(cell.value, str))
        sheet.column_dimensions[cells[0].column_letter].width = min(max(longest + 2, 13), _WIDEST)
        for cell in cells[1:]:
            if isinstance(cell.value, float) and name not in ("kappa", "prob", "return_period"):
                cell.number_format = "#,##0.00" if abs(cell.value) >= 1 else "0.0000##"
            cell.alignment = Alignment(wrap_text=longest > _WIDEST, vertical="top")
    sheet.freeze_panes = "A2"


def _put(cell: Cell, value: object) -> Cell:
    """Write a value to a cell: infinity as a word, NaN as nothing, and text never as a formula."""
    value = plain(value)
    if isinstance(value, float) and not math.isfinite(value):
        value = None if math.isnan(value) else "infinite" if value > 0 else "minus infinite"
    if value is None or isinstance(value, int | float):
        cell.value = value
        return cell
    cell.value = CONTROL.sub("\ufffd", str(value))
    # The prefix keeps it text even after an edit.
    cell.data_type, cell.quotePrefix = "s", True
    return cell
