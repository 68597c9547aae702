"""The fit file: netCDF, with ArviZ's groups and one of our own, "pymc_mpmrf".

That group holds a JSON record as bytes, and the arrays to which the record refers. A change of
layout needs a new FORMAT_VERSION, a migration like `_from_version_1`, and a sample file among
the tests.
"""

import json
import numbers
import os
from dataclasses import asdict, replace
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from ..bayes.options import ModelOptions
from ..bayes.pointwise import with_amounts
from ..bayes.spec import Spec
from ..core.files import atomic
from ..data.events import events_of, record_of
from ..data.record import Record, Source
from ..frequency.tree import Tree, index_of
from . import saved_model
from .codec import Arrays, decode_label, encode_label
from .fitted import Fitted

# Version 3 adds fields for occurrences, limits and splices, and 4 for drift, development,
# thresholds by period and own factors. Their defaults read the versions before. Version 5 has the
# effects and the priors as `saved_model` writes them.
FORMAT_VERSION = 5
_GROUP, _VERSION = "pymc_mpmrf", "pymc_mpmrf_format_version"


def write(path: str | os.PathLike[str], fitted: Fitted) -> None:
    arrays, spec, events = Arrays(), fitted.spec, record_of(fitted.spec.events)
    tables = {
        "counts": events.counts,
        "amounts": events.amounts,
        "thresholds": None if events.thresholds is None else events.thresholds.to_frame(),
        "limits": None if events.limits is None else events.limits.to_frame(),
        "daily": events.daily,
        "developed": events.developed,
        "floors": events.floors,
        "fitted_counts": spec.counts,
        "convergence": fitted.convergence,
    }
    record = {
        "tables": {name: arrays.encode_table(table) for name, table in tables.items()},
        "vertices": [*map(encode_label, spec.tree.vertices)],
        "edges": index_of(spec.tree).ends.tolist(),
        "severity": arrays.encode_severity(spec.severity, spec.tree),
        "options": spec.options.to_record(),
        "constants": {name: values.tolist() for name, values in spec.constants.items()},
        "model": saved_model.encoded(spec, arrays),
        "own_priors": sorted(fitted.own_priors),
        "notes": events.notes,
        "source": asdict(events.source),
        "settings": fitted.settings,
    }
    arrays["record"] = np.frombuffer(json.dumps(record).encode(), "uint8")
    ours = xr.Dataset(
        {n: ([f"{n}_{axis}" for axis in range(a.ndim)], a) for n, a in arrays.items()}
    )
    datasets = {name: _storable(group) for name, group in (fitted.groups | {_GROUP: ours}).items()}
    # A checksum turns a damaged block into an error rather than a wrong number.
    encoding = {
        f"/{name}": {
            key: {"fletcher32": True, "zlib": name == _GROUP, "complevel": int(name == _GROUP)}
            for key, array in dataset.variables.items()
            if array.ndim and array.size and array.dtype.kind in "biuf"
        }
        for name, dataset in datasets.items()
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs={_VERSION: FORMAT_VERSION}), **datasets})
    with atomic(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def _storable(group: xr.Dataset) -> xr.Dataset:
    def simple(value: object) -> bool:
        return isinstance(value, str | numbers.Real) and not isinstance(value, bool)

    group = group.drop_encoding()
    group.attrs = {
        key: value if simple(value) else str(value) for key, value in group.attrs.items()
    }
    return group.assign({n: a.astype(str) for n, a in group.items() if a.dtype == object})


def read(path: str | os.PathLike[str]) -> Fitted:
    # So that an absent or forbidden file is reported as just that.
    with open(path, "rb"):
        pass
    damaged = ValueError(
        f"{os.fspath(path)} is damaged, or is not a fit saved by pymc-mpmrf. Restore it from a "
        "copy, or fit again."
    )
    try:
        # xarray would leave a damaged file open, and HDF5 would then mix it up with a restored one.
        with h5netcdf.File(
            os.fspath(path), "r", phony_dims="sort", decode_vlen_strings=True
        ) as file:
            version = int(file.attrs[_VERSION])
            children = file.groups if version <= FORMAT_VERSION else {}
            groups = {name: _in_memory(group) for name, group in children.items()}
    # The libraries that read a broken file raise all of these.
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise damaged from error
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{os.fspath(path)} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade pymc-mpmrf."
        )
    try:
        arrays = Arrays({str(name): array.values for name, array in groups.pop(_GROUP).items()})
        record = json.loads(arrays["record"].tobytes())
        if not {"posterior", "sample_stats"} <= set(groups):
            raise KeyError("posterior")
        return (_from_version_1 if version == 1 else _decoded)(record, arrays, groups)
    except (LookupError, ValueError) as error:
        raise damaged from error


def _in_memory(group: h5netcdf.Group) -> xr.Dataset:
    """Load a netCDF group wholly into memory, so that it can be pickled without its file."""
    dataset = xr.open_dataset(xr.backends.H5NetCDFStore(group)).load()
    dataset.set_close(None)
    return dataset


def _from_version_1(
    record: dict[str, Any], arrays: Arrays, groups: dict[str, xr.Dataset]
) -> Fitted:
    """Read a fit of format version 1, adding what later versions store.

    Version 1 had a family's name as the severity, marked users' priors only by their descriptions,
    and had no log-likelihood of the amounts.
    """
    if isinstance(record["severity"], str):
        record["options"]["family_name"], record["severity"] = record["severity"], None
    priors = record["settings"]["priors"]
    record["own_priors"] = [name for name, text in priors.items() if text.startswith("your own")]
    fitted = _decoded(record, arrays, groups)
    if list(groups.get("log_likelihood", ())) != ["counts"]:
        return fitted
    scored = with_amounts(fitted.spec, fitted.posterior, groups["log_likelihood"])
    return replace(fitted, groups=groups | {"log_likelihood": scored})


def _decoded(record: dict[str, Any], arrays: Arrays, groups: dict[str, xr.Dataset]) -> Fitted:
    tables = {name: arrays.decode_table(entry) for name, entry in record["tables"].items()}
    thresholds, limits = (
        None if (table := tables.get(name)) is None else table.iloc[:, 0]
        for name in ("thresholds", "limits")
    )
    events = Record(
        tables["counts"],
        tables["amounts"],
        thresholds,
        tables["daily"],
        tuple(record["notes"]),
        Source(**record["source"]),
        limits,
        tables.get("developed"),
        tables.get("floors"),
    )
    model = (
        saved_model.decoded(record["model"], arrays)
        if "model" in record
        else saved_model.before_format_5(record, arrays, tables)
    )
    vertices = [*map(decode_label, record["vertices"])]
    spec = Spec(
        events=events_of(events),
        counts=tables["fitted_counts"],
        tree=Tree([(vertices[u], vertices[v]) for u, v in record["edges"]], vertices),
        options=ModelOptions(**record["options"]),
        severity=arrays.decode_severity(record["severity"]),
        constants={name: np.array(values) for name, values in record.get("constants", {}).items()},
        **model,
    )
    own_priors = frozenset(record["own_priors"])
    return Fitted(spec, groups, record["settings"], tables["convergence"], own_priors)
