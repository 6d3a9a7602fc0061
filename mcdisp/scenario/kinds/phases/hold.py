"""The `hold` phase."""

from mcdisp.kernels.guidance.base import Guidance
from mcdisp.kernels.guidance.hold import Hold
from mcdisp.scenario.build import Build
from mcdisp.scenario.kinds.phases.base import Leg, PortPhaseSpec, TrackedPhaseSpec


class HoldSpec(TrackedPhaseSpec, PortPhaseSpec):
    """Fly to the goal and stay. With a goal velocity, pass the goal at the phase's end."""

    kind = "hold"
    holds = True

    def build(self, build: Build, leg: Leg) -> Guidance:
        return Hold(self.goal_rtn(), leg.end)
