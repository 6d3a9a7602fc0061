"""The `glideslope` phase."""

import math
from collections.abc import Iterator

import numpy as np

from mcdisp.kernels.guidance.base import Guidance
from mcdisp.kernels.guidance.glideslope import Glideslope, other_speed
from mcdisp.kernels.numerics import safe
from mcdisp.scenario.build import Build
from mcdisp.scenario.fields import Duration, Flag, Speed
from mcdisp.scenario.phase import GoalPhaseSpec, Leg, Plan, Planning, TrackedPhaseSpec
from mcdisp.scenario.section import Problem
from mcdisp.scenario.settings import Settings

_GREATEST_RATIO = 100  # of a stated speed to the mean speed; the other speed falls as exp(-ratio)


class GlideslopeSpec(TrackedPhaseSpec, GoalPhaseSpec):
    """A straight line from where the phase is expected to start to the goal.

    Any two of `duration`, `start_speed` and `end_speed` fix the third. With `duration` alone the
    speed is constant; with all three the chaser arrives early and waits.
    """

    kind = "glideslope"

    duration: Duration = None
    """How long it lasts. Speeds can be tuned or dispersed only if this is stated."""
    start_speed: Speed = None
    """Speed along the line at its start."""
    end_speed: Speed = None
    """Speed along the line on arrival."""
    burns: Flag = False
    """Whether a burn gives the starting speed, and another the goal velocity at the phase's end."""

    def plan(self, planning: Planning) -> Plan:
        plan = self._line(planning)
        ends = (planning.start, planning.start + plan.duration)
        return plan._replace(burn_times=ends) if self.burns else plan

    def _line(self, planning: Planning) -> Plan:
        origin = planning.start_rtn[:3]
        length = math.dist(origin, np.asarray(self.goal_rtn())[:3])
        if length == 0:
            raise ValueError("it starts at its goal; use a hold phase")
        speeds = [speed for speed in (self.start_speed, self.end_speed) if speed is not None]
        if len(speeds) < 2:
            if speeds and speeds[0] * self.duration > _GREATEST_RATIO * length:
                raise ValueError(f"{speeds[0]:g} m/s is too fast for {length:.6g} m in this time")
            return Plan(self.duration, data=origin)
        change = speeds[1] / speeds[0] - 1
        needed = length / speeds[0] * (math.log1p(change) / change if change else 1.0)
        if self.duration is not None and self.duration < needed * (1 - 1e-3):
            raise ValueError(f"these speeds need {needed:.6g} s, more than its duration")
        return Plan(self.duration or needed, data=origin)

    def build(self, build: Build, leg: Leg) -> Guidance:
        names = [phase.name for phase in build.settings.phases]
        earlier = build.settings.phases[: names.index(self.name)]
        handover = earlier[-1].goal_rtn() if earlier else None
        # The last goal is a parameter, so a dispersion or a gradient must reach the line too.
        origin, goal = leg.data if handover is None else handover[:3], self.goal_rtn()[:3]
        length, duration = safe.norm(goal - origin), leg.end - leg.start
        start_speed, end_speed = self.start_speed, self.end_speed
        if start_speed is None and end_speed is None:
            start_speed = end_speed = length / duration
        elif start_speed is None:
            start_speed = other_speed(length, duration, end_speed)
        elif end_speed is None:
            end_speed = other_speed(length, duration, start_speed)
        final = self.goal_rtn()[3:] if self.burns else None
        return Glideslope(origin, goal, start_speed, end_speed, leg.start, final)

    def check(self, settings: Settings) -> Iterator[Problem]:
        yield from super().check(settings)
        if self.duration is not None:
            return
        if self.start_speed is None or self.end_speed is None:
            yield Problem("", "give a duration, or both start_speed and end_speed")
        for key in ("start_speed", "end_speed"):
            if f"phases.{self.name}.{key}" in settings.varied_paths():
                message = "to vary this, state the phase's duration: all runs share one time grid"
                yield Problem(key, message)
