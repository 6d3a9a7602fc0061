"""The globals of a library in ELF: keeping each copy's apart, and resetting them."""

import contextlib
import ctypes
import struct
import sys
from pathlib import Path

# Of ELF: types of segment, a flag of theirs, and tags of the dynamic section.
_LOAD, _DYNAMIC, _THREAD_LOCAL, _READ_ONLY_AFTER_LOADING = 1, 2, 7, 0x6474E552
_WRITABLE, _INIT_ARRAY_BYTES = 2, 27
_DYNAMIC_SYMBOLS, _SYMBOL_BYTES, _GLOBAL, _UNIQUE = 11, 24, 1, 10
_MAGIC = b"\x7fELF\x02\x01"  # 64 bits, little-endian


def without_unique_symbols(image: bytes) -> bytes:
    """g++ marks the statics of inline functions so, and the loader shares them among all copies."""
    if not image.startswith(_MAGIC):
        return image
    changed = bytearray(image)
    with contextlib.suppress(struct.error, IndexError):  # the loader will say that it is damaged
        for _, kind, _, _, offset, length in _headers(image, 40, 58, "2I4Q"):
            places = range(offset + 4, offset + length, _SYMBOL_BYTES)  # of st_info
            for place in places if kind == _DYNAMIC_SYMBOLS else ():
                if image[place] >> 4 == _UNIQUE:
                    changed[place] = _GLOBAL << 4 | image[place] & 15
    return bytes(changed)


def saved_globals(library: ctypes.CDLL, file: Path) -> list[tuple[int, bytes]] | None:
    """The address and the bytes of each part that can change, in a library that is just loaded.

    Writing them back is much quicker than loading it again.
    None if they may not be all of its state: it has thread-local variables or constructors.
    """
    image = file.read_bytes()
    if sys.platform != "linux" or not image.startswith(_MAGIC):
        return None
    writable, fixed_until = [], 0
    for kind, flags, offset, start, _, stored, length in _headers(image, 32, 54, "2I5Q"):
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


def _headers(image: bytes, where: int, sizes: int, form: str) -> list[tuple[int, ...]]:
    """Of the segments or the sections, by the places of e_phoff and e_phentsize, or their like."""
    (first,) = struct.unpack_from("Q", image, where)
    size, count = struct.unpack_from("2H", image, sizes)
    return [struct.unpack_from(form, image, first + k * size) for k in range(count)]
