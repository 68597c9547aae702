"""Decoding netCDF valid ranges, flags and packing (CF 2.5.1, 3.5, 8.1) where xarray does not."""

import re
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.messages import listing
from ..options import Stated

if TYPE_CHECKING:
    import xarray as xr

# CF leaves the meanings of flags to each producer.
_FAILED = re.compile(
    r"(?i)bad|fail|missing|invalid|erro|reject|suspe|doubt|question|nonfunc|out_?(side|of)|"
    r"not_?(good|valid|usable)"
)
_MENDED = re.compile(r"(?i)^(no|not)_(?!good|valid|usable)|within|correct|filled|passed")
_DEFAULT_FILL = {"int16": -32767, "uint16": 65535, "int32": -2147483647}
_MOST_DECIMALS = 9


def measured(raw: "xr.Dataset", name: str, stated: Stated, notes: list[str]) -> "xr.DataArray":
    """A netCDF variable's values, with NaN for those out of range, unfilled or flagged as bad."""
    variable = raw[name]
    if variable.dtype.kind not in "fiu" or "flag_meanings" in variable.attrs:
        return variable
    values, wrong = _rounded(variable, packing := variable.encoding), {}
    if (ends := _valid_range(variable)) is not None:
        wrong["outside its valid range"] = (values < ends[0]) | (values > ends[1])
    fill = _DEFAULT_FILL.get(np.dtype(packing.get("dtype", float)).name)
    if fill and "_FillValue" not in packing and {"scale_factor", "add_offset"} & {*packing}:
        half_step = abs(packing.get("scale_factor", 1)) / 2
        wrong["netCDF's default fill"] = abs(values - _unpacked(fill, packing)) < half_step
    for flag in str(variable.attrs.get("ancillary_variables", "")).split():
        if flag in raw.variables and not stated.settles(flag):
            meanings, failed = _failures(raw[flag])
            if set(failed.dims) <= set(values.dims):
                wrong[f"flagged {listing(meanings)} in {flag!r}"] = failed & values.notnull()
    for why, which in wrong.items():
        if count := int(which.sum()):
            notes.append(f"{count:,} values of {name!r} are {why}, and count as missing.")
            values = values.where(~which)
    return values


def in_words(flag: "xr.DataArray") -> "xr.DataArray":
    """A flag variable with its codes replaced by their meanings, so as not to pass for values."""
    numbers = _numbers(flag.attrs.get("flag_values", []))
    meanings = dict(zip(numbers, str(flag.attrs["flag_meanings"]).split(), strict=False))
    codes, positions = np.unique(flag.values, return_inverse=True)
    words = np.array([meanings.get(code, f"flag {code}") for code in codes])
    return flag.copy(data=words[positions].reshape(flag.shape))


def _numbers(given: Any) -> Any:
    """A netCDF attribute's list of numbers as an array, even if it was written as text."""
    return np.array(re.findall(r"-?\d+", given), int) if isinstance(given, str) else np.ravel(given)


def _unpacked(packed: Any, packing: dict[Any, Any]) -> Any:
    scale, offset = packing.get("scale_factor", 1), packing.get("add_offset", 0)
    return _rounded(np.asarray(packed, float) * scale + offset, packing)


def _rounded(values: Any, packing: dict[Any, Any]) -> Any:
    """Round unpacked values to the decimals of their scale factor and offset.

    Otherwise 127 × 0.1 is a little over 12.7, and would exceed a threshold of 12.7.
    """
    steps = [np.ravel(packing[n])[0] for n in ("scale_factor", "add_offset") if n in packing]
    if not steps or np.dtype(packing.get("dtype", float)).kind == "f":
        return values
    # A single-precision 0.1 may have been widened on its way into the file.
    shortest = (str(np.float32(x) if float(np.float32(x)) == float(x) else x) for x in steps)
    decimals = max(-int(Decimal(text).as_tuple().exponent) for text in shortest)
    return values.astype(float).round(decimals) if decimals <= _MOST_DECIMALS else values


def _valid_range(variable: "xr.DataArray") -> Any:
    """A variable's least and greatest valid value in unpacked units, or None if it has none.

    The file gives them in packed units, unless their type differs from that of the packed values.
    """
    about, packing = variable.attrs, variable.encoding
    given = [np.asarray(about[n]) for n in ("valid_range", "valid_min", "valid_max") if n in about]
    low, high = about.get("valid_min", -np.inf), about.get("valid_max", np.inf)
    ends = np.asarray(about.get("valid_range", (low, high)))
    if not given or ends.shape != (2,) or ends.dtype.kind not in "fiu":
        return None
    stored = np.dtype(packing.get("dtype", float))
    if given[0].dtype.kind == "f" and stored.kind != "f":
        return ends
    if str(packing.get("_Unsigned")) == "true":
        # xarray reads the values as unsigned, and leaves the range in the signed type.
        ends = ends + 256.0**stored.itemsize * (ends < 0)
    return np.sort(_unpacked(ends, packing))


def _failures(flag: "xr.DataArray") -> tuple[list[str], "xr.DataArray"]:
    """The meanings of a netCDF quality flag that mark some value as bad, and a mask of those."""
    about, found = flag.attrs, []
    meanings, failed = str(about.get("flag_meanings", "")).split(), np.zeros(flag.shape, bool)
    masks, codes = (_numbers(about.get(name, [])) for name in ("flag_masks", "flag_values"))
    for n, meaning in enumerate(meanings):
        if not _FAILED.search(meaning) or _MENDED.search(meaning):
            continue
        if n < len(masks) and flag.dtype.kind in "fiu":
            bits = np.nan_to_num(flag.values).astype("int64") & int(masks[n])
            is_set = bits == codes[n] if n < len(codes) else bits != 0
        else:
            is_set = np.isin(flag.values, codes[n : n + 1])
        failed |= is_set
        found += [meaning] if is_set.any() else []
    return found, flag.copy(data=failed)
