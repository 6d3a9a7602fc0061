"""What every `[control]` table has."""

import abc
from collections.abc import Iterator
from typing import Annotated, Any

from mcdisp.kernels.control.base import Control, FeedForward
from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.monitors.performance import LargestTrackingError, Tracking
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.fields import one_of
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.section import Kind
from mcdisp.scenario.tables.environment import check_model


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
        tracked = _tracked_phases(settings)
        paths = (path for _, phase, _ in tracked for path in phase.goal_paths(settings))
        own: dict[str, Any] = {"goal": tuple(dict.fromkeys(paths)), "scope": "while a law acts"}
        words = "distance from the true reference"
        metrics = {
            "tracking_error_rms": Metric.size("m", f"RMS {words}", **own),
            "max_tracking_error": Metric.size("m", f"largest {words}", yields_name=True, **own),
            "max_acceleration": Metric.size("m/s^2", "largest acceleration delivered"),
        }
        for _, phase, label in tracked:
            metrics[f"max_tracking_error_{label}"] = Metric.size(
                "m",
                f"largest {words} in phase {phase.name}",
                phase=phase.name,
                goal=phase.goal_paths(settings),
                needs_completion=True,
                yields_name=True,
            )
        return metrics

    def monitors(self, build: Build) -> list[Monitor]:
        settings, tracked = build.settings, _tracked_phases(build.settings)
        laws = (phase.law(settings) for _, phase, _ in tracked)
        if self is not next(laws, self):  # one law's monitors watch them all
            return []
        largest = LargestTrackingError(tuple((k, label) for k, _, label in tracked))
        return [Tracking(pulsed=settings.actuator.is_pulsed), largest]


def _tracked_phases(settings: Context) -> list[tuple[int, Any, str]]:
    """The number, the table and the label of each phase that has a law."""
    names, phases = settings.phase_names(), enumerate(settings.all_phases())
    return [(k, p, identifier(p.name, names)) for k, p in phases if p.law(settings) is not None]
