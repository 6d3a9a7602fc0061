"""The ways to write an array in a scenario: nested lists, a file's name, or a block of text."""

import itertools
import math
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mcdisp.errors import located
from mcdisp.formats.text import Sources

Shape = tuple[int, ...]

MOST_LISTED = 256  # numbers of an array that mcdisp writes as lists; TOML parsers are slow on more
_SUFFIXES = (".npz", ".npy")
_FORMS = 'nested lists, "NAME.npz", or { file = "NAME.npz", array = "NAME" }'


class Written(NamedTuple):
    """An array as a scenario gives it."""

    shape: Shape
    elements: Any  # in row-major order: a list as typed, or an array in SI
    place: str = ""  # the file and the array in it


def names_file(value: Any) -> bool:
    """Whether a value refers to a file of arrays."""
    if isinstance(value, Mapping):
        return "file" in value
    return isinstance(value, str) and value.strip().lower().endswith(_SUFFIXES)


def files_named(value: Any) -> set[str]:
    """The files of arrays that a value names, at any depth. It may even hold itself."""
    names, pending, seen = set[str](), [value], dict[int, Any]()
    while pending:
        if id(item := pending.pop()) in seen:
            continue
        seen[id(item)] = item
        if isinstance(item, str | os.PathLike) and names_file(name := os.fspath(item)):
            names.add(name)
        elif isinstance(item, Mapping):
            pending += item.values()
        elif isinstance(item, list | tuple) and item and isinstance(item[0], Mapping):
            pending += item
    return names


def is_block(value: Any) -> bool:
    """Whether a value is a shape with its numbers as text, as `block` writes it."""
    is_pair = isinstance(value, Mapping) and value.keys() == {"shape", "values"}
    return is_pair and isinstance(value["values"], str)


def block(array: np.ndarray) -> dict[str, Any]:
    """An array in SI as a table that reads back exactly, with a line of text for each row."""
    rows = array.reshape(-1, array.shape[-1]).tolist()
    lines = (" ".join(map(repr, row)) + "\n" for row in rows)
    return {"shape": list(array.shape), "values": "".join(lines)}


def read_array(value: Any, key: str = "", sources: Sources | None = None) -> Written:
    """An array in any of its forms. `key` is its usual name in a file. Raises ValueError."""
    if isinstance(value, Written):
        return value
    if names_file(value):
        table = value if isinstance(value, Mapping) else {"file": value}
        return _from_file(table, key, sources or Sources(None))
    if is_block(value):
        return _from_block(value["shape"], value["values"])
    if isinstance(value, Mapping):
        raise ValueError(f"expected {_FORMS}")
    return _from_lists(value)


def check_shape(given: Written, shape: Shape) -> None:
    """Raise ValueError unless an array has exactly this shape."""
    if given.shape == shape:
        return
    cure = ""
    if not given.shape and not given.place:
        raise ValueError(f"expected an array of shape {shape}, not one value; give {_FORMS}")
    if given.shape[::-1] == shape:
        cure = "; its transpose would fit"
    elif math.prod(given.shape) == math.prod(shape):
        cure = "; it has the right count of numbers, so reshape it"
    found = f"but {given.place} has shape" if given.place else "not"
    raise ValueError(f"expected shape {shape}, {found} {given.shape}{cure}")


def subscript(position: int, shape: Shape) -> str:
    """As `[1][2]`: the index of an element, from its position in row-major order."""
    return "".join(f"[{k}]" for k in np.unravel_index(position, shape))


def nested_tuples(array: np.ndarray) -> Any:
    """An immutable copy, of which `np.asarray` gives the array again."""
    if array.ndim < 2:
        return tuple(array.tolist()) if array.ndim else float(array)
    return tuple(map(nested_tuples, array))


def _from_lists(value: Any) -> Written:
    level, shape = [value], list[int]()
    while not {*map(type, level)} <= {float, int, str}:
        level = [item.tolist() if hasattr(item, "tolist") else item for item in level]
        lengths = [len(item) if isinstance(item, list | tuple) else None for item in level]
        if len({*lengths}) > 1:
            other = next(k for k, length in enumerate(lengths) if length != lengths[0])
            first, second = (
                f"{subscript(k, tuple(shape))} is "
                + ("one value" if lengths[k] is None else f"a list of {lengths[k]}")
                for k in (0, other)
            )
            raise ValueError(f"its rows must be of one length, but {first} and {second}")
        if lengths[0] is None:
            break
        shape.append(lengths[0])
        level = [*itertools.chain.from_iterable(level)]
    return Written(tuple(shape), level)


def _from_block(shape: Any, text: str) -> Written:
    if not isinstance(shape, list | tuple) or not all(type(n) is int and n > 0 for n in shape):
        raise ValueError("shape must be a list of whole numbers from 1, as [3, 6]")
    if len(words := text.split()) != (count := math.prod(shape)):
        raise ValueError(f"shape {tuple(shape)} takes {count:,} values, not {len(words):,}")
    try:
        return Written(tuple(shape), np.array(words, float))
    except ValueError:
        raise ValueError("values must be plain numbers in SI, with spaces between them") from None


def _from_file(table: Mapping[str, Any], key: str, sources: Sources) -> Written:
    from mcdisp.formats.arrays import ArrayFile

    if table.keys() - {"file", "array"} or not isinstance(table.get("array", ""), str):
        raise ValueError(f"expected {_FORMS}")
    file = sources.read_binary(table["file"], ArrayFile)
    with located(table["file"]):
        name = file.choose(table.get("array"), key)
    place = f"array {name[:80]!r} of {table['file']}" if name else table["file"]
    with located(place):
        array = file.array(name)
    return Written(array.shape, array.reshape(-1), place)
