"""Unsupported file formats, recognised only so that the error message can name them."""

import re
from typing import NoReturn

from ..options import Stated
from .base import Format

_START = rb"(?:\xef\xbb\xbf)?\s*"
_MARKS = {
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook (xls), or one with a password",
    rb"PK.{28}mimetype": "an OpenDocument file (ods)",
    rb"PK\x03\x04": "an office file other than an xlsx workbook",
    rb"%PDF": "a PDF",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "an image",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"\x28\xb5\x2f\xfd": "a Zstandard file",
    rb".{257}ustar": "a tar archive",
    rb"SQLite format 3": "an SQLite database",
    rb"\0\x01\0\0Standard (?:Jet|ACE) DB": "an Access database",
    rb"RD[XAB][23]\n|X\n\0\0\0": "an R data file (rda or rds)",
    rb"ARROW1|FEA1": "an Arrow or Feather file",
    rb"GRIB..[\0-\xff][\x01\x02]": "a GRIB file",
    rb"CDF\x05": "a netCDF file of the CDF-5 kind",
    rb"MATLAB \d\.\d MAT": "a MATLAB file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"<stata_dta>": "a Stata file",
    rb"\$FL[23]": "an SPSS file",
    rb"\0{12}\xc2\xea\x81\x60": "a SAS file",
    rb"version https://git-lfs": "a Git LFS pointer, without the data",
    _START + rb"(?i:<!doctype html|<html|<table)": "a web page (HTML)",
    _START + rb"<\?xml": "XML",
    _START + rb'(?:\[\s*)?\{\s*"|' + _START + rb"\[\s*\[": "JSON",
}


def _name(content: bytes) -> str | None:
    found = (name for mark, name in _MARKS.items() if re.match(mark, content[:600], re.DOTALL))
    return next(found, None)


def _refuse(content: bytes, stated: Stated, notes: list[str]) -> NoReturn:
    raise ValueError(
        f"It is {_name(content)}, which is not read. Save the table as CSV, xlsx or Parquet, or "
        "load it with pandas and use Events.from_daily or Events.from_claims."
    )


FOREIGN = Format(lambda content: _name(content) is not None, _refuse)
