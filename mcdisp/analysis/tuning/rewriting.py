"""Putting new values into a user's scenario, in the units and the layout that it has."""

import contextlib
import os
import tomllib
from collections.abc import Iterable, Mapping, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit

from mcdisp.errors import ScenarioError
from mcdisp.formats.units import factor, split, to_si
from mcdisp.scenario.arrays import names_file
from mcdisp.scenario.document.indexing import value_at
from mcdisp.scenario.document.paths import parameters, sections
from mcdisp.scenario.scenario import Scenario, with_text
from mcdisp.scenario.section import Kind, Section
from mcdisp.scenario.tables.tunables import Tunable

_DIGITS = 5  # more only where rounding would pass a bound
_EXACT = 1e-13

Change = tuple[Tunable, float, tuple[float, float]]  # the number, its value, and its bounds, SI


def restated(scenario: Scenario, changes: Iterable[Change]) -> Scenario:
    """The scenario with some numbers changed. Those that keep their value keep their text."""
    changes = [change for change in changes if change[1] != change[0].value]
    untyped = untyped_arrays(scenario, (number for number, _, _ in changes))
    wholes, typed = dict[str, Any](), list[Change]()
    for number, value, bounds in changes:
        if number.choices:
            wholes[number.whole] = number.choices[int(value) - 1]
        elif number.whole in untyped:
            array = wholes.get(number.whole)
            array = wholes[number.whole] = number.nominal.copy() if array is None else array
            array.flat[number.element or 0] = value
        else:
            typed.append((number, value, bounds))
    if not typed:
        return scenario.set(wholes) if wholes else scenario
    document, period = tomlkit.loads(scenario.text), scenario.settings.target.orbit.period()
    for number, value, bounds in typed:
        holder, key = _holder(document, number.whole, scenario.settings)
        if key not in holder:
            holder[key] = number.quantity.written(number.nominal.tolist())
        for k in number.subscripts:
            if not isinstance(holder[key], list):
                holder[key] = [holder[key].unwrap()] * number.nominal.size
            holder, key = holder[key], k
        if number.spacing:  # so that rounding leaves it a whole number of steps
            bounds = (value * (1 - _EXACT), value * (1 + _EXACT))
        like = (holder[key], float(value), number.unit, bounds, period)
        holder[key] = round(value) if number.is_count else _like(*like)
    return with_text(scenario, tomlkit.dumps(document), wholes)


def untyped_arrays(scenario: Scenario, numbers: Iterable[Tunable]) -> list[str]:
    """The paths of the arrays among these that are not written as lists, as those of files are."""
    paths = {number.whole: None for number in numbers if number.is_array and number.shape}
    tables = tomllib.loads(scenario.text) if paths else {}
    return [path for path in paths if not isinstance(value_at(tables, path), list)]


def with_added(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """The scenario with values at paths that it omits. A new table goes inline, in its parent."""
    document = tomlkit.loads(scenario.text)
    for path, value in values.items():
        holder, key = _holder(document, path, scenario.settings)
        holder[key] = value
    changed, lines = scenario.set(values), tomlkit.dumps(document).splitlines(keepends=True)
    before = scenario.text.splitlines(keepends=True)
    if len(lines) == len(before) + 1:
        k = next((k for k, line in enumerate(before) if line != lines[k]), len(before))
        while k and lines[k - 1].strip()[:1] in ("", "#"):  # a comment belongs to the next table
            lines[k - 1 : k + 1], k = (lines[k], lines[k - 1]), k - 1
    # tomlkit can misplace a key among dotted or scattered tables; the values matter most.
    with contextlib.suppress(ScenarioError):
        neat = with_text(scenario, "".join(lines))
        if neat.to_toml() == changed.to_toml():
            return neat
    return changed


def text_for(scenario: Scenario, folder: Path, replaced: Mapping[str, Any] | None = None) -> str:
    """A scenario's text, with the files that it names still found once it lies in `folder`.

    `replaced` has inline tables to put at some paths.
    """
    document, home = tomlkit.loads(scenario.text), (scenario.folder or Path()).resolve()

    def moved(name: Any) -> Any:
        if not isinstance(name, str) or Path(name).expanduser().is_absolute():
            return name
        return Path(os.path.relpath(home / name, folder.resolve())).as_posix()

    def move(item: Any) -> None:
        if isinstance(item, MutableMapping):
            if "file" in item:
                item["file"] = moved(item["file"])
            item = list(item.values())
        for child in item if isinstance(item, list) else ():
            move(child)

    if home != folder.resolve():
        move(document)
        for values in _lists(document.get("tune", {}).get("choices")):
            for k in (
                k for k, each in enumerate(values) if isinstance(each, str) and names_file(each)
            ):
                values[k] = moved(values[k])
        for path, (quantity, value) in parameters(scenario.settings).items():
            if quantity.shape is not None and value is not None:
                holder, key = _holder(document, path, scenario.settings)
                if isinstance(holder.get(key), str) and names_file(holder[key]):
                    holder[key] = moved(holder[key])
    for path, table in (replaced or {}).items():
        holder, key = _holder(document, path, scenario.settings)
        holder[key] = tomlkit.inline_table()
        holder[key].update(table)
    return tomlkit.dumps(document)


def _lists(table: Any) -> list[Any]:
    """The lists in a table, and in the tables that its unquoted dotted keys make."""
    if isinstance(table, Mapping):
        return [each for value in table.values() for each in _lists(value)]
    return [table] * isinstance(table, list)


def _holder(document: Any, path: str, settings: Section) -> tuple[Any, Any]:
    """The table that holds a path's value, which is made if the file omits it, and its key."""
    *parents, last = path.split(".")
    table = document
    for depth, key in enumerate(parents, 1):
        if isinstance(table, list):
            table = next(entry for k, entry in enumerate(table) if entry.get("name", str(k)) == key)
            continue
        if key not in table:
            table[key] = tomlkit.table() if table is document else tomlkit.inline_table()
            if isinstance(implied := dict(sections(settings)).get(".".join(parents[:depth])), Kind):
                table[key]["kind"] = implied.kind
        table = table[key]
    return table, last


def _like(old: Any, value: float, unit: str, bounds: tuple[float, float], period: float) -> Any:
    """A value in SI, written in the unit of an older one."""
    written = (split(old)[1] if isinstance(old, str) else "") or ("rad" if unit == "rad" else "")
    number = value / factor(written, unit, period) if written else value
    for digits in range(_DIGITS, 18):
        text = f"{number:.{digits}g}"
        new = f"{text} {written}" if written else float(text)
        if bounds[0] <= to_si(new, unit, period) <= bounds[1]:
            break
    return new
