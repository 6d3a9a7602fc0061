"""What phases that move and observe in turn have."""

from collections.abc import Iterator

from jax import Array

from mcdisp.kernels.guidance.cycle import Cycle
from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.monitors.estimate import PhaseNavigationError
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.fields import Duration
from mcdisp.scenario.kinds.phases.base import TrackedPhaseSpec
from mcdisp.scenario.metric import Metric


class CycledPhaseSpec(TrackedPhaseSpec):
    """A phase that can rest its thrusters, so that a camera may face the target."""

    whole_step_keys = ("move", "observe")

    move: Duration = None
    """How long the control law acts in each cycle; all the time if omitted."""
    observe: Duration = None
    """How long the chaser then drifts and looks."""

    def cycle(self, start: Array) -> Cycle | None:
        """Its cycle, if it has one, for a phase that begins at `start` s."""
        return None if self.move is None else Cycle(start, self.move, self.observe)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if (self.move is None) != (self.observe is None):
            yield Problem("", "give both move and observe, or neither")

    def metrics(self, settings: Context) -> dict[str, Metric]:
        if settings.navigation is None:
            return {}
        what = f"position navigation error in phase {self.name}"
        label = identifier(self.name, settings.phase_names())
        own = {"phase": self.name, "needs_completion": True}
        return {
            f"nav_position_mean_{label}": Metric.size("m", f"mean {what}", **own),
            f"nav_position_max_{label}": Metric.size("m", f"largest {what}", **own),
        }

    def monitors(self, build: Build) -> list[Monitor]:
        if build.settings.navigation is None:
            return []
        index = build.settings.phase_names().index(self.name)
        return [PhaseNavigationError(index, identifier(self.name, build.settings.phase_names()))]
