"""The `waypoints` phase."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from mcdisp.kernels.guidance.base import Guidance
from mcdisp.kernels.guidance.cycle import Cycle
from mcdisp.kernels.guidance.waypoints import Waypoints
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Count, Duration, Length, PlannedDuration
from mcdisp.scenario.kinds.phases.base import GoalPhaseSpec, Leg, Plan, Planning
from mcdisp.scenario.kinds.phases.cycle import CycledPhaseSpec


class WaypointsSpec(CycledPhaseSpec, GoalPhaseSpec):
    """Move, stop, observe and update, in along-track steps to the goal; then keep station so.

    In the frames `sun`, `inertial` and `synodic`, each step goes straight towards the goal.
    """

    kind = "waypoints"
    guides_in_goal_frame = True

    duration: PlannedDuration = None
    """How long it lasts, instead of `waypoints`."""
    waypoints: Annotated[Count, Field(le=100_000)] | None = None
    """How many cycles it has."""
    max_step: Length
    """The farthest that one move goes along-track."""
    move: Duration
    """How long the control law flies towards each waypoint."""
    observe: Duration
    """How long the chaser then drifts and looks."""

    def plan(self, planning: Planning) -> Plan:
        return Plan(self.duration or self.waypoints * (self.move + self.observe))

    def build(self, build: Build, leg: Leg) -> Guidance:
        cycle = Cycle(leg.start, self.move, self.observe)
        return Waypoints(self.goal_rtn()[:3], self.max_step, cycle, self.goal_frame is not None)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if (self.duration is None) == (self.waypoints is None):
            yield Problem("", "give either waypoints or duration")
        if any(self.velocity) or f"phases.{self.name}.velocity" in settings.varied_paths():
            yield Problem("velocity", "the chaser stops at every waypoint; remove this key")
        if self.goal_frame is None and (height := self.to[2 if self.frame == "lvlh" else 0]):
            message = f"{abs(height):g} m off the target's height, the chaser drifts as it observes"
            yield Problem("to", message, warning=True)
