"""A scenario as users hold it."""

import contextlib
import copy
import functools
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcdisp import plugins
from mcdisp.errors import ScenarioError, suggestion
from mcdisp.formats.text import NOWHERE, Sources, plain
from mcdisp.kernels.module import is_built_in, revise
from mcdisp.scenario.arrays import MOST_LISTED, files_named, is_block, names_file
from mcdisp.scenario.context import Doubt, Problem, unknown_names
from mcdisp.scenario.document.dispersed import Dispersed
from mcdisp.scenario.document.editing import (
    assign,
    edited_text,
    element_at,
    plain_value,
    split_index,
    with_element,
    with_flat_dispersions,
    write_toml,
)
from mcdisp.scenario.document.indexing import entries_named, value_at, with_entries_named
from mcdisp.scenario.document.limits import read_toml
from mcdisp.scenario.document.paths import parameters, sections, to_table, traced_parameter
from mcdisp.scenario.placeholders import Placeholders
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.validation import validate

if TYPE_CHECKING:
    from mcdisp.external.code import Code, Codes

_PROBLEMS_LISTED = 30
_LONGEST_PROBLEM = 600
_SAMPLE = ("runs", "seed")


class Scenario:
    """A validated scenario. It never changes: `set` gives a new one."""

    code: "Code | Codes | None" = None  # that flies its `[software]`; no scenario names any
    _placeholders: Placeholders | None = None
    _resampled: "Scenario | None" = None  # one that differs from this in `_SAMPLE` alone

    def __init__(
        self,
        text: str | Mapping[str, Any],
        source: str = "scenario",
        folder: Path | None = None,
        changes: Mapping[str, Any] | None = None,
    ) -> None:
        """Read TOML text, or a dict of the same tables, whose values are as for `set`.

        `source` names it in messages; its files are looked for in `folder`. `changes` are as for
        `set`, and are made before the scenario is judged.
        """
        if not isinstance(text, str | Mapping):
            given = type(text).__name__
            raise ScenarioError(f"expected TOML text or a dict, not a {given}; `load` reads a file")
        revise()
        self.source, self.folder = source, folder
        self._sources: Sources = vars(self).get("_sources") or Sources(folder)
        self._original = plain(text) if isinstance(text, str) else ""
        try:
            tables = with_flat_dispersions(read_toml(self._original))
        except ValueError as error:
            raise ScenarioError(f"{source} is not valid TOML: {error}") from error
        self._tables, self._edits = tables, tuple[tuple[str, Any], ...]()
        if isinstance(text, Mapping):
            # A key may be a path. Outer tables go first, or they would replace what it has set.
            paths = sorted(text, key=lambda path: str(path).count("."))
            self._tables, self._edits = self._changed({str(path): text[path] for path in paths})
        self._adopt(*self._changed(changes or {}))

    def _adopt(self, tables: dict[str, Any], edits: tuple[tuple[str, Any], ...]) -> None:
        name = Path(self.source).stem.encode(errors="replace").decode()
        problems, stated, settings = validate(
            with_entries_named({"name": name} | tables), self._sources, self._placeholders
        )
        if stated is None or settings is None:
            raise self.error(*(problem for problem in problems if not problem.warning))
        self._tables, self._edits = tables, edits
        self._stated: Settings = stated
        self.settings: Settings = settings
        self.warnings: tuple[str, ...] = tuple(map(str, problems))
        # Those of its warnings that withhold every verdict.
        self.doubts = tuple(str(each) for each in problems if isinstance(each, Doubt))

    @property
    def missing(self) -> tuple[str, ...]:
        """The users' kinds that a result's scenario names and this process lacks."""
        return () if self._placeholders is None else tuple(dict.fromkeys(self._placeholders.made))

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker cannot import a plug-in file, so it is sent the text to run first."""
        return _blank, (type(self), plugins.sources()), vars(self)

    @property
    def name(self) -> str:
        """The scenario's own name."""
        return self.settings.name

    @property
    def text(self) -> str:
        """The TOML as it was written, comments included, with what `set` has changed."""
        return edited_text(self._original, self._edits, self._tables, [*self._blocks()])

    def _blocks(self) -> Iterator[tuple[list[Any], dict[str, Any]]]:
        """Each large array that is held as lists, and the same as a block of text."""
        for path, (quantity, value) in parameters(self._stated).items() if self._edits else ():
            if quantity.shape is None or value is None:
                continue
            pairs = [(value_at(self._tables, path), value)]
            if (spec := self._stated.dispersions.get(path)) is not None:
                table = with_entries_named(self._tables)["dispersions"].get(path, {})
                pairs += [(table[key], each) for key, each in spec.arrays().items() if key in table]
            for lists, each in pairs:
                if isinstance(lists, list) and is_block(block := quantity.compact(each)):
                    yield lists, block

    def get(self, path: str) -> Any:
        """The quantity at a path, in SI: a float, or tuples of them; None if it is omitted."""
        known = parameters(self.settings)
        with contextlib.suppress(ValueError):
            path = entries_named(path, self._tables)
        whole, index = (path, ()) if path in known else split_index(path)
        if whole not in known:
            raise self.error(Problem(path, f"no parameter has this path{suggestion(whole, known)}"))
        quantity, value = known[whole]
        if index and quantity.size is not None and isinstance(value, float):
            value = (value,) * quantity.size
        try:
            return None if value is None else element_at(value, index)
        except ValueError as error:
            raise self.error(Problem(path, str(error))) from error

    def set(self, changes: Mapping[str, Any]) -> "Scenario":
        """A new scenario with the values at these paths changed.

        Values are written as in the file, or are NumPy or JAX numbers and arrays. None removes a
        key. `path[k]` is one element of a vector, or one entry of a list of tables, and
        `path[j][k]` one element of a matrix.
        """
        changed = copy.copy(self)
        vars(changed).pop("_resolved", None)
        if names := files_named(changes):  # they may have been written anew
            changed._sources = self._sources.without(names)
        changed._adopt(*changed._changed(changes))
        changed._resampled = None
        if changes and all(path in _SAMPLE for path in changes):
            classes = self._classes()
            # A user's class may have been defined again since, and may plan by the seed.
            if classes == changed._classes() and all(map(is_built_in, classes)):
                changed._resampled = self.planned_as
        return changed

    @property
    def planned_as(self) -> "Scenario":
        """The one whose plans serve this: itself, unless only `runs` or `seed` was set."""
        return self._resampled or self

    def _classes(self) -> list[type]:
        return [type(section) for _, section in sections(self.settings)]

    def current(self) -> "Scenario":
        """The same scenario, with users' components as they are now; itself, if it has none."""
        has_functions = any(section.flown_functions() for _, section in sections(self.settings))
        if not has_functions and not self.settings.has_own_tables():
            return self
        revise()
        return self.set({})

    def _changed(
        self, changes: Mapping[str, Any]
    ) -> tuple[dict[str, Any], tuple[tuple[str, Any], ...]]:
        if not changes:
            return self._tables, self._edits
        tables, edits = copy.deepcopy(self._tables), list(self._edits)
        vectors = dict[str, list[Any]]()
        for path, given in changes.items():
            try:
                whole, index = split_index(entries_named(path, tables))
                value = plain_value(given)
                if index:
                    vector = vectors.get(whole) or self._elements(whole, tables)
                    value = vectors[whole] = with_element(vector, index, value)
                elif isinstance(value, list):
                    vectors[whole] = value
                assign(tables, whole, value)
                tables = with_flat_dispersions(tables)
                edits = [edit for edit in edits if edit[0] != whole or not _is_large(edit[1])]
                edits.append((whole, value))
            except ValueError as error:
                raise self.error(Problem(str(path)[:200], str(error))) from error
        return tables, tuple(edits)

    def check_code(self) -> None:
        """Raise ScenarioError if it has `[software]`, and no code to fly that."""
        for name, view in self.settings.views().items():
            if view.software is not None and not (self.code and self.code.of_vehicle(name)):
                option = "PATH" if self.code is None else f"{name}=PATH"
                message = f"name the code that flies it, with --software {option} or software="
                raise self.error(Problem(view.whole_path("software"), message))

    def to_toml(self) -> str:
        """The resolved scenario: SI, with every default stated, needing no other file."""
        return self._resolved

    @functools.cached_property
    def _resolved(self) -> str:
        if self._resampled is not None:
            text = self._resampled.to_toml()
            for key in _SAMPLE:
                line = f"{key} = {getattr(self.settings, key)}"
                text = re.sub(rf"(?m)^{key} = \d+$", line, text, count=1)
            return text
        tables = to_table(self._stated)
        for path, table in tables.get("dispersions", {}).items():
            quantity = Dispersed.find(self._stated, path).quantity
            table.update(self._stated.dispersions[path].written(table, quantity))
        return write_toml(tables)

    def error(self, *problems: Problem) -> ScenarioError:
        """The error that reports problems with this scenario."""
        lines = [
            str(problem)[:_LONGEST_PROBLEM].replace("\n", "\\n")
            for problem in problems[:_PROBLEMS_LISTED]
        ]
        if len(problems) == 1:
            return ScenarioError(f"{self.source}: {lines[0]}")
        if len(problems) > len(lines):
            lines.append(f"and {len(problems) - len(lines):,} more")
        return ScenarioError("\n  ".join([f"{self.source} has {len(problems)} problems:", *lines]))

    def _elements(self, path: str, tables: Any) -> list[Any]:
        written, judged = value_at(tables, path), self
        is_new = written != value_at(self._tables, path)
        if "settings" not in vars(self) or is_new:  # it has not been judged, and may be wrong
            if isinstance(written, list):
                return written
            if is_new and (names_file(written) or is_block(written)):
                (judged := copy.copy(self))._adopt(tables, ())
            elif "settings" not in vars(self):
                self._adopt(self._tables, ())
        quantity, value = traced_parameter(judged.settings, path)
        if quantity.shape:
            return quantity.written(value)
        if quantity.size is None:
            raise ValueError("this is one value, not a vector")
        return quantity.written(value if isinstance(value, tuple) else (value,) * quantity.size)

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}>"


