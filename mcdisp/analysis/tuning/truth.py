"""Keeping a tuning from gaining by a change of the truth, or of what it is measured against."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mcdisp.analysis.tuning.goal_dependence import GoalDependence, phases_of
from mcdisp.analysis.tuning.rewriting import with_added
from mcdisp.scenario.document.dispersed import is_flight_software
from mcdisp.scenario.document.editing import split_index
from mcdisp.scenario.document.indexing import value_at
from mcdisp.scenario.document.owners import as_chasers
from mcdisp.scenario.document.paths import is_within, join, sections, to_table, traced_values
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.settings import Settings

FIRST_ERROR = "navigation.initial_error"
_SIGNIFICANT = 2.0  # standard errors


class SideEffect(NamedTuple):
    """What a parameter changes besides the flight software."""

    words: str  # a sentence that names it
    voids: bool  # whether a gain by it is no improvement of the design


def with_truth_held(scenario: Scenario, paths: Iterable[str]) -> Scenario:
    """The same runs, with the true first error stated if `paths` vary the filter."""
    paths = list(paths)
    for name, view in scenario.settings.views().items():
        own = (path for each in paths if (path := view.own_path(each)) is not None)
        if view.navigation is not None and any(
            is_within(path, "navigation") and not path.startswith(FIRST_ERROR) for path in own
        ):
            scenario = _with_first_error(scenario, name)
    return scenario


def _with_first_error(scenario: Scenario, vehicle: str) -> Scenario:
    settings, view = scenario.settings, scenario.settings.views()[vehicle]
    assert view.navigation is not None
    stated, navigation = traced_values(view), view.whole_path("navigation")
    # A prior that is dispersed cannot be tuned, and goes on spreading the true error.
    changes = {
        view.whole_path(f"{path}.{key}"): value
        for path, table in view.navigation.held_truth().items()
        for key, value in table.items()
        if f"{path}.{key}" not in stated and f"navigation.{key}" not in view.dispersions
    }
    scenario = with_added(scenario, changes) if changes else scenario
    choices = {} if settings.tune is None else settings.tune.choices
    if navigation in choices:  # each whole table replaces the one that holds the truth
        first = value_at(to_table(scenario.settings), view.whole_path(FIRST_ERROR))
        held = {"initial_error": first}
        tables = [x | held | x if isinstance(x, dict) else x for x in choices[navigation]]
        scenario = scenario.set({"tune.choices": choices | {navigation: tables}})
    return scenario


def priors_in(scenario: Scenario, paths: Collection[str]) -> Iterator[str]:
    """Those of `paths` that set the true first error as well as what the filter believes."""
    stated = traced_values(scenario.settings)
    implied = traced_values(with_truth_held(scenario, paths).settings).keys() - stated.keys()
    for path in paths:
        if split_index(path)[0].replace("navigation.", f"{FIRST_ERROR}.", 1) in implied:
            yield path


def side_effects(scenario: Scenario, other: Scenario, whole: str) -> Iterator[SideEffect]:
    """Of each key by which `other` differs, where only the parameter at a path was changed."""
    ours, theirs = (dict(_keys(to_table(each.settings))) for each in (scenario, other))
    changed = (path for path in {**ours, **theirs} if ours.get(path) != theirs.get(path))
    for path in [path for path in changed if is_within(path, whole)] or [whole]:
        if effect := side_effect(scenario, path, other):
            yield effect


def _keys(table: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(table, tuple) and table and isinstance(table[0], Mapping):
        table = {entry.get("name") or str(k): entry for k, entry in enumerate(table)}
    if not isinstance(table, Mapping):
        yield path, table
        return
    for key, value in table.items():
        yield from _keys(value, join(path, key))


def side_effect(scenario: Scenario, whole: str, other: Scenario | None = None) -> SideEffect | None:
    """What else the parameter at a path changes, if anything. `other` has another value of it.

    What no table declares as software or design is the truth, so a new kind errs towards doubt.
    """
    settings = scenario.settings
    is_software, is_design = _role(settings, whole)
    dependence = goal_dependence(scenario, whole, other)
    if measured := dependence.moved_among(judged_metrics(settings)):
        return SideEffect(f"{whole} moves the goal that {measured[0]} is measured from", True)
    if is_design:
        return SideEffect(f"{whole} changes the true vehicle or its start, not its software", False)
    if not is_software:
        return SideEffect(f"{whole} changes the truth, not the flight software", True)
    if dependence.moves_a_goal():
        return SideEffect(f"{whole} moves a goal, so the tuned flight is another mission", False)
    return None


def goal_dependence(
    scenario: Scenario, whole: str, other: Scenario | None = None
) -> GoalDependence:
    """What a parameter moves. Plans are made from the phases' tables and the vehicle's design."""
    settings = scenario.settings
    of_phase = any(is_within(whole, path) for path, *_ in phases_of(settings))
    return GoalDependence(scenario, whole, of_phase or _role(settings, whole)[1], other)


def _role(settings: Settings, whole: str) -> tuple[bool, bool]:
    """Whether a parameter is of the flight software, and whether it is of the vehicle's design."""
    tables = list(sections(settings, towards=whole))
    software = [join(path, key) for path, table in tables for key in table.software_keys]
    design = [join(path, key) for path, table in tables for key in table.design_keys]
    is_flown = is_flight_software(whole) and not is_within(as_chasers(whole), FIRST_ERROR)
    return (
        is_flown or any(is_within(whole, path) for path in software),
        any(is_within(whole, path) for path in design),
    )


def unwatched_outcomes(settings: Settings) -> list[tuple[str, int]]:
    """The values of flags that must not become commoner, and that nothing limits.

    Runs that abort, time out or run dry fly another mission, which is often the cheaper one.
    Runs that a requirement's `given` leaves out are not judged.
    """
    metrics = settings.all_metrics()
    mishaps = {name for name, metric in metrics.items() if metric.is_mishap}
    # One abort may take another's place: it is the flag that both imply that counts.
    outcomes = {(name, 1) for name in mishaps if mishaps.isdisjoint(metrics[name].implies)} | {
        (name, 1 - int(value))
        for requirement in settings.requirements
        for name, value in requirement.given.items()
        if not value or name not in mishaps
    }
    return sorted(each for each in outcomes if each[0] not in judged_metrics(settings))


def commoner(outcomes: Iterable[tuple[str, int]], start: Any, tuned: Any) -> Iterator[str]:
    """Sentences on those that have become commoner, in two results or tables of runs."""
    for name, value in outcomes:
        before, after = (int(np.sum(each.get(name) == value)) for each in (start, tuned))
        if after - before > _SIGNIFICANT * math.sqrt(before):
            yield (
                f"{after:,} runs have {name} = {value}, against {before:,} at the start; "
                "state a requirement on it, and the search will keep that"
            )


def cut_short(settings: Settings, start: xr.Dataset, tuned: xr.Dataset) -> Iterator[str]:
    """`commoner`, of all the outcomes that nothing limits."""
    return commoner(unwatched_outcomes(settings), start, tuned)


def judged_metrics(settings: Settings) -> set[str]:
    """The metrics that the objective, a limit or a requirement looks at."""
    assert settings.tune is not None
    return settings.tune.named_metrics() | {each.metric for each in settings.requirements}
