"""From a scenario's tables to Settings, or to the list of all that is wrong with them."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from pydantic import ValidationError

from mcdisp.scenario.dispersion import Dispersed
from mcdisp.scenario.orbit import Orbit
from mcdisp.scenario.paths import join, sections, traced_parameter, with_values
from mcdisp.scenario.section import ByKind, Problem
from mcdisp.scenario.settings import FORMAT_VERSION, Settings


class Validated(NamedTuple):
    """The outcome. The settings are None if any problem is more than a warning."""

    problems: list[Problem]
    stated: Settings | None = None  # what the file says, with its defaults
    settings: Settings | None = None  # that, plus omitted parameters that something varies


def validate(tables: Mapping[str, Any]) -> Validated:
    """Check a scenario's tables, given as plain data."""
    version = tables.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        message = f"{version} is newer than this mcdisp reads ({FORMAT_VERSION}); upgrade mcdisp"
        return Validated([Problem("format_version", message)])
    context = {"period": _period(tables)}
    try:
        stated = Settings.model_validate(tables, context=context)
    except ValidationError as error:
        return Validated(list(_problems(error, tables, "")))
    if stated.navigation is not None:
        stated = stated.model_copy(update={"navigation": stated.navigation.completed(stated)})

    dispersions, problems = _read_dispersions(stated, context)
    stated = stated.model_copy(update={"dispersions": dispersions})
    varied = {path: traced_parameter(stated, path).value for path in stated.varied_paths()}
    settings = with_values(stated, varied)
    for path, section in sections(settings):
        for problem in section.check(settings):
            key = problem.key[1:] if problem.key.startswith("/") else join(path, problem.key)
            problems.append(problem._replace(key=key))
    if all(problem.warning for problem in problems):
        return Validated(problems, stated, settings)
    return Validated(problems)


def _period(tables: Mapping[str, Any]) -> float | None:
    """The length of the unit `orbits`. A bad orbit is reported with everything else."""
    try:
        return Orbit.model_validate(tables["target"]["orbit"]).period()
    except (KeyError, TypeError, ValidationError):
        return None


def _read_dispersions(
    settings: Settings, context: Mapping[str, Any]
) -> tuple[dict[str, Any], list[Problem]]:
    dispersions, problems, taken = {}, list[Problem](), set[str]()
    for path, table in _flatten(settings.dispersions, ""):
        key = f'dispersions."{path}"'
        try:
            dispersed = Dispersed.find(settings, path)
            if twice := taken.intersection(dispersed.parts):
                raise ValueError(f"{min(twice)} is dispersed twice")
            taken.update(dispersed.parts)
            dispersions[path] = ByKind("dispersion").parse(
                table, {**context, "dispersed": dispersed}
            )
        except ValidationError as error:
            problems.extend(_problems(error, table, key))
        except ValueError as error:
            problems.append(Problem(key, str(error)))
    return dispersions, problems


def _flatten(tables: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Unquoted dotted keys arrive as nested tables."""
    for key, table in tables.items():
        if isinstance(table, dict) and table and all(isinstance(v, dict) for v in table.values()):
            yield from _flatten(table, join(prefix, key))
        else:
            yield join(prefix, key), table


def _problems(error: ValidationError, tables: Any, prefix: str) -> Iterator[Problem]:
    for line in error.errors():
        key, here = prefix, tables
        for part in line["loc"]:
            try:
                here = here[part]
            except (KeyError, IndexError, TypeError):
                here = None
            named = isinstance(part, int) and isinstance(here, Mapping) and "name" in here
            key = join(key, str(here["name"] if named else part))
        message = line["msg"].removeprefix("Value error, ")
        yield Problem(key, message[:1].lower() + message[1:])