def _is_large(value: Any) -> bool:
    """Whether it is an array that is not worth keeping once it has been overwritten."""
    count = 1
    while isinstance(value, list) and value:
        count, value = count * len(value), value[0]
    return count > MOST_LISTED


def with_code(scenario: Scenario, software: Any) -> Scenario:
    """The same scenario, to be flown by this software: a path, an object, or None.

    A dict of those gives each vehicle its own, and so does a list of "VEHICLE=PATH".
    """
    if software is None or (isinstance(software, list) and not software):
        return scenario
    from mcdisp.external.code import Code, Codes

    if not software_paths(scenario.settings):
        message = "this table must say what your code reads and gives; add it, or drop --software"
        raise scenario.error(Problem("software", message))
    names = [name for name, view in scenario.settings.views().items() if view.software is not None]
    if isinstance(software, list):
        software = _by_vehicle(software, names)
    flown = copy.copy(scenario)
    if not isinstance(software, Mapping):
        flown.code = software if isinstance(software, Code | Codes) else Code.of(software)
        return flown
    for problem in unknown_names("software", map(str, software), names, "vehicle with software"):
        raise scenario.error(problem)
    flown.code = Codes({name: Code.of(software[name]) for name in names if name in software})
    return flown


def _by_vehicle(options: list[str], names: list[str]) -> Any:
    """What the flags `--software` say: a path, or a dict of them. The last plain path counts."""
    pairs = [option.partition("=") for option in options]
    own = {name: path for name, sign, path in pairs if sign and not Path(f"{name}={path}").exists()}
    plain = [x for x in options if x.partition("=")[0] not in own]
    if not own:
        return plain[-1]
    return (dict.fromkeys(names, plain[-1]) if plain else {}) | own


