"""What every `[control]` table has."""

import abc
from collections.abc import Iterator
from typing import Annotated

from mcdisp.kernels.control.base import Control, FeedForward
from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.monitors.base import Monitor
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import one_of
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.section import Kind
from mcdisp.scenario.tables.environment import check_model
from mcdisp.scenario.tables.tracking import tracking_metrics, tracking_monitors


class ControlSpec(Kind):
    """A feedback law."""

    role = "control"

    feed_forward: Annotated[str | None, one_of(*LINEAR_MODELS, noun="linear model")] = None
    """A linear model; the thrust that it needs along the reference is added to the command."""

    @abc.abstractmethod
    def feedback(self, build: Build) -> Control:
        """The kernel of the law itself."""

    def build(self, build: Build) -> Control:
        """The law with its feed-forward."""
        law = self.feedback(build)
        if self.feed_forward is None:
            return law
        return FeedForward.of(law, build.model(self.feed_forward), build.timeline)

    def check(self, settings: Context) -> Iterator[Problem]:
        if self.feed_forward is not None:
            yield from check_model("feed_forward", self.feed_forward, settings)

    def metrics(self, settings: Context) -> dict[str, Metric]:
        return tracking_metrics(settings)

    def monitors(self, build: Build) -> list[Monitor]:
        return tracking_monitors(self, build)
