"""Planning the phases, each for the latest time at which a run can start it."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from mcdisp.kernels.timeline import SNAP
from mcdisp.scenario.context import Problem
from mcdisp.scenario.kinds.phases.base import Leg, PhaseSpec, Plan, Planning
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.vehicles import state_in_rtn

Expected = Callable[[], np.ndarray]  # a state (6,), worked out only if a plan asks for it


class _Planned(NamedTuple):
    leg: Leg
    over: float  # s; by then every run has left it
    ends: tuple[Expected, Expected]  # its first state and its last


@dataclasses.dataclass
class Legs:
    """The planned phases, in the order of `Settings.all_phases`. Used with float64 on."""

    scenario: Scenario
    settings: Settings  # the view of the vehicle whose phases they are
    planned: dict[str, _Planned] = dataclasses.field(default_factory=dict)
    warnings: list[str] = dataclasses.field(default_factory=list)
    _shared: tuple[Any, Any] = dataclasses.field(default_factory=lambda: ({}, {}))  # by `Planning`

    @classmethod
    def of(cls, scenario: Scenario, settings: Settings) -> "Legs":
        """Raises ScenarioError if a phase cannot be flown."""
        legs = cls(scenario, settings)
        legs._chain("phases", settings.phases, 0.0, [functools.partial(_first_state, settings)])
        for abort in settings.aborts:
            origins = [legs.planned[phase.name] for phase in abort.origins(settings)]
            states = [state for origin in origins for state in origin.ends]
            legs._chain(f"aborts.{abort.name}.phases", abort.phases, origins[-1].over, states)
        return legs

    @property
    def end(self) -> float:
        """s, of the longest way through."""
        return max((each.over for each in self.planned.values()), default=0.0)

    @property
    def certain_end(self) -> float:
        """s, of the first phases, which no condition shortens."""
        certain = itertools.takewhile(lambda p: not p.until, self.settings.phases)
        return max((self.planned[phase.name].over for phase in certain), default=0.0)

    def leg(self, start: float, plan: Plan, key: str) -> Leg:
        """A plan with its times on the grid, where they are within rounding of it."""
        step = self.settings.time.step
        self._check_length(start + plan.duration)
        if plan.duration < 10 * SNAP * step:
            message = f"{plan.duration:g} s is too short for this time.step"
            raise self.scenario.error(Problem(key, message))
        end = _snap(np.float64(start + plan.duration), step)
        burns = _snap(np.asarray(plan.burn_times, float), step)
        for edge in (start, end):
            burns = np.where(abs(burns - edge) < 2 * SNAP * step, edge, burns)
        return Leg._make((np.float64(start), end, burns, plan.data))

    def _chain(
        self, path: str, phases: Iterable[PhaseSpec], start: float, states: list[Expected]
    ) -> None:
        """Plan phases that follow one another. The first may start at any of `states`."""
        settings, step = self.settings, self.settings.time.step
        for phase in phases:
            key, is_variable = f"{path}.{phase.place}", settings.has_variable_start(phase.name)
            origins = tuple(states) if is_variable else ()
            key, own = settings.whole_path(key), settings.seen_by(phase)
            planning = Planning(own, start, states[-1], origins, *self._shared)
            if phase.duration is not None:
                self._check_length(start + phase.duration)
            try:
                plan = phase.plan(planning)
                times, warnings = own.actuator.place_burns(own, start, plan, phase.burn_margin)
            except ValueError as error:
                raise self.scenario.error(Problem(key, own.naming_engine(str(error)))) from error
            self.warnings += (str(Problem(key, own.naming_engine(each))) for each in warnings)
            leg = self.leg(start, plan._replace(burn_times=times), key)
            start = math.ceil(leg.end / step - SNAP) * step if is_variable else float(leg.end)
            last = functools.cache(functools.partial(phase.expected_end, plan, planning))
            self.planned[phase.name] = _Planned(leg, start, (states[-1], last))
            # Without a goal, or cut short, it hands on the doubt about where it began.
            states = [*states, last] if phase.until or not phase.has_goal else [last]

    def _check_length(self, end: float) -> None:
        for problem in self.settings.time.check_length(end):
            raise self.scenario.error(problem._replace(key="time.step"))


def _first_state(settings: Settings) -> np.ndarray:
    chaser, is_from_partner = settings.chaser, not settings.is_about_another
    if (
        is_from_partner and chaser.orbit is None and chaser.roe is None
    ):  # then no program need be loaded
        return np.asarray(state_in_rtn(chaser.position, chaser.velocity, chaser.frame))
    return np.asarray(settings.start_rtn(settings.reference_orbit(0.0)))


def _snap(times: np.ndarray | np.float64, step: float) -> np.ndarray:
    nodes = np.round(times / step)
    return np.where(abs(times / step - nodes) <= SNAP, nodes * step, times)
