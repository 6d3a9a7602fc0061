"""The `transfer` phase."""

from collections.abc import Iterator

import numpy as np

from mcdisp.planning.dynamics import Burns, Dynamics, Trajectory
from mcdisp.planning.plan_cache import remembered
from mcdisp.planning.steering import aims_of
from mcdisp.planning.two_impulse import two_impulse
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Flag
from mcdisp.scenario.kinds.phases.base import Plan, Planning
from mcdisp.scenario.kinds.phases.impulsive import (
    ImpulsivePhaseSpec,
    dynamics_of,
    plan_of,
    with_corrections,
)

_NOTABLE_MISS = 0.01  # m


class TransferSpec(ImpulsivePhaseSpec):
    """Two impulses: one at the start aims at the goal, and one at the end matches its velocity."""

    kind = "transfer"
    targets_any_frame = True

    brake: Flag = True
    """Whether there is a burn at the end. Without it the chaser coasts through the goal."""

    def manoeuvres(self, planning: Planning) -> Plan:
        dynamics = dynamics_of(planning, self.duration, self.model)
        start, goal = (
            tuple(planning.start_rtn),
            tuple(self.planned_goal_rtn(planning, self.duration)),
        )
        return _plan(dynamics, start, goal, self.brake, self.corrections)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if not self.brake and any(self.velocity):
            yield Problem("velocity", "only the braking burn can give this; remove one of the two")


@remembered
def _plan(
    dynamics: Dynamics,
    start: tuple[float, ...],
    goal: tuple[float, ...],
    brakes: bool,
    corrections: int | tuple[float, ...],
) -> Plan:
    start_rtn, goal_rtn = np.array(start), np.array(goal)
    burns = two_impulse(dynamics, start_rtn, goal_rtn, brakes, strict=not corrections)
    burns, is_correction = with_corrections(dynamics, burns, corrections)
    flown = dynamics.fly(start_rtn, burns)
    if corrections and flown.miss(goal_rtn) > _NOTABLE_MISS:
        flown = _completed(dynamics, flown, goal_rtn)
        is_correction &= flown.burns.sizes == 0
        if flown.miss(goal_rtn) > _NOTABLE_MISS:
            two_impulse(dynamics, start_rtn, goal_rtn, brakes)  # refuses it, saying why
    aims = aims_of(dynamics, flown, None, burns.times < dynamics.end)
    return plan_of(dynamics, flown, aims, is_correction, goal_rtn)


def _completed(dynamics: Dynamics, flown: Trajectory, goal_rtn: np.ndarray) -> Trajectory:
    """The plan in which corrections do what a singular duration keeps from the first burn."""
    times, impulses_rtn = flown.burns.times, flown.burns.impulses_rtn.copy()
    for k, gain in enumerate(aims_of(dynamics, flown, None, times < dynamics.end).gain[1:], 1):
        if times[k] == dynamics.end or flown.miss(goal_rtn) > _NOTABLE_MISS:
            impulses_rtn[k] -= gain @ (flown.end_rtn - goal_rtn)
            flown = dynamics.fly(flown.states_rtn[0], Burns(times, impulses_rtn))
    return flown
