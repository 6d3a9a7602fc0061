"""Which variables of an FMU stand for a scenario's inputs, outputs and parameters."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from mcdisp.external.interface import Layout, listed, owners

_REAL = ("Real", "Float64")
_MOST_LISTED = 8


class Match(NamedTuple):
    """Variables, and the numbers of a vector that they take, both in one order."""

    references: list[int]
    places: list[int]


def match(variables: Sequence[Any], layout: Layout, role: str, optional: str = "") -> Match:
    """By name, or else by order. Raises ValueError if neither fits, or if they conflict.

    `variables` are FMPy's, of one causality. The FMU need not have the part named `optional`.
    """
    named = {name: _named(name, variables) for name, _ in layout}
    in_order = owners(layout)
    if all(found or name == optional for name, found in named.items()):
        chosen = [variable for found in named.values() for variable in found]
        parts = [name for name, found in named.items() if found]
        # Unless the optional part is there under another name, as the order would show.
        is_whole = len(parts) == len(layout) or _count(variables) != len(in_order)
        if is_whole:
            for name, size in layout:
                if named[name] and (count := _count(named[name])) != size:
                    raise ValueError(
                        f"its {role} {name} has {count} numbers, and should have {size}"
                    )
            return _matched(chosen, layout, parts, role)
    if _count(variables) != len(in_order):
        names = [each.name for each in variables]
        shown = ", ".join(names[:_MOST_LISTED]) + ", ..." * (len(names) > _MOST_LISTED)
        lacking = next(name for name, found in named.items() if not found and name != optional)
        raise ValueError(
            f"it has no {role} named {lacking}, and its {_count(variables)} {role}s ({shown}) "
            f"cannot be taken in order for {listed(layout)}; name them as the scenario does"
        )
    place = 0
    for variable in variables:
        owner = next((name for name, found in named.items() if _has(found, variable)), None)
        if owner not in (None, in_order[place]):
            raise ValueError(
                f"by name its {role} {variable.name} is {owner}, but by order it is "
                f"{in_order[place]}; name all of them as the scenario does: {listed(layout)}"
            )
        place += _count([variable])
    return _matched(variables, layout, list(named), role)


def _matched(variables: Sequence[Any], layout: Layout, parts: list[str], role: str) -> Match:
    for variable in variables:
        if variable.type not in _REAL:
            raise ValueError(f"its {role} {variable.name} is {variable.type}; make it a double")
    places = [k for k, name in enumerate(owners(layout)) if name in parts]
    return Match([each.valueReference for each in variables], places)


def _named(part: str, variables: Sequence[Any]) -> list[Any]:
    """One variable of this name, or those that add an index: `x[1]`, `x[1,1]`, `x_1` or `x1`."""
    stem = r"[\W_]".join(map(re.escape, re.split(r"[\W_]", part)))
    if whole := [each for each in variables if re.fullmatch(stem, each.name, re.I)]:
        return [max(whole, key=lambda each: each.name == part)]
    pattern = rf"{stem}(\[[\d, ]+\]|[._]?\d+)"
    found = [(m[1], each) for each in variables if (m := re.fullmatch(pattern, each.name, re.I))]
    found.sort(key=lambda pair: [*map(int, re.findall(r"\d+", pair[0]))])
    return [each for _, each in found]


def _has(variables: Sequence[Any], variable: Any) -> bool:
    return any(each is variable for each in variables)


def _count(variables: Sequence[Any]) -> int:
    return sum(math.prod(each.shape or ()) for each in variables)
