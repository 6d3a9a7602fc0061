"""Making a scenario smaller while it still shows a fault."""

import copy
import functools
import operator
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import mcdisp
from hunt.dice import Tables, rounded
from hunt.generator import scenario

# An entry of a list goes by its name, so that a place outlasts the removal of others.
Place = tuple[str, ...]
Edit = Callable[[Tables], Tables]
_KEPT = {("runs",), ("seed",), ("time", "record_every")}  # relations count on these
_DEEPEST = 3
_DIGITS = 2


def _label(entry: Tables) -> str:
    return entry.get("name", entry.get("metric"))


def _children(value: Any) -> dict[str, Any]:
    if isinstance(value, list):
        return {_label(each): each for each in value if isinstance(each, dict) and _label(each)}
    return value if isinstance(value, dict) else {}


def _places(value: Any, depth: int) -> Iterator[Place]:
    for key, child in _children(value).items():
        yield from [(key,)] if depth == 1 else ((key, *p) for p in _places(child, depth - 1))


def _edited(place: Place, tables: Tables, replace: Callable[[Any], Any] | None = None) -> Tables:
    """With the value at a place replaced, or else removed."""
    tables = copy.deepcopy(tables)
    parent = functools.reduce(lambda value, key: _children(value).get(key), place[:-1], tables)
    if (value := _children(parent).get(place[-1])) is not None:
        key = parent.index(value) if isinstance(parent, list) else place[-1]
        operator.setitem(parent, key, replace(value)) if replace else operator.delitem(parent, key)
    return {key: value for key, value in tables.items() if value != []}


def _coarser(value: Any) -> Any:
    if isinstance(value, list):
        return [_coarser(each) for each in value]
    return rounded(value, _DIGITS) if isinstance(value, float) else value


def _valid_part(edits: Sequence[Edit], tables: Tables) -> Tables:
    """After those edits that leave it valid. A second pass makes those that needed others first."""
    for edit in [*edits, *edits]:
        if (changed := edit(tables)) != tables:
            try:
                scenario(changed)
            except mcdisp.ScenarioError:
                continue
            tables = changed
    return tables


def shrink(tables: Tables, fails: Callable[[Tables], bool], seconds: float) -> Tables:
    """The smallest valid scenario that `fails`, of those tried in about this time.

    It removes tables, then their entries, then those entries' keys, and then rounds the numbers.
    Each trial may compile, so edits are tried in bulk, and halved when the fault goes away.
    """
    deadline, tried = time.monotonic() + seconds, list[Tables]()

    def attempt(edits: Sequence[Edit]) -> None:
        nonlocal tables
        if time.monotonic() > deadline or (smaller := _valid_part(edits, tables)) == tables:
            return
        if smaller not in tried and fails(smaller):
            tables = smaller
            return
        tried.append(smaller)
        if len(edits) > 1:
            attempt(edits[: len(edits) // 2])
            attempt(edits[len(edits) // 2 :])

    depths = range(1, _DEEPEST + 1)
    for depth in [*depths, *depths]:  # a table can be needed by a phase that went after it
        places = (place for place in _places(tables, depth) if place not in _KEPT)
        attempt([functools.partial(_edited, place) for place in places])
    places = (place for depth in depths for place in _places(tables, depth))
    attempt([functools.partial(_edited, place, replace=_coarser) for place in places])
    return tables
