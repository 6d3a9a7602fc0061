"""A Partial as sealed bytes, for checkpoints and shards. Reading them runs no code.

The bytes are a SHA-256 digest, a line of JSON with the plan and the arrays' names, and the arrays
in .npy format.
"""

import hashlib
import io
import json

import numpy as np

from mcdisp.results.moments import Moments
from mcdisp.results.partial import Partial

_SEAL_BYTES = 32


def pack(part: Partial, label: str, plan: str = "") -> bytes:
    """The bytes of `part`. They can be unpacked only with the same `label`."""
    tables = [part.rows, part.kept, part.nominal, *(m._asdict() for m in part.moments.values())]
    stream = io.BytesIO()
    names = {"moments": list(part.moments), "tables": [list(table) for table in tables]}
    facts = {"plan": plan, "software_failures": part.software_failures, "warnings": part.warnings}
    stream.write(json.dumps(names | facts).encode() + b"\n")
    for table in tables:
        for values in table.values():
            np.save(stream, values, allow_pickle=False)
    return _seal(stream.getbuffer(), label) + stream.getbuffer()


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


def _seal(body: memoryview, label: str) -> bytes:
    digest = hashlib.sha256(json.dumps(label).encode())
    digest.update(body)
    return digest.digest()
