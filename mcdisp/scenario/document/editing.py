"""Changing a scenario by path, and writing it with its comments and layout kept.

tomlkit keeps them but is slow, so it is used only when the text is asked for.
"""

import contextlib
import datetime
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from jax.core import Tracer

from mcdisp.errors import suggestion
from mcdisp.scenario.arrays import is_block, names_file
from mcdisp.scenario.document.limits import MOST_DEPTH, MOST_VALUES, TOO_DEEP, TOO_MANY, read_toml

_INDEXED = re.compile(r"(.{0,999}?[^\]])((?:\[ ?\d{1,9}(?: ?, ?\d{1,9}){0,15} ?\]){1,16})")
_PLAIN = "give numbers, text, lists, arrays or dicts"
_TRACED = "make it outside jit, grad and vmap, and trace the parameters of mcdisp.simulator"


def split_index(path: str) -> tuple[str, tuple[int, ...]]:
    """`control.gain[1][2]`, or `[1,2]`, as the array's path and the index, which may be empty."""
    match = _INDEXED.fullmatch(path)
    return (match[1], tuple(map(int, re.findall(r"\d+", match[2])))) if match else (path, ())


def element_at(array: Any, index: tuple[int, ...]) -> Any:
    """An element or a row of nested lists. Raises ValueError if there is none."""
    for axis, k in enumerate(index):
        if not isinstance(array, list | tuple):
            indices = f"takes {axis} {'index' if axis == 1 else 'indices'}, not {len(index)}"
            raise ValueError(f"it {indices}" if axis else "this is one value, not a vector")
        if k >= len(array):
            along = f" on axis {axis}" * (len(index) > 1)
            raise ValueError(f"it has {len(array)} elements{along}, counted from 0")
        array = array[k]
    return array


def with_element(array: Any, index: tuple[int, ...], value: Any) -> Any:
    """Nested lists with an element or a row replaced. Raises ValueError."""
    element_at(array, index)
    if value is None:
        raise ValueError("an element of a vector cannot be removed")
    if not index:
        return value
    k = index[0]
    return [*array[:k], with_element(array[k], index[1:], value), *array[k + 1 :]]


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it reads as such, else a string like `10 m`."""
    text = text.strip()
    try:
        (value,) = read_toml(f"value = {text}").values()
    except ValueError:
        if text.startswith("[") and text.endswith("]") and text.count("[") == 1:
            return [parse_value(item) for item in text[1:-1].split(",")]
        return text
    return value


def assign(
    document: Any, path: str, value: Any, finish: Callable[[Any], Any] = lambda value: value
) -> None:
    """Set the key at a path, making tables on the way; None removes it. Raises ValueError.

    `finish` is applied to the plain copy of the value.
    """
    *parents, last = _keys(path)
    table = document
    for key in parents:
        if isinstance(table, list):
            table = table[_position(table, key)]
            continue
        if isinstance(table, Mapping) and key not in table:
            table[key] = {}  # type: ignore[index]
        table = table[key]
        if not isinstance(table, Mapping | list):
            raise ValueError(f"{key} holds a value, not a table")
    place: Any = _position(table, last) if isinstance(table, list) else last
    if value is not None:
        table[place] = finish(plain_value(value))
    elif isinstance(table, list) or place in table:
        del table[place]


def _keys(path: str) -> list[str]:
    """A dispersion's own key holds dots, so it is quoted or ends at a known field."""
    quoted = re.fullmatch(r'dispersions\."([^"]+)"(?:\.(\w+))?', path)
    fields = "kind|sigma|covariance|low|high|values|known"
    bare = re.fullmatch(rf"dispersions\.(.+?)(?:\.({fields}))?", path)
    if match := quoted or bare:
        return ["dispersions", *filter(None, match.groups())]
    if not all(keys := path.split(".")):
        raise ValueError("this is not a path; write it as control.damping")
    if len(keys) > MOST_DEPTH:
        raise ValueError(TOO_DEEP)
    return keys


def _position(entries: list[Any], name: str) -> int:
    if not all(isinstance(entry, Mapping) for entry in entries):
        raise ValueError("address an element of a vector by its index, as chaser.position[1]")
    names = [str(entry.get("name", k)) for k, entry in enumerate(entries)]
    if name not in names:
        raise ValueError(f"no entry is named {name!r}{suggestion(name, names)}")
    return names.index(name)


def carries_unit(value: Any) -> bool:
    """Whether a number or an array has a unit of its own, which a conversion would drop."""
    is_duration = getattr(getattr(value, "dtype", None), "kind", "") == "m"
    return is_duration or (hasattr(value, "units") and hasattr(value, "magnitude"))


