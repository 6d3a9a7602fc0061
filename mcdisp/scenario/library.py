"""Finding scenarios: users' files, and the bundled campaigns."""

import os
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcdisp.errors import ScenarioError, suggestion
from mcdisp.files import PathLike
from mcdisp.formats.text import MOST_DATA_BYTES, read_text

if TYPE_CHECKING:
    from mcdisp.scenario.scenario import Scenario

_SUFFIXES = (".toml", ".c", ".h", ".py")


def bundled_scenarios() -> dict[str, str]:
    """The bundled campaigns' texts, by name."""
    files = sorted(resources.files("mcdisp.campaigns").iterdir(), key=lambda file: file.name)
    return {
        file.name.removesuffix(".toml"): file.read_text("utf-8")
        for file in files
        if file.name.endswith(".toml")
    }


def bundled_files(name: str) -> dict[str, str]:
    """The texts of a campaign's files, by suffix: NAME.toml, and any flight code beside it."""
    files = sorted(resources.files("mcdisp.campaigns").iterdir(), key=lambda file: file.name)
    own = (file for file in files if file.name in (f"{name}{each}" for each in _SUFFIXES))
    return {Path(file.name).suffix: file.read_text("utf-8") for file in own}


def list_campaigns() -> dict[str, str]:
    """The bundled campaigns' descriptions, by name."""
    return {name: tomllib.loads(text)["description"] for name, text in bundled_scenarios().items()}


def load(scenario: "PathLike | Scenario", changes: Mapping[str, Any] | None = None) -> "Scenario":
    """Read and validate a scenario file, or else the bundled campaign of that name.

    `changes` are as for `Scenario.set`, and are made first, so they can mend the file.
    """
    from mcdisp.scenario.scenario import Scenario  # brings JAX, which listing does not need

    if isinstance(scenario, Scenario):
        return scenario.current().set(changes) if changes else scenario.current()
    if not isinstance(scenario, str | os.PathLike):
        kind = type(scenario).__name__ + "; mcdisp.Scenario takes one" * isinstance(scenario, dict)
        raise ScenarioError(f"expected a Scenario, a path or a campaign's name, not a {kind}")
    path, bundled = Path(scenario), bundled_scenarios()
    if str(scenario) in bundled and not path.is_file():
        return Scenario(bundled[str(scenario)], str(scenario), None, changes)
    if len(path.parts) == 1 and not path.suffix and len(path.name) < 200 and not path.exists():
        hint = suggestion(path.name, bundled, 0) or "; `mcdisp list` names them"
        raise ScenarioError(f"{path} is neither a file nor a bundled campaign{hint}")
    text = read_text(path, MOST_DATA_BYTES)  # blocks of numbers do not count against its own limit
    return Scenario(text, str(path), path.absolute().parent, changes)


def schema() -> dict[str, Any]:
    """The JSON Schema of a scenario, with every kind known at the time.

    `x-unit` is the SI unit of a bare number, and `x-bounds` its range in words. The schema gives
    the form of a file; `check` also judges its values.
    """
    from mcdisp.scenario.document.json_schema import schema_of
    from mcdisp.scenario.settings import Settings

    return schema_of(Settings)
