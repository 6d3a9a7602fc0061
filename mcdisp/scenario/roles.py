"""What a kind of filter, control law or actuator provides to the scenario."""

import abc
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Actuator
from mcdisp.kernels.control.base import Control, FeedForward
from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.monitors.performance import InnovationLikelihood, NavigationError, Tracking
from mcdisp.kernels.navigation.base import Navigation
from mcdisp.scenario.environment import check_model
from mcdisp.scenario.fields import one_of
from mcdisp.scenario.section import Kind, Metric, Problem

if TYPE_CHECKING:
    from mcdisp.scenario.build import Build
    from mcdisp.scenario.settings import Settings


def optional(value: Any, size: int | None = None) -> Array | None:
    """A field that may be omitted, as an array of `size` elements if that is given."""
    if value is None:
        return None
    return jnp.asarray(value) if size is None else jnp.broadcast_to(jnp.asarray(value), size)


class NavigationSpec(Kind):
    """How the chaser estimates its relative state."""

    role = "navigation"

    @abc.abstractmethod
    def build(self, build: "Build") -> Navigation:
        """The kernel."""

    def completed(self, settings: "Settings") -> "NavigationSpec":
        """This table with the defaults that depend on the rest of the scenario."""
        return self

    def metrics(self, settings: "Settings") -> dict[str, Metric]:
        metrics = {
            "nav_position_rms": Metric("m", "RMS over time of the position navigation error"),
            "nav_velocity_rms": Metric("m/s", "RMS over time of the velocity navigation error"),
        }
        if "innovation_nll" in settings.named_metrics():
            metrics["innovation_nll"] = Metric("1", "mean negative log-likelihood of a reading")
        return metrics

    def monitors(self, build: "Build") -> list[Monitor]:
        monitors: list[Monitor] = [NavigationError(build.duration)]
        # Its logarithms would slow every campaign, so it is computed on request.
        if "innovation_nll" in build.settings.named_metrics():
            monitors.append(InnovationLikelihood())
        return monitors


class ControlSpec(Kind):
    """A feedback law."""

    role = "control"

    feed_forward: Annotated[str | None, one_of(*LINEAR_MODELS, noun="linear model")] = None
    """A linear model; the thrust that it needs along the reference is added to the command."""

    @abc.abstractmethod
    def feedback(self, build: "Build") -> Control:
        """The kernel of the law itself."""

    def build(self, build: "Build") -> Control:
        """The law with its feed-forward."""
        law = self.feedback(build)
        if self.feed_forward is None:
            return law
        return FeedForward.of(law, build.model(self.feed_forward), build.timeline)

    def check(self, settings: "Settings") -> Iterator[Problem]:
        if self.feed_forward is not None:
            yield from check_model("feed_forward", self.feed_forward, settings)

    def metrics(self, settings: "Settings") -> dict[str, Metric]:
        return {
            "tracking_error_rms": Metric("m", "RMS over time of the distance from the reference"),
            "max_acceleration": Metric("m/s^2", "largest acceleration delivered"),
        }

    def monitors(self, build: "Build") -> list[Monitor]:
        return [Tracking(build.duration)]


class ActuatorSpec(Kind):
    """The chaser's propulsion."""

    role = "actuator"

    @abc.abstractmethod
    def build(self, build: "Build") -> Actuator:
        """The kernel. `self` holds the true values, and `build.settings.actuator` the nominal."""
