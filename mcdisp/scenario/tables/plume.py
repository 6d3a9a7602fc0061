"""The `[safety.plume]` table."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.monitors.plume import Plume as PlumeMonitor
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Length, Quantity
from mcdisp.scenario.metric import Error, Exposure, Metric
from mcdisp.scenario.section import Section
from mcdisp.scenario.tables.faults import sticks_open

_MOST_PAIRS = 32  # of pieces of a pulse; on shorter steps, a piece lasts at most a second


class Plume(Section):
    """A cone behind each jet. Runs report the delta-v fired with the target's centre in it."""

    half_angle: Annotated[Any, Quantity("rad", above=0, below=math.pi / 2)]
    """Angle between the exhaust's axis and the cone's surface."""
    range: Length
    """How far the plume reaches from its nozzle."""

    def check(self, settings: Context) -> Iterator[Problem]:
        if not settings.actuator.has_exhaust:
            yield Problem(
                "", f"the actuator {settings.actuator.kind!r} has no exhaust; remove this"
            )
        elif not settings.thrusts() and not sticks_open(settings):
            yield Problem("", "this has no effect: nothing thrusts", warning=True)

    def metrics(self, settings: Context) -> dict[str, Metric]:
        own: dict[str, Any] = {"goal": ("safety.plume",), "yields_name": True}
        return {
            "plume_impulse": Metric.size(
                "m/s",
                "delta-v fired with the target in the plume",
                exposure=(Exposure(("plume_entered",), "comes within the plume's range"),),
                is_budget=True,
                error=Error("plume_error"),
                scope=f"within {self.range:g} m of the target",
                **own,
            ),
            "plume_error": Metric.size("m/s", "estimated error of the plume's delta-v", **own),
            "plume_entered": Metric.flag("whether the chaser came within the plume's range", **own),
        }

    def monitor(self, true: Context) -> Monitor:
        """The kernel."""
        pieces = 2 * min(math.ceil(true.time.step / 2), _MOST_PAIRS)
        return PlumeMonitor(self.half_angle, self.range, true.actuator.nozzles(true), pieces)
