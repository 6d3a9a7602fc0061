"""The `coast` phase."""

from mcdisp.kernels.guidance.base import Guidance
from mcdisp.kernels.guidance.coast import Coast
from mcdisp.scenario.build import Build
from mcdisp.scenario.phase import Leg, PhaseSpec


class CoastSpec(PhaseSpec):
    """Free drift, with the thrusters off."""

    kind = "coast"

    def build(self, build: Build, leg: Leg) -> Guidance:
        return Coast()
