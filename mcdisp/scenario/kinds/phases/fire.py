"""The `fire` phase."""

from collections.abc import Iterator

import jax.numpy as jnp

from mcdisp.kernels.guidance.base import Guidance
from mcdisp.kernels.guidance.coast import Fire
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem, unknown_names
from mcdisp.scenario.kinds.phases.base import Leg
from mcdisp.scenario.kinds.phases.coast import CoastSpec


class FireSpec(CoastSpec):
    """Open loop: some thrusters are on throughout, and the rest are off."""

    kind = "fire"
    commands_duties = True

    thrusters: tuple[str, ...]
    """Their names in `[actuator.thrusters]`."""

    def build(self, build: Build, leg: Leg) -> Guidance:
        names = build.settings.actuator.thruster_names()
        return Fire(jnp.array([name in self.thrusters for name in names], float))

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if not (names := settings.actuator.thruster_names()):
            yield Problem("kind", 'this needs an actuator of the kind "thrusters"')
            return
        yield from unknown_names("thrusters", self.thrusters, names, "thruster")
        if len(set(self.thrusters)) < len(self.thrusters):
            yield Problem("thrusters", "a thruster is listed twice")
        if self.attitude_goal is not None:
            yield Problem("attitude_goal", "an open loop has no goal; remove this key")
