"""Changing a scenario's TOML document by path, with its comments and layout kept."""

import re
from collections.abc import Mapping
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from mcdisp.errors import suggestion

_ELEMENT = re.compile(r"(.+)\[(\d+)\]")


def split_element(path: str) -> tuple[str, int | None]:
    """`chaser.position[1]` as the vector's path and the index; a plain path has no index."""
    match = _ELEMENT.fullmatch(path)
    return (match[1], int(match[2])) if match else (path, None)


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it reads as such, else a string like `10 m`."""
    text = text.strip()
    try:
        return tomlkit.loads(f"value = {text}").unwrap()["value"]
    except TOMLKitError:
        if text.startswith("[") and text.endswith("]") and text.count("[") == 1:
            return [parse_value(item) for item in text[1:-1].split(",")]
        return text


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
        table[place] = _plain(value)
    elif isinstance(table, list) or place in table:
        del table[place]


def _keys(path: str) -> list[str]:
    """A dispersion's own key holds dots, so it is quoted or ends at a known field."""
    quoted = re.fullmatch(r'dispersions\."([^"]+)"(?:\.(\w+))?', path)
    fields = "kind|sigma|covariance|low|high"
    bare = re.fullmatch(rf"dispersions\.(.+?)(?:\.({fields}))?", path)
    if match := quoted or bare:
        return ["dispersions", *filter(None, match.groups())]
    if not all(keys := path.split(".")):
        raise ValueError("this is not a path; write it as control.damping")
    return keys


def _position(entries: list[Any], name: str) -> int:
    if not all(isinstance(entry, Mapping) for entry in entries):
        raise ValueError("address an element of a vector by its index, as chaser.position[1]")
    names = [str(entry.get("name", k)) for k, entry in enumerate(entries)]
    if name not in names:
        raise ValueError(f"no entry is named {name!r}{suggestion(name, names)}")
    return names.index(name)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if not isinstance(value, str | int | float):
        raise ValueError(f"a scenario cannot hold a {type(value).__name__}")
    return value
