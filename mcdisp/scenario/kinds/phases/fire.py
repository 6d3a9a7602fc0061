"""The `fire` phase."""

from collections.abc import Iterator

from mcdisp.scenario.context import Context, Problem, unknown_names
from mcdisp.scenario.kinds.phases.coast import CoastSpec


class FireSpec(CoastSpec):
    """Open loop: some thrusters are on throughout, and the rest are off."""

    kind = "fire"

    thrusters: tuple[str, ...]
    """Their names in `[actuator.thrusters]`."""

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
