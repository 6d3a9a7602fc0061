"""From a scenario's tables to Settings, or to the list of all that is wrong with them."""

import contextlib
import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from mcdisp.environment.centre import Centre
from mcdisp.formats.epochs import read_epoch
from mcdisp.formats.text import Sources
from mcdisp.scenario import fleet
from mcdisp.scenario.context import Problem
from mcdisp.scenario.dispersions import read_dispersions
from mcdisp.scenario.document.indexing import value_at
from mcdisp.scenario.document.limits import excesses
from mcdisp.scenario.document.old_names import with_new_names
from mcdisp.scenario.document.owners import CHASER, EQUIPMENT, TARGET, in_whole, owner_of
from mcdisp.scenario.document.paths import join, sections, traced_parameter, with_values
from mcdisp.scenario.kinds.actuators.engines import AllEngines
from mcdisp.scenario.kinds.phases.repeat import written_out
from mcdisp.scenario.placeholders import Placeholders
from mcdisp.scenario.section import BROKEN, PLACEHOLDERS, SALVAGE, Kind, Section, problems_in
from mcdisp.scenario.settings import FORMAT_VERSION, Settings
from mcdisp.scenario.tables.environment import Environment
from mcdisp.scenario.tables.orbit import Orbit

if TYPE_CHECKING:
    from mcdisp.scenario.orbit_files import Resolved

_OWN = "|".join((CHASER, *EQUIPMENT))
_PATH = re.compile(rf"(?<![\w.])(?:{_OWN})(?:\.\w+)+")
_TABLE = re.compile(rf"(?<=\[)(?:{_OWN})(?=\])")


class Validated(NamedTuple):
    """The outcome. The settings are None if any problem is more than a warning."""

    problems: list[Problem]
    stated: Settings | None = None  # what the file says, with its defaults
    settings: Settings | None = None  # that, plus omitted parameters that something varies


def validate(
    tables: Mapping[str, Any],
    sources: Sources | None = None,
    placeholders: Placeholders | None = None,
) -> Validated:
    """Check a scenario's tables, given as plain data, and read the files that they name."""
    if too_much := list(itertools.islice(excesses(tables), 1)):
        return Validated(too_much)
    version = tables.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        message = f"{version} is newer than this mcdisp reads ({FORMAT_VERSION}); upgrade mcdisp"
        return Validated([Problem("format_version", message)])
    tables = with_new_names(tables)
    sources, problems = sources or Sources(None), list[Problem]()
    if (orbits := _read_orbit_files(tables, sources)) is not None:
        tables, problems = orbits.tables, orbits.problems
    centre = _read_centre(tables, sources)
    context = {
        "period": _period(tables, centre),
        "centre": centre,
        "sources": sources,
        "orbits": orbits,
        PLACEHOLDERS: placeholders,
    }
    with np.errstate(all="ignore"):  # absurd values are judged by their results
        stated = _read_settings(tables, context, problems)
        return _cross_check(stated, context, problems)


def _read_orbit_files(tables: Mapping[str, Any], sources: Sources) -> "Resolved | None":
    def names_a_file(vehicle: Any) -> bool:
        orbit = vehicle.get("orbit") if isinstance(vehicle, Mapping) else None
        return isinstance(orbit, Mapping) and "file" in orbit

    others = tables.get("vehicles")
    others = others if isinstance(others, Mapping) else {}
    paths = ("target", "chaser", *(f"vehicles.{name}" for name in others))
    if not (vehicles := [path for path in paths if names_a_file(value_at(tables, path))]):
        return None
    from mcdisp.scenario.orbit_files import resolve_orbits  # brings ERFA and SGP4

    return resolve_orbits(tables, vehicles, sources)


def _read_centre(tables: Mapping[str, Any], sources: Sources) -> Centre:
    """What orbits need to know before they are read. A bad value is reported with its table."""
    centre = Centre()
    with contextlib.suppress(ValueError):
        centre = centre._replace(epoch=read_epoch(value_at(tables, "time.epoch")))
    with contextlib.suppress(ValueError):
        given = {}
        for key in ("central_body", "gravity", "mu"):  # as far as they are good
            if (value := value_at(tables, f"environment.{key}")) is not None:
                given[key] = value
                body = Environment.model_validate(given, context={"sources": sources}).body
                centre = centre._replace(name=body.name, mu=float(body.mu))
    return centre


def _period(tables: Mapping[str, Any], centre: Centre) -> float:
    """The length of the unit `orbits`; NaN for a bad orbit, which is reported with the rest."""
    try:
        return Orbit.model_validate(tables["target"]["orbit"], context={"centre": centre}).period()
    except (KeyError, TypeError, ValidationError):
        return np.nan


def _read_settings(
    tables: Mapping[str, Any], context: Mapping[str, Any], problems: list[Problem]
) -> Settings:
    """The settings, with `BROKEN` for whatever is reported in `problems`."""
    try:
        return Settings.model_validate(tables, context=context)
    except ValidationError as error:
        problems.extend(problems_in(error, tables))
    return Settings.model_validate(tables, context={**context, SALVAGE: True})