def software_paths(settings: Settings) -> list[str]:
    """Those of every vehicle's `[software]` table."""
    views = settings.views().values()
    return [view.whole_path("software") for view in views if view.software is not None]


def with_text(scenario: Scenario, text: str, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Another text in a scenario's place, with its code, and its files as they were read."""
    other = object.__new__(Scenario)
    other._sources, other.code = scenario._sources, scenario.code
    Scenario.__init__(other, text, scenario.source, scenario.folder, changes)
    return other


def files_of(scenario: Scenario) -> set[Path]:
    """The files that a scenario names, with links resolved."""
    choices = {} if scenario.settings.tune is None else scenario.settings.tune.choices
    names = (name for values in choices.values() for each in values for name in files_named(each))
    named = map(scenario._sources.path, names)
    return {path.resolve() for path in (*scenario._sources.paths(), *named)}


def stored(text: str, source: str, placeholders: Placeholders) -> Scenario:
    """A result's scenario, which can be read, though not flown, without its users' kinds."""
    scenario = object.__new__(Scenario)
    scenario._placeholders = placeholders
    Scenario.__init__(scenario, text, source, NOWHERE)
    return scenario


def _blank(cls: type[Scenario], files: tuple[plugins.Source, ...]) -> Scenario:
    plugins.run(files)
    return object.__new__(cls)
