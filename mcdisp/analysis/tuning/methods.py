"""The methods of a search, and which one `auto` takes."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from mcdisp.analysis.tuning import adam, evolution, sqp
from mcdisp.analysis.tuning.evaluations import Evaluations
from mcdisp.analysis.tuning.iterates import GradientScreen, Iterates
from mcdisp.analysis.tuning.sample import tuning_of
from mcdisp.engine.plan_dependence import planned_from
from mcdisp.scenario.context import Problem
from mcdisp.scenario.document.paths import sections
from mcdisp.scenario.scenario import Scenario, software_paths
from mcdisp.scenario.tables.tunables import Tunable, switch_behind
from mcdisp.scenario.tables.tuning import MANY_NUMBERS, needs_search

_NO_DERIVATIVES = "your own code has no gradients"


class Method(NamedTuple):
    """One value of `tune.method`."""

    name: str
    descend: Callable[[Evaluations, Iterates, GradientScreen], bool]
    uses_gradients: bool  # and so holds the start's plans


GRADIENT = Method("gradient", sqp.descend, True)
ADAM = Method("adam", adam.descend, True)
SEARCH = Method("search", evolution.descend, False)
_BY_NAME = {each.name: each for each in (GRADIENT, ADAM, SEARCH)}


def check_differentiable(scenario: Scenario) -> None:
    """Raise ScenarioError if no gradient can pass through its loop."""
    if software_paths(scenario.settings):
        message = f'{_NO_DERIVATIVES}; use mcdisp tune, with the method "search" or "auto"'
        raise scenario.error(Problem("software", message))


def chosen_method(scenario: Scenario, numbers: Sequence[Tunable]) -> tuple[Method, str]:
    """The method by what the scenario declares, and why, if it was not stated."""
    if (stated := _BY_NAME.get(tuning_of(scenario).method)) is not None:
        if stated.uses_gradients:
            check_differentiable(scenario)
        return stated, ""
    if software_paths(scenario.settings):
        return SEARCH, _NO_DERIVATIVES
    wholes = {number.whole: number for number in numbers}
    hidden = {whole for whole, each in wholes.items() if unseen_by_gradients(scenario, each)}
    if (count := sum(number.whole not in hidden for number in numbers)) > MANY_NUMBERS:
        return ADAM, f"there are {count:,} numbers"
    reason = next(_reasons_to_search(scenario, [*wholes.values()]), "")
    return (SEARCH if reason else GRADIENT), reason


def unseen_by_gradients(scenario: Scenario, number: Tunable) -> str | None:
    """Why a method with gradients must leave a parameter as it is, if it must."""
    why = needs_search(scenario.settings, number)
    return f"it {why}" if why else switch_behind(scenario.settings, number.whole)


def replanned(scenario: Scenario, numbers: Sequence[Tunable]) -> set[str]:
    """The parameters that may change the plans or the time grid."""
    traced = {number.whole: number.quantity.traced for number in numbers if not number.choices}
    paths = [whole for whole, is_traced in traced.items() if is_traced]
    return {*planned_from(scenario, paths), *(traced.keys() - paths)} if paths else {*traced}


def _reasons_to_search(scenario: Scenario, wholes: Sequence[Tunable]) -> Iterator[str]:
    settings = scenario.settings
    for each in wholes:
        if why := unseen_by_gradients(scenario, each):
            yield f"no gradient sees {each.whole}: {why}"
    for path, section in sections(settings):
        if not section.differentiable:
            yield f"{path} is not differentiable"
    if any(view.actuator.is_pulsed for view in settings.views().values()):
        yield "the thrusters are pulsed"
    yield from (f"{whole} changes a plan" for whole in sorted(replanned(scenario, wholes)))