def plain_value(value: Any) -> Any:
    """A copy of a value from Python, in the types of TOML. Raises ValueError if it has none."""
    room = MOST_VALUES

    def copy(value: Any, keys: tuple[Any, ...]) -> Any:
        nonlocal room
        if carries_unit(value):
            raise ValueError(f'write {value!r:.60} in SI, or as text with its unit, like "2 km"')
        if hasattr(value, "tolist") and not isinstance(value, Tracer):
            if getattr(value, "size", 0) > room:
                raise ValueError(TOO_MANY)
            value = value.tolist()
        if isinstance(value, str | int | float | datetime.date):
            return value
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if not isinstance(value, list | tuple | Mapping):
            place = f" (at {'.'.join(map(str, keys))})" * bool(keys)
            if isinstance(value, Tracer):
                raise ValueError(f"a scenario cannot hold a traced value{place}; {_TRACED}")
            raise ValueError(f"a scenario cannot hold a {type(value).__name__}{place}; {_PLAIN}")
        if (room := room - len(value)) < 0 or len(keys) > MOST_DEPTH:
            raise ValueError(TOO_MANY if room < 0 else TOO_DEEP)
        if isinstance(value, Mapping):
            return {str(k): copy(item, (*keys, k)) for k, item in value.items() if item is not None}
        if {*map(type, value)} == {float}:
            return list(value)
        return [copy(item, (*keys, k)) for k, item in enumerate(value)]

    return None if value is None else copy(value, ())


def with_flat_dispersions(tables: dict[str, Any]) -> dict[str, Any]:
    """Each dispersion under its whole path: one whose key lacks quotes arrives as nested tables."""

    def flatten(nested: dict[str, Any], keys: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
        for key, table in nested.items():
            inner = table.values() if isinstance(table, dict) and len(keys) < MOST_DEPTH else ()
            if inner and all(isinstance(value, dict) for value in inner):
                yield from flatten(table, (*keys, key))
            else:
                yield ".".join((*keys, key)), table

    if not isinstance(tables.get("dispersions"), dict):
        return tables
    entries = list(flatten(tables["dispersions"], ()))
    if len(dict(entries)) < len(entries):
        raise ValueError("a dispersion is given twice, with and without quotes around its path")
    return tables | {"dispersions": dict(entries)}


def edited_text(
    text: str,
    edits: Iterable[tuple[str, Any]],
    tables: dict[str, Any],
    blocks: Sequence[tuple[list[Any], dict[str, Any]]] = (),
) -> str:
    """A TOML text after some assignments, which gave `tables`.

    `blocks` pairs the large arrays among them with the blocks that are written in their place.
    """
    if not edits:
        return text
    import tomlkit

    def packed(value: Any) -> Any:
        if is_block(value):  # some versions of tomlkit keep the line break that opens it
            return value | {"values": value["values"].lstrip("\n")}
        if isinstance(value, dict):
            return {key: packed(item) for key, item in value.items()}
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return [*map(packed, value)]
        return next((block for lists, block in blocks if lists == value), value)

    tables = packed(tables)
    # tomlkit can misplace a key among dotted or scattered tables; the values matter most.
    with contextlib.suppress(ValueError, tomlkit.exceptions.TOMLKitError):
        document = tomlkit.loads(text)
        for path, value in edits:
            assign(document, path, packed(value), _with_literal_blocks)
        if packed(with_flat_dispersions(read_toml(edited := tomlkit.dumps(document)))) == tables:
            return edited
    return write_toml(tables)


def write_toml(tables: Mapping[str, Any]) -> str:
    """Plain data as TOML. A block of numbers, such as a dispersion's, is written as it is."""
    import tomlkit

    tables = _with_literal_blocks(tables)
    if "gravity" in (environment := tables.get("environment", {})):
        gravity = _with_literal(environment["gravity"])
        tables = {**tables, "environment": environment | {"gravity": gravity}}
    dispersions = {k: _with_literal(table) for k, table in tables.get("dispersions", {}).items()}
    return tomlkit.dumps({**tables, "dispersions": dispersions} if dispersions else tables)


def _with_literal(table: Any) -> Any:
    import tomlkit

    values = table.get("values") if isinstance(table, dict) else None
    if not isinstance(values, str) or names_file(values):
        return table
    text = tomlkit.string("\n" + values.lstrip("\n"), literal=True, multiline=True)
    return table | {"values": text}


def _with_literal_blocks(value: Any) -> Any:
    if is_block(value):
        return _with_literal(value)
    if isinstance(value, Mapping):
        return {key: _with_literal_blocks(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and value and isinstance(value[0], Mapping):
        return [*map(_with_literal_blocks, value)]
    return value
