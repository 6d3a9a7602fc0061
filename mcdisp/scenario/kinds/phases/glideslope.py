"""The `glideslope` phase."""

import math
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.compile.xla import quick_jit
from mcdisp.kernels.guidance.base import Guidance
from mcdisp.kernels.guidance.glideslope import (
    GREATEST_RATIO,
    Glideslope,
    GlideslopeFromHere,
    speeds_of,
)
from mcdisp.kernels.numerics import safe
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Flag, PlannedDuration, Speed
from mcdisp.scenario.kinds.phases.base import Leg, Plan, Planning, PortPhaseSpec, TrackedPhaseSpec

_LEEWAY = 1.5  # on the longest line expected, for a run that starts from a place of its own
_speeds_of = quick_jit(loops=False)(speeds_of)


class GlideslopeSpec(TrackedPhaseSpec, PortPhaseSpec):
    """A straight line from where the phase is expected to start to the goal.

    Any two of `duration`, `start_speed` and `end_speed` fix the third. With `duration` alone the
    speed is constant; with all three the chaser arrives early and waits.
    """

    kind = "glideslope"
    burn_margin = 0.1

    duration: PlannedDuration = None
    """How long it lasts. Speeds can be dispersed, or tuned by gradient, only if this is stated."""
    start_speed: Speed = None
    """Speed along the line at its start."""
    end_speed: Speed = None
    """Speed along the line on arrival."""
    burns: Flag = False
    """Whether a burn gives the starting speed, and another the goal velocity at the phase's end."""

    @property
    def has_burns(self) -> bool:
        return self.burns

    def plan(self, planning: Planning) -> Plan:
        start, *others = self._starts(planning)
        origin, goal_rtn = start[:3], np.asarray(self.goal_rtn())
        length = math.dist(origin, goal_rtn[:3])
        if not planning.origins:
            duration = self._duration(length)
        else:
            farthest = max(math.dist(state[:3], goal_rtn[:3]) for state in others)
            duration = self.duration or self._duration(_LEEWAY * farthest)
        if not self.burns:
            return Plan(duration, data=origin)
        way = (goal_rtn[:3] - origin) / (length or 1.0)
        stated = (length or 1.0, float(duration), self.start_speed, self.end_speed)
        first, last = map(float, _speeds_of(*stated))
        changes = (first * way - start[3:], goal_rtn[3:] - last * way)
        sizes = tuple(float(np.linalg.norm(change)) for change in changes)
        return Plan(duration, (planning.start, planning.start + duration), origin, None, sizes)

    def _starts(self, planning: Planning) -> list[np.ndarray]:
        """The expected start, then those between which runs may differ, in the goal's frame."""
        if self.goal_frame and (handover := self._handover(planning.settings)) is not None:
            return [np.asarray(handover)]
        states = [planning.start_rtn, *(state() for state in planning.origins)]
        if self.goal_frame is None:
            return states
        axes = planning.axes(self.goal_frame, planning.start)
        return [np.asarray(axes.from_rtn(jnp.asarray(state))) for state in states]

    def _handover(self, settings: Context) -> Array | None:
        """The last phase's goal, if all runs start there and it is in this phase's frame."""
        place = settings.phase_names().index(self.name)
        if not place or settings.has_variable_start(self.name):
            return None
        last = settings.phases[place - 1]
        return last.goal_rtn() if last.goal_frame == self.goal_frame else None

    def _duration(self, length: float) -> float:
        if length == 0:
            raise ValueError("it starts at its goal; use a hold phase")
        speeds = [speed for speed in (self.start_speed, self.end_speed) if speed is not None]
        if len(speeds) < 2:
            if speeds and speeds[0] * self.duration > GREATEST_RATIO * length:
                raise ValueError(f"{speeds[0]:g} m/s is too fast for {length:.6g} m in this time")
            return self.duration
        change = speeds[1] / speeds[0] - 1
        needed = length / speeds[0] * (math.log1p(change) / change if change else 1.0)
        if self.duration is not None and self.duration < needed * (1 - 1e-3):
            raise ValueError(f"these speeds need {needed:.6g} s, more than its duration")
        return self.duration or needed

    def build(self, build: Build, leg: Leg) -> Guidance:
        goal, speeds = self.goal_rtn()[:3], (self.start_speed, self.end_speed)
        final, duration = self.goal_rtn()[3:] if self.burns else None, leg.end - leg.start
        if build.settings.has_variable_start(self.name):
            planned = Glideslope(goal, goal, *speeds, leg.start, final)
            return GlideslopeFromHere(planned, None if self.duration is None else duration)
        handover = self._handover(build.settings)
        # The last goal is a parameter, so a dispersion or a gradient must reach the line too.
        origin = leg.data if handover is None else handover[:3]
        return Glideslope(
            origin, goal, *speeds_of(safe.norm(goal - origin), duration, *speeds), leg.start, final
        )

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if self.duration is not None:
            return
        if self.start_speed is None or self.end_speed is None:
            yield Problem("", "give a duration, or both start_speed and end_speed")
        varied = settings.varied_paths(on_one_plan=True)
        for key in ("start_speed", "end_speed"):
            if any(path.endswith(f"phases.{self.name}.{key}") for path in varied):
                message = "to vary this, state the phase's duration: all runs share one time grid"
                yield Problem(key, message)
