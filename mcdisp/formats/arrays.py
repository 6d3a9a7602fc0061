"""NumPy's `.npz` and `.npy` files, read as real numbers. Nothing in them is ever unpickled."""

import contextlib
import io
import math
import zipfile
from collections.abc import Iterator
from typing import IO

import numpy as np
from numpy.lib import format as npy

from mcdisp.errors import InputError

MOST_ELEMENTS = 1_000_000  # of one array
_ZIP, _PICKLE = b"PK", b"\x80"
_LONGEST_HEADER = 2**14
_NAMES_LISTED = 20
_SAVE = "save it with np.savez(path, name=array)"
_NOT_REAL = {
    "b": "true and false",
    "c": "complex numbers",
    "S": "text",
    "U": "text",
    "m": "durations",
    "M": "dates",
}


class ArrayFile:
    """The arrays in a file's bytes. Each is read when it is first asked for."""

    def __init__(self, data: bytes) -> None:
        if data.startswith(_PICKLE):
            raise ValueError(f"it is a pickle, which could run code and is never loaded; {_SAVE}")
        if not data.startswith((_ZIP, npy.MAGIC_PREFIX)):
            raise ValueError(f"it is {'not an .npz or .npy file' if data else 'empty'}; {_SAVE}")
        self._data, self._arrays = data, dict[str, np.ndarray]()
        self._is_archive, self.names = data.startswith(_ZIP), [""]  # an .npy's array has no name
        if self._is_archive:
            with _as_damage():
                members = zipfile.ZipFile(io.BytesIO(data)).namelist()
            self.names = [name.removesuffix(".npy") for name in members if name.endswith(".npy")]
        if not self.names:
            raise ValueError(f"it holds no NumPy array; {_SAVE}")

    def choose(self, name: str | None, usual: str) -> str:
        """The stated name; without one, the only array's or else the usual one."""
        if name is None and len(self.names) == 1:
            return self.names[0]
        if not self._is_archive:
            raise ValueError("an .npy file holds one array, with no name; remove the key array")
        if (wanted := usual if name is None else name) in self.names:
            return wanted
        listed = ", ".join(repr(each[:40]) for each in self.names[:_NAMES_LISTED])
        listed += ", ..." * (len(self.names) > _NAMES_LISTED)
        raise ValueError(
            f"it has no array named {wanted[:80]!r}, only {listed}; "
            f'name one, as {{ file = "...", array = "{self.names[0][:40]}" }}'
        )

    def array(self, name: str) -> np.ndarray:
        """One of its arrays, in float64 and read-only. Raises ValueError."""
        if name not in self._arrays:
            with _as_damage():
                data, member = io.BytesIO(self._data), f"{name}.npy"
                with zipfile.ZipFile(data).open(member) if self._is_archive else data as stream:
                    self._arrays[name] = _read(stream)
        return self._arrays[name]


def _read(stream: IO[bytes]) -> np.ndarray:
    """The header is judged first, so a file cannot ask for more memory than an array may have."""
    head = io.BytesIO(stream.read(_LONGEST_HEADER))
    is_first = npy.read_magic(head) == (1, 0)
    header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
    shape, is_fortran, dtype = header(head)
    if dtype.hasobject:
        raise InputError(
            "it holds Python objects, which need pickle, and that could run code; "
            "save plain arrays of numbers, each under its own name, with np.savez"
        )
    if dtype.kind not in "iuf":
        held = _NOT_REAL.get(dtype.kind, "records or raw bytes")
        raise InputError(f"it holds {held}; save real numbers, such as float64")
    if (count := math.prod(shape)) > MOST_ELEMENTS:
        raise InputError(f"it has shape {shape}, and an array may hold {MOST_ELEMENTS:,} numbers")
    if min(shape, default=0) < 0:
        raise ValueError("a negative length")
    size, data = count * dtype.itemsize, head.read()
    data += stream.read(max(size + 1 - len(data), 0))  # to its end, where a zip's CRC is checked
    if len(data) != size:
        raise ValueError("its length does not match its header")
    stored = np.frombuffer(data, dtype).reshape(shape, order="F" if is_fortran else "C")
    with np.errstate(all="ignore"):
        array = stored.astype(float, order="C")
    array.flags.writeable = False
    return array


@contextlib.contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy raise many unrelated types
        raise ValueError(f"it is damaged or cut short ({error!s:.80}); save it again") from error
