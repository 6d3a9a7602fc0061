"""Changing a scenario by path, and writing it with its comments and layout kept.

tomlkit keeps them but is slow, so it is used only when the text is asked for.
"""

import contextlib
import datetime
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from jax.core import Tracer

from mcdisp.errors import suggestion
from mcdisp.scenario.document.limits import MOST_DEPTH, MOST_VALUES, TOO_DEEP, TOO_MANY, read_toml

_ELEMENT = re.compile(r"(.{1,1000})\[(\d{1,9})\]")
_PLAIN = "give numbers, text, lists, arrays or dicts"
_TRACED = "make it outside jit, grad and vmap, and trace the parameters of mcdisp.simulator"


def split_element(path: str) -> tuple[str, int | None]:
    """`chaser.position[1]` as the vector's path and the index; a plain path has no index."""
    match = _ELEMENT.fullmatch(path)
    return (match[1], int(match[2])) if match else (path, None)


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


def assign(document: Any, path: str, value: Any) -> None:
    """Set the key at a path, making tables on the way; None removes it. Raises ValueError."""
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
        table[place] = plain_value(value)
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


def edited_text(text: str, edits: Iterable[tuple[str, Any]], tables: dict[str, Any]) -> str:
    """A TOML text after some assignments, which gave `tables`."""
    if not edits:
        return text
    import tomlkit

    # tomlkit can misplace a key among dotted or scattered tables; the values matter most.
    with contextlib.suppress(ValueError, tomlkit.exceptions.TOMLKitError):
        document = tomlkit.loads(text)
        for path, value in edits:
            assign(document, path, value)
        if with_flat_dispersions(read_toml(edited := tomlkit.dumps(document))) == tables:
            return edited
    return write_toml(tables)


def write_toml(tables: Mapping[str, Any]) -> str:
    """Plain data as TOML. A block of numbers, a dispersion's or a field's, is written as it is."""
    import tomlkit

    def with_block(table: Any) -> Any:
        values = table.get("values") if isinstance(table, dict) else None
        if not isinstance(values, str):
            return table
        return table | {
            "values": tomlkit.string("\n" + values.lstrip("\n"), literal=True, multiline=True)
        }

    if "gravity" in (environment := tables.get("environment", {})):
        gravity = with_block(environment["gravity"])
        tables = {**tables, "environment": environment | {"gravity": gravity}}
    dispersions = {path: with_block(table) for path, table in tables.get("dispersions", {}).items()}
    return tomlkit.dumps({**tables, "dispersions": dispersions} if dispersions else tables)
