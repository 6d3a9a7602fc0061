"""What every `[control]` table has."""

import abc
from typing import ClassVar

from mcdisp.kernels.control.base import Control, FeedForward
from mcdisp.kernels.monitors.base import Monitor
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.section import Kind
from mcdisp.scenario.tables.environment import OptionalModel
from mcdisp.scenario.tables.tracking import tracking_metrics, tracking_monitors


class ControlSpec(Kind):
    """A feedback law."""

    role = "control"
    looks_ahead: ClassVar[bool] = False  # whether its kernel is a `PredictiveControl`

    feed_forward: OptionalModel = None
    """A linear model; the thrust that it needs along the reference is added to the command."""
    actuator: str | None = None
    """Which of `[actuators]` gives its thrust, in whatever phase; the phase's if omitted."""

    @abc.abstractmethod
    def feedback(self, build: Build) -> Control:
        """The kernel of the law itself."""

    def build(self, build: Build) -> Control:
        """The law with its feed-forward."""
        law = self.feedback(build)
        if self.feed_forward is None:
            return law
        return FeedForward.of(law, build.model(self.feed_forward), build.timeline)

    def tables_read(self, settings: Context) -> tuple[str, ...]:
        """The paths, outside the vehicles and the environment, whose nominal values it uses."""
        return ()

    def metrics(self, settings: Context) -> dict[str, Metric]:
        return tracking_metrics(settings)

    def monitors(self, build: Build) -> list[Monitor]:
        return tracking_monitors(self, build)
