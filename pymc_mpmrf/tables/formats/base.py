"""What a file format gives the reader, and the limits that hold for all of them."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...core.arrays import Array
from ..options import Stated

MAX_BYTES = 200 * 2**20
MAX_CELLS = 25_000_000
#: Keys of a table's metadata. The first says that its format has one code for what is missing, so
#: that 999 is a value. The second, followed by a column's name, gives that column's unit.
DECODED, UNIT_OF = "decoded", "unit of "
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a")) | dict.fromkeys((0xA0, 0x202F), " ")


def check_size(size: int, cells: int) -> None:
    if size > MAX_BYTES or cells > MAX_CELLS:
        raise _TooLarge(
            f"It is past the limit of {MAX_BYTES // 2**20} MiB and {MAX_CELLS:,} cells a file, "
            "once unpacked. Split it, or load it with pandas and use Events.from_daily or "
            "Events.from_claims."
        )


class _TooLarge(ValueError):
    """The error for a file over the size limits, which `as_damage` must not report as damage."""


@contextmanager
def as_damage(what: str) -> Iterator[None]:
    """Report any error from another library's reader as a damaged file of the kind ``what``."""
    try:
        yield
    except (_TooLarge, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"It is not a sound {what}; fetch it or save it again.") from error


class Unsound(NamedTuple):
    """A workbook cell whose value cannot be trusted, such as a merged number or an empty formula.

    ``place`` is its column's index. ``may_label`` says that it can still serve as a row's label.
    """

    line: int
    place: int
    why: str
    may_label: bool = False

    def refusal(self, column: str | None = None) -> ValueError:
        where = "has a cell that" if column is None else f"of column {column!r}"
        return ValueError(f"Row {self.line} {where} {self.why}")


class Rows(NamedTuple):
    """A file's non-empty rows: their line numbers (``lines``), and their ``cells`` as text.

    A workbook also gives the typed ``values`` behind that text. Further rows that are all of one
    width may follow as columns in ``rest``, which saves transposing a long table twice.
    """

    lines: Array
    cells: pa.ListArray
    separator: str | None
    values: Sequence[Sequence[object]] | None = None
    rest: Sequence[pa.Array] = ()
    unsound: Sequence[Unsound] = ()

    def widths(self) -> Array:
        first = np.diff(self.cells.offsets.to_numpy())
        return np.r_[first, np.full(len(self.lines) - len(first), len(self.rest))]

    def listed(self, chosen: Array) -> list[list[str]]:
        """The cells of the ``chosen`` rows, whose indices must be in rising order."""
        first, later = self._split(chosen)
        rest = zip(*(column.take(later).to_pylist() for column in self.rest), strict=True)
        return [*self.cells.take(first).to_pylist(), *map(list, rest)]

    def column(self, index: int, chosen: Array) -> pa.Array:
        """One column's cells in the ``chosen`` rows (in rising order); "" for a short row."""
        (first, later), starts = self._split(chosen), self.cells.offsets.to_numpy()
        absent = np.diff(starts)[first] <= index
        cells = self.cells.values.take(pa.array(starts[first] + index, mask=absent))
        rest = self.rest[index] if index < len(self.rest) else pa.nulls(len(later), pa.string())
        rest = rest if len(later) == len(rest) else rest.take(later)
        return pa.concat_arrays([cells, rest]).fill_null("")

    def _split(self, chosen: Array) -> tuple[Array, Array]:
        cut = np.searchsorted(chosen, len(self.cells))
        return chosen[:cut], chosen[cut:] - len(self.cells)


def rows_of(lines: Sequence[int], cells: Sequence[Sequence[str]], separator: str | None) -> Rows:
    return Rows(np.array(lines, int), pa.array(cells, pa.list_(pa.string())), separator)


class Format(NamedTuple):
    """A file format: a function that recognises it from the bytes, and one that reads them.

    ``read`` may add notes, and returns an Arrow table if the format has its own header and types.
    ``heeds`` gives the options on which the result depends, so that a file is read again only if
    they change.
    """

    recognises: Callable[[bytes], bool]
    read: Callable[[bytes, Stated, list[str]], Rows | pa.Table]
    heeds: Callable[[Stated], Hashable] = lambda _: None


class Wrapper(NamedTuple):
    """An archive or compression format: a function that recognises it, and one that unpacks it.

    ``unpack`` gives each inner file's name, if it has one, and its bytes.
    """

    recognises: Callable[[bytes], bool]
    unpack: Callable[[bytes, Stated], list[tuple[str | None, bytes]]]
