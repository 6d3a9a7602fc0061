"""Names in other letters than ASCII's, which version 1's variables spelt with underscores."""

import collections
import re
from collections.abc import Mapping
from typing import Any

from mcdisp.scenario.document.labels import plain_label

_NAMING_METRICS = ("requirements", "extra_metrics", "tune")


def spellings(tables: Mapping[str, Any]) -> dict[str, str]:
    """The identifiers of a scenario's phases and sensors, by their old ones where those differ."""
    phases, sensors = tables.get("phases"), tables.get("sensors")
    names = list(sensors) if isinstance(sensors, Mapping) else []
    if isinstance(phases, list | tuple):
        names += [phase.get("name") for phase in phases if isinstance(phase, Mapping)]
    old = {name: re.sub("[^A-Za-z0-9]", "_", name) for name in names if isinstance(name, str)}
    uses = collections.Counter(old.values())
    return {
        was: plain_label(n) for n, was in old.items() if uses[was] == 1 and was != plain_label(n)
    }


def respelt(variable: str, spellings: Mapping[str, str]) -> str:
    """A variable's name, with the longest old identifier that is a part of it replaced."""
    for old in sorted(spellings, key=len, reverse=True):
        # The part is bounded by an underscore on its left and, unless it is last, on its right.
        if part := re.search(f"(?<=[^_]_){re.escape(old)}(?=_[^_]|$)", variable):
            return variable[: part.start()] + spellings[old] + variable[part.end() :]
    return variable


def with_new_names(tables: Mapping[str, Any]) -> Mapping[str, Any]:
    """A scenario's tables, with the metrics that they name in the old way respelt."""
    if not (known := spellings(tables)):
        return tables

    def changed(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {k: v if k == "name" else changed(v) for k, v in value.items()}
        if isinstance(value, list | tuple):
            return [changed(each) for each in value]
        return respelt(value, known) if isinstance(value, str) else value

    return {key: changed(v) if key in _NAMING_METRICS else v for key, v in tables.items()}
