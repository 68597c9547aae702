"""The fit file: netCDF, with ArviZ's groups and one of our own, "pymc_mpmrf".

That group holds a JSON record as bytes, and the arrays to which the record refers. A change of
layout needs a new FORMAT_VERSION, a migration in `read`, and a sample file among the tests.
"""

import json
import numbers
import os
from dataclasses import asdict

import numpy as np
import xarray as xr

from ..bayes.design import Design
from ..bayes.options import ModelOptions
from ..bayes.spec import Spec
from ..core.files import atomic
from ..data.events import events_of, record_of
from ..data.record import Record, Source
from ..frequency.tree import Tree, index_of
from .codec import Arrays, decode_label, encode_label
from .fitted import Fitted

FORMAT_VERSION = 1
_GROUP, _VERSION = "pymc_mpmrf", "pymc_mpmrf_format_version"


def write(path: str | os.PathLike[str], fitted: Fitted) -> None:
    arrays, spec, events = Arrays(), fitted.spec, record_of(fitted.spec.events)
    options = spec.options.to_record()
    tables = {
        "counts": events.counts,
        "amounts": events.amounts,
        "thresholds": None if events.thresholds is None else events.thresholds.to_frame(),
        "daily": events.daily,
        "fitted_counts": spec.counts,
        "exposure": spec.design.exposure,
        "covariates": spec.design.covariates,
        "convergence": fitted.convergence,
    }
    record = {
        "tables": {name: arrays.encode_table(table) for name, table in tables.items()},
        "vertices": [*map(encode_label, spec.tree.vertices)],
        "edges": index_of(spec.tree).ends.tolist(),
        "severity": options.pop("family_name") or arrays.encode_severity(spec.severity, spec.tree),
        "options": options,
        "notes": events.notes,
        "source": asdict(events.source),
        "settings": fitted.settings,
    }
    arrays["record"] = np.frombuffer(json.dumps(record).encode(), "uint8")
    own = xr.Dataset({n: ([f"{n}_{axis}" for axis in range(a.ndim)], a) for n, a in arrays.items()})
    datasets = {name: _storable(group) for name, group in (fitted.groups | {_GROUP: own}).items()}
    # A checksum turns a damaged block into an error rather than a wrong number.
    encoding = {
        f"/{name}": {
            key: {"fletcher32": True, "zlib": name == _GROUP, "complevel": int(name == _GROUP)}
            for key, array in dataset.items()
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
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            version = int(tree.attrs[_VERSION])
            if version <= FORMAT_VERSION:
                return _decoded(
                    {name: node.to_dataset().load() for name, node in tree.children.items()}
                )
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise damaged from error
    raise ValueError(
        f"{os.fspath(path)} has format version {version}, and this release reads up to "
        f"{FORMAT_VERSION}. Upgrade pymc-mpmrf."
    )


def _decoded(groups: dict[str, xr.Dataset]) -> Fitted:
    arrays = Arrays({str(name): array.values for name, array in groups.pop(_GROUP).items()})
    record = json.loads(arrays["record"].tobytes())
    tables = {name: arrays.decode_table(entry) for name, entry in record["tables"].items()}
    thresholds = None if tables["thresholds"] is None else tables["thresholds"].iloc[:, 0]
    events = Record(
        tables["counts"],
        tables["amounts"],
        thresholds,
        tables["daily"],
        tuple(record["notes"]),
        Source(**record["source"]),
    )
    vertices, severity = [*map(decode_label, record["vertices"])], record["severity"]
    name, fixed = (severity, None) if isinstance(severity, str) else (None, severity)
    spec = Spec(
        events=events_of(events),
        counts=tables["fitted_counts"],
        design=Design(tables["exposure"], tables["covariates"]),
        tree=Tree([(vertices[u], vertices[v]) for u, v in record["edges"]], vertices),
        options=ModelOptions(family_name=name, **record["options"]),
        severity=arrays.decode_severity(fixed),
    )
    if not {"posterior", "sample_stats"} <= set(groups):
        raise KeyError("posterior")
    # This format marks the user's priors only by how their description starts.
    own = [
        name for name, text in record["settings"]["priors"].items() if text.startswith("your own")
    ]
    return Fitted(spec, groups, record["settings"], tables["convergence"], frozenset(own))
