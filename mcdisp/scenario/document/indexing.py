"""Paths that index a list of tables, as `sensors.lidar.outages[0].start`.

The parameter tree calls an entry by its name, or else by its number: `outages.0.start`.
"""

import contextlib
import functools
import re
from collections.abc import Mapping
from typing import Any

_INDEX = re.compile(r"\[(\d{1,9})\](?=\.|$)")


def entries_named(path: str, tables: Any) -> str:
    """The path as the parameter tree has it. A vector's index stays. Raises ValueError."""
    keys = []
    for key in path.split("."):
        index = _INDEX.search(key)
        entries: Any = _child(tables, key[: index.start()]) if index else None
        if index and _is_list_of_tables(entries):
            if (k := int(index[1])) >= len(entries):
                count = f"{len(entries)} {'entry' if len(entries) == 1 else 'entries'}"
                raise ValueError(f"{key[: index.start()]} has {count}, counted from 0")
            keys += [key[: index.start()], _name(entries, k)]
            tables = entries[k]
        else:
            keys.append(key)
            tables = _child(tables, key)
    return ".".join(keys)


def with_entries_named(tables: Mapping[str, Any]) -> Mapping[str, Any]:
    """A scenario's tables, with such paths in its dispersions and its tuning rewritten.

    What cannot be rewritten is left, for the table's own check to report.
    """

    def named(path: Any) -> Any:
        with contextlib.suppress(ValueError):
            return entries_named(path, tables) if isinstance(path, str) and "[" in path else path
        return path

    def rewritten(paths: Any) -> Any:
        if isinstance(paths, Mapping):
            return {p if named(p) in paths else named(p): each for p, each in paths.items()}
        return list(map(named, paths)) if isinstance(paths, list) else paths

    changed = dict(tables)
    if "dispersions" in tables:
        changed["dispersions"] = rewritten(tables["dispersions"])
    if isinstance(tune := tables.get("tune"), Mapping):
        keys = ("parameters", "bounds", "choices")
        listed = {key: rewritten(tune[key]) for key in keys if key in tune}
        changed["tune"] = {**tune, **listed}
    return changed


def value_at(tables: Any, path: str) -> Any:
    """The value at a path, as written; None if there is none."""
    return functools.reduce(_child, path.split("."), tables)


def _is_list_of_tables(value: Any) -> bool:
    return bool(value) and isinstance(value, list | tuple) and isinstance(value[0], Mapping)


def _name(entries: Any, k: int) -> str:
    return str(entries[k].get("name", k) if isinstance(entries[k], Mapping) else k)


def _child(tables: Any, key: str) -> Any:
    if _is_list_of_tables(tables):
        tables = {_name(tables, k): entry for k, entry in enumerate(tables)}
    return tables.get(key) if isinstance(tables, Mapping) else None
