"""Results as sealed bytes, for checkpoints and shards. Reading them runs no code.

The bytes are a SHA-256 digest, a line of JSON with the arrays' names and other facts, and the
arrays in .npy format.
"""

import hashlib
import io
import json
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.results.moments import Moments
from mcdisp.results.partial import Partial

Record = Any  # a dataset, or a dict of arrays by name

_SEAL_BYTES = 32


def pack(part: Partial, label: str, plan: str = "") -> bytes:
    """The bytes of `part`. They can be unpacked only with the same `label`."""
    tables = [part.rows, part.kept, part.nominal, *(m._asdict() for m in part.moments.values())]
    names = {"moments": list(part.moments), "tables": [list(table) for table in tables]}
    facts = {"plan": plan, "software_failures": part.software_failures, "warnings": part.warnings}
    return _sealed(names | facts, [a for table in tables for a in table.values()], label)


def is_intact(data: bytes, label: str) -> bool:
    """Whether these are exactly the bytes that `pack` gave for this label."""
    return data[:_SEAL_BYTES] == _seal(memoryview(data)[_SEAL_BYTES:], label)


def plan_in(data: bytes) -> str:
    """The plan that intact bytes were packed with."""
    return json.loads(data[_SEAL_BYTES : data.index(b"\n", _SEAL_BYTES)]).get("plan", "")


def unpack(data: bytes, label: str) -> Partial | None:
    """What was packed; None if the bytes are damaged or have another label."""
    if not is_intact(data, label):
        return None
    stream = io.BytesIO(data)
    stream.seek(_SEAL_BYTES)
    names = json.loads(stream.readline())
    rows, kept, nominal, *tables = (
        {name: np.load(stream, allow_pickle=False) for name in table} for table in names["tables"]
    )
    moments = {name: Moments(**t) for name, t in zip(names["moments"], tables, strict=True)}
    failures = [tuple(each) for each in names.get("software_failures", ())]
    return Partial(rows, kept, moments, nominal, failures, tuple(names.get("warnings", ())))


def pack_record(record: Record, label: str) -> bytes:
    """The bytes of a dataset, or of a dict of arrays."""
    if not isinstance(record, xr.Dataset):
        return _sealed({"names": list(record)}, list(record.values()), label)
    variables = record.variables
    layout = {name: (each.dims, each.attrs) for name, each in variables.items()}
    facts = {"names": list(variables), "layout": layout, "coords": list(record.coords)}
    arrays = [each.values for each in variables.values()]
    texts = [array.astype(str) if array.dtype == object else array for array in arrays]
    return _sealed(facts | {"attrs": record.attrs}, texts, label)


def unpack_record(data: bytes, label: str) -> Record | None:
    """What `pack_record` packed; None if the bytes are damaged or have another label."""
    if not is_intact(data, label):
        return None
    stream = io.BytesIO(data)
    stream.seek(_SEAL_BYTES)
    facts = json.loads(stream.readline(), object_hook=_from_json)
    arrays = {name: np.load(stream, allow_pickle=False) for name in facts["names"]}
    if "layout" not in facts:
        return arrays
    variables = {k: (dims, arrays[k], attrs) for k, (dims, attrs) in facts["layout"].items()}
    return xr.Dataset(variables, attrs=facts["attrs"]).set_coords(facts["coords"])


def _sealed(facts: dict[str, Any], arrays: list[np.ndarray], label: str) -> bytes:
    stream = io.BytesIO()
    stream.write(json.dumps(facts, default=_to_json).encode() + b"\n")
    for values in arrays:
        np.save(stream, values, allow_pickle=False)
    return _seal(stream.getbuffer(), label) + stream.getbuffer()


def _to_json(value: np.ndarray) -> dict[str, Any]:
    return {"/values": value.tolist(), "/type": value.dtype.str}


def _from_json(table: dict[str, Any]) -> Any:
    return np.array(table["/values"], table["/type"])[()] if "/type" in table else table


def _seal(body: memoryview, label: str) -> bytes:
    digest = hashlib.sha256(json.dumps(label).encode())
    digest.update(body)
    return digest.digest()