def _cross_check(
    stated: Settings, context: Mapping[str, Any], problems: list[Problem]
) -> Validated:
    """Check the tables against each other. A check that meets a broken value is given up."""
    damaged = any(section is BROKEN for _, section in sections(stated))
    # A scenario with placeholders was checked when it was flown, and cannot be again.
    lacking = context[PLACEHOLDERS] is not None and context[PLACEHOLDERS].made
    attempt = contextlib.suppress(Exception) if damaged or lacking else contextlib.nullcontext()
    with attempt:
        if misnamed := list(fleet.check_names(stated)):
            return Validated(problems + misnamed)
    with attempt:
        problems += _check_one_form(stated)
        stated = _with_actuator(stated, AllEngines.of)
    with attempt:
        filters = {
            view.whole_path("navigation"): view.navigation.completed(view)
            for view in stated.views().values()
            if view.navigation is not None
        }
        stated = with_values(stated, filters)
    with attempt:
        if stated.tune is not None:
            stated = stated.model_copy(update={"tune": stated.tune.completed(stated)})
    with attempt:
        stated = read_dispersions(stated, context, problems)
    settings = stated
    with attempt:
        varied = {path: traced_parameter(stated, path).value for path in stated.varied_paths()}
        settings = with_values(stated, varied)
    with attempt:
        settings = _as_flown(settings)
        stated = _with_actuator(stated, lambda _: None)
    if lacking and not damaged:
        return Validated([], stated, settings)
    for path, section, view in _with_views(settings, attempt):
        with attempt:
            for problem in _problems_of(section, own := view.seen_by(section)):
                key = problem.key[1:] if problem.key.startswith("/") else join(path, problem.key)
                named = problem._replace(key=key, message=own.naming_engine(problem.message))
                problems.append(_in_whole(named, view))
    problems = list(dict.fromkeys(problems))
    if not damaged and all(problem.warning for problem in problems):
        return Validated(problems, stated, settings)
    return Validated(problems)


def _with_engines(settings: Settings) -> dict[str, Any]:
    """The table that holds the equipment of each vehicle that has `[actuators]`, by its name."""
    tables: dict[str, Any] = {CHASER: settings, TARGET: settings.target, **settings.vehicles}
    return {name: table for name, table in tables.items() if table.actuators}


def _check_one_form(settings: Settings) -> Iterator[Problem]:
    for name, table in _with_engines(settings).items():
        if "actuator" in table.model_fields_set:
            one, several = (in_whole(key, name, None) for key in ("actuator", "actuators"))
            message = f"there is [{several}] too; move this table there, as [{several}.NAME]"
            yield Problem(one, message)


def _with_actuator(settings: Settings, make: Callable[[Any], Any]) -> Settings:
    """With what `make` gives for its `[actuators]` as the actuator of each vehicle that has any."""
    tables = _with_engines(settings).items()
    changes = {in_whole("actuator", name, None): make(table.actuators) for name, table in tables}
    return with_values(settings, changes) if changes else settings


def _as_flown(settings: Settings) -> Settings:
    """With repeated phases written out, and with the full names of requirements' metrics."""
    others = {name: written_out(table) for name, table in settings.vehicles.items()}
    changes = {"target": written_out(settings.target), "vehicles": others}
    settings = written_out(settings).model_copy(update=changes)
    resolved = tuple(each.resolved(settings) for each in settings.requirements)
    return settings.model_copy(update={"requirements": resolved})


def _with_views(settings: Settings, attempt: Any) -> list[tuple[str, Section, Settings]]:
    """Each table, with its path in the scenario that it is checked in, and that scenario."""
    with attempt:
        if settings.has_fleet:
            views, found = settings.views(), []
            for path, section in sections(settings):
                owner = owner_of(path)[0]
                if owner not in views or path == "target.attitude":
                    found.append((path, section, settings))
            own = {path for path, _ in sections(settings)}
            for view in views.values():
                for path, section in sections(view):
                    is_own = not path or (
                        owner_of(path)[0] == CHASER and view.whole_path(path) in own
                    )
                    found += [(path, section, view)] * is_own
            return found
    return [(path, section, settings) for path, section in sections(settings)]


def _in_whole(problem: Problem, view: Settings) -> Problem:
    """A problem of one vehicle's own scenario, with the paths that the file has."""
    if view.viewpoint is None:
        return problem
    message = _PATH.sub(lambda path: view.whole_path(path[0]), problem.message)
    message = _TABLE.sub(lambda path: view.whole_path(path[0]), message)
    return problem._replace(key=view.whole_path(problem.key), message=message)


def _problems_of(section: Section, settings: Settings) -> Iterator[Problem]:
    for key in section.whole_step_keys:
        yield from settings.time.check_period(key, getattr(section, key))
    if isinstance(section, Kind) and section.shadows:
        message = f"your {section.kind!r} replaces the built-in one; rename it to have both"
        yield Problem(section.kind_key, message, warning=True)
    yield from section.check(settings)
