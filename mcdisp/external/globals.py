"""Giving a loaded library its first globals back, which is much quicker than loading it again."""

import ctypes
import struct
import sys
from pathlib import Path

# Of ELF: types of segment, a flag of theirs, and tags of the dynamic section.
_LOAD, _DYNAMIC, _THREAD_LOCAL, _READ_ONLY_AFTER_LOADING = 1, 2, 7, 0x6474E552
_WRITABLE, _INIT_ARRAY_BYTES = 2, 27


def saved_globals(library: ctypes.CDLL, file: Path) -> list[tuple[int, bytes]] | None:
    """The address and the bytes of each part that can change, in a library that is just loaded.

    None if they may not be all of its state: it has thread-local variables or constructors.
    """
    image = file.read_bytes()
    if sys.platform != "linux" or image[:6] != b"\x7fELF\x02\x01":  # 64 bits, little-endian
        return None
    (table,), (size, count) = (
        struct.unpack_from("Q", image, 32),
        struct.unpack_from("2H", image, 54),
    )
    segments = [struct.unpack_from("2I5Q", image, table + k * size) for k in range(count)]
    writable, fixed_until = [], 0
    for kind, flags, offset, start, _, stored, length in segments:
        if kind == _DYNAMIC:
            tags = dict(struct.iter_unpack("2Q", image[offset : offset + stored]))
            if tags.get(_INIT_ARRAY_BYTES, 0) > 8:  # the C compiler adds one of its own
                return None
        elif kind == _THREAD_LOCAL:
            return None
        elif kind == _READ_ONLY_AFTER_LOADING:
            fixed_until = start + length
        elif kind == _LOAD and flags & _WRITABLE:
            writable.append((start, start + length))
    base = ctypes.c_size_t.from_address(library._handle).value  # a handle is a link_map
    spans = ((base + max(start, fixed_until), base + end) for start, end in writable)
    return [(start, ctypes.string_at(start, end - start)) for start, end in spans if start < end]


def restore_globals(saved: list[tuple[int, bytes]]) -> None:
    """Write them back."""
    for start, content in saved:
        ctypes.memmove(start, content, len(content))
