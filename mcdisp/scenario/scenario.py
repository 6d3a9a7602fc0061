"""A scenario as users hold it."""

import copy
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mcdisp.errors import ScenarioError, suggestion
from mcdisp.scenario.dispersion import Dispersed
from mcdisp.scenario.editing import (
    assign,
    edited_text,
    plain_value,
    split_element,
    with_flat_dispersions,
    write_toml,
)
from mcdisp.scenario.limits import read_toml
from mcdisp.scenario.paths import parameters, to_table, traced_parameter
from mcdisp.scenario.section import Problem
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.text import Sources, plain
from mcdisp.scenario.validation import validate

_PROBLEMS_LISTED = 30
_LONGEST_PROBLEM = 600


class Scenario:
    """A validated scenario. It never changes: `set` gives a new one."""

    def __init__(self, text: str, source: str = "scenario", folder: Path | None = None) -> None:
        """Read TOML text. `source` names it in messages; its files are looked for in `folder`."""
        self.source, self.folder = source, folder
        self._original, self._sources = plain(text), Sources(folder)
        try:
            tables = with_flat_dispersions(read_toml(self._original))
        except ValueError as error:
            raise ScenarioError(f"{source} is not valid TOML: {error}") from error
        self._adopt(tables, ())

    def _adopt(self, tables: dict[str, Any], edits: tuple[tuple[str, Any], ...]) -> None:
        name = Path(self.source).stem.encode(errors="replace").decode()
        problems, stated, settings = validate({"name": name} | tables, self._sources)
        if stated is None or settings is None:
            raise self.error(*(problem for problem in problems if not problem.warning))
        self._tables, self._edits = tables, edits
        self._stated: Settings = stated
        self.settings: Settings = settings
        self.warnings: tuple[str, ...] = tuple(map(str, problems))

    @property
    def name(self) -> str:
        """The scenario's own name."""
        return self.settings.name

    @property
    def text(self) -> str:
        """The TOML as it was written, comments included, with what `set` has changed."""
        return edited_text(self._original, self._edits, self._tables)

    def get(self, path: str) -> Any:
        """The quantity at a path, in SI: a float, a tuple, or None if the scenario omits it."""
        known = parameters(self.settings)
        if path not in known:
            raise self.error(Problem(path, f"no parameter has this path{suggestion(path, known)}"))
        return known[path].value

    def set(self, changes: Mapping[str, Any]) -> "Scenario":
        """A new scenario with the values at these paths changed.

        Values are written as in the file. None removes a key, and `path[k]` is one element.
        """
        tables, edits = copy.deepcopy(self._tables), list(self._edits)
        vectors = dict[str, list[Any]]()
        for path, given in changes.items():
            try:
                (whole, element), value = split_element(path), plain_value(given)
                if element is not None:
                    vector = vectors.get(whole) or self._elements(whole)
                    if element >= len(vector):
                        raise ValueError(f"it has {len(vector)} elements, counted from 0")
                    if value is None:
                        raise ValueError("an element of a vector cannot be removed")
                    value = vectors[whole] = [*vector[:element], value, *vector[element + 1 :]]
                elif isinstance(value, list):
                    vectors[whole] = value
                assign(tables, whole, value)
                tables = with_flat_dispersions(tables)
                edits.append((whole, value))
            except ValueError as error:
                raise self.error(Problem(str(path)[:200], str(error))) from error
        changed = copy.copy(self)
        vars(changed).pop("_resolved", None)
        changed._adopt(tables, tuple(edits))
        return changed

    def to_toml(self) -> str:
        """The resolved scenario: SI, with every default stated, needing no other file."""
        return self._resolved

    @functools.cached_property
    def _resolved(self) -> str:
        tables = to_table(self._stated)
        for path, table in tables.get("dispersions", {}).items():
            quantity = Dispersed.find(self._stated, path).quantity
            table.update(self._stated.dispersions[path].written(table, quantity))
        return write_toml(tables)

    def error(self, *problems: Problem) -> ScenarioError:
        """The error that reports problems with this scenario."""
        lines = [str(problem)[:_LONGEST_PROBLEM] for problem in problems[:_PROBLEMS_LISTED]]
        if len(problems) == 1:
            return ScenarioError(f"{self.source}: {lines[0]}")
        if len(problems) > len(lines):
            lines.append(f"and {len(problems) - len(lines):,} more")
        return ScenarioError("\n  ".join([f"{self.source} has {len(problems)} problems:", *lines]))

    def _elements(self, path: str) -> list[Any]:
        quantity, value = traced_parameter(self.settings, path)
        if quantity.size is None:
            raise ValueError("this is one value, not a vector")
        return quantity.written(value if isinstance(value, tuple) else (value,) * quantity.size)

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}>"
