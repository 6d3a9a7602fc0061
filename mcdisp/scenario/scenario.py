"""A scenario as users hold it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from mcdisp.errors import ScenarioError, suggestion
from mcdisp.scenario.dispersion import Dispersed
from mcdisp.scenario.editing import assign, split_element
from mcdisp.scenario.paths import parameters, to_table, traced_parameter
from mcdisp.scenario.section import Problem
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.validation import validate


class Scenario:
    """A validated scenario. It never changes: `set` gives a new one."""

    def __init__(self, text: str, source: str = "scenario", folder: Path | None = None) -> None:
        """Read TOML text. `source` names it in messages; its files are looked for in `folder`."""
        self.text, self.source, self.folder = text, source, folder
        try:
            tables = tomlkit.loads(text).unwrap()
        except TOMLKitError as error:
            raise ScenarioError(f"{source} is not valid TOML: {error}") from error
        problems, stated, settings = validate({"name": Path(source).stem} | tables)
        if stated is None or settings is None:
            raise self.error(*(problem for problem in problems if not problem.warning))
        self._stated: Settings = stated
        self.settings: Settings = settings
        self.warnings: tuple[str, ...] = tuple(map(str, problems))

    @property
    def name(self) -> str:
        """The scenario's own name."""
        return self.settings.name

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
        document, vectors = tomlkit.loads(self.text), dict[str, list[Any]]()
        for path, value in changes.items():
            try:
                whole, element = split_element(path)
                if element is not None:
                    vector = vectors.setdefault(whole, self._elements(whole))
                    if element >= len(vector):
                        raise ValueError(f"it has {len(vector)} elements, counted from 0")
                    vector[element] = value
                assign(document, whole, value if element is None else vectors[whole])
            except (ValueError, TOMLKitError) as error:
                raise self.error(Problem(path, str(error))) from error
        return Scenario(tomlkit.dumps(document), self.source, self.folder)

    def to_toml(self) -> str:
        """The resolved scenario: SI, with every default stated, needing no other file."""
        tables = to_table(self._stated)
        for path, table in tables.get("dispersions", {}).items():
            quantity = Dispersed.find(self._stated, path).quantity
            table.update(self._stated.dispersions[path].written(table, quantity))
        return tomlkit.dumps(tables)

    def error(self, *problems: Problem) -> ScenarioError:
        """The error that reports problems with this scenario."""
        if len(problems) == 1:
            return ScenarioError(f"{self.source}: {problems[0]}")
        lines = "".join(f"\n  {problem}" for problem in problems)
        return ScenarioError(f"{self.source} has {len(problems)} problems:{lines}")

    def _elements(self, path: str) -> list[Any]:
        quantity, value = traced_parameter(self.settings, path)
        if quantity.size is None:
            raise ValueError("this is one value, not a vector")
        return quantity.written(value if isinstance(value, tuple) else (value,) * quantity.size)

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}>"
