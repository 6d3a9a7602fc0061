"""The `[attitude_control]` table."""

import abc
from collections.abc import Iterator
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np

from mcdisp.kernels.rotation.controller import (
    AttitudeController,
    Law,
    PhasePlane,
    QuaternionFeedback,
)
from mcdisp.scenario.build import optional
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.kinds.control.pd import check_step
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.section import ByKind, Kind
from mcdisp.scenario.tables.attitude_goals import GoalSpec
from mcdisp.scenario.tables.body_fields import inertia_matrix

Torque = Annotated[Any, Quantity("N m", 3, above=0, collapses=True)]


class AttitudeControlSpec(Kind):
    """A law of attitude. Its torque comes from `thrusters`, and is ideal with another actuator."""

    role = "attitude control"

    goal: Annotated[GoalSpec, ByKind("attitude goal")]
    """Where the chaser faces, except in phases with an `attitude_goal`."""
    max_rate: Annotated[Any, Quantity("rad/s", above=0)] = None
    """The rate at which it closes a large error."""

    @abc.abstractmethod
    def law(self, settings: Context) -> Law:
        """The kernel of the law itself."""

    def build(self, settings: Context) -> AttitudeController:
        """The law with the goal of every phase, and of the coast after them."""
        wanted = [*(each.attitude_goal or self.goal for each in settings.all_phases()), self.goal]
        goals = {id(goal): goal for goal in wanted}
        choices = tuple(list(goals).index(id(goal)) for goal in wanted)
        return AttitudeController(
            self.law(settings), tuple(g.build(settings) for g in goals.values()), choices
        )

    def metrics(self, settings: Context) -> dict[str, Metric]:
        paths = settings.phase_paths().values()
        goal = ("attitude_control.goal", *(f"{path}.attitude_goal" for path in paths))
        own = {"goal": goal, "scope": "while there is an attitude goal"}
        return {
            "attitude_error_rms": Metric.size("rad", "RMS angle from the attitude goal", **own),
            "max_attitude_error": Metric.size("rad", "largest angle from the attitude goal", **own),
        }


class QuaternionFeedbackSpec(AttitudeControlSpec):
    """Quaternion feedback on the nominal inertia. Each gain is one value, or one per body axis."""

    kind = "quaternion"

    natural_frequency: Annotated[Any, Quantity("rad/s", 3, above=0, collapses=True)]
    """Of the closed loop."""
    damping: Annotated[Any, Quantity("", 3, above=0, collapses=True)]
    """Damping ratio."""
    max_torque: Torque = None
    """Limit on the command about each axis."""

    def law(self, settings: Context) -> Law:
        gains = (jnp.asarray(self.natural_frequency), jnp.asarray(self.damping))
        limits = (optional(self.max_rate), optional(self.max_torque))
        return QuaternionFeedback(inertia_matrix(settings.chaser.inertia), *gains, *limits)

    def check(self, settings: Context) -> Iterator[Problem]:
        rates = np.maximum(1, 2 * np.asarray(self.damping)) * np.asarray(self.natural_frequency)
        yield from check_step(rates.max(), settings)


class PhasePlaneSpec(AttitudeControlSpec):
    """About each body axis, a fixed torque while angle + lead x rate is outside a dead band."""

    kind = "phase-plane"
    differentiable = False

    torque: Torque
    """What is commanded outside the band."""
    dead_band: Annotated[Any, Quantity("rad", 3, above=0, collapses=True)]
    """Half its width."""
    lead: Annotated[Any, Quantity("s", 3, above=0, collapses=True)]
    """Weight of the rate."""

    def law(self, settings: Context) -> Law:
        values = (jnp.asarray(self.torque), jnp.asarray(self.dead_band), jnp.asarray(self.lead))
        return PhasePlane(*values, max_rate=optional(self.max_rate))

    def check(self, settings: Context) -> Iterator[Problem]:
        if settings.chaser.inertia is None:
            return
        kick = settings.time.step * np.asarray(self.torque) / settings.chaser.inertia[:3]
        if (kick * self.lead > 2 * np.asarray(self.dead_band)).any():
            message = "one step of it jumps the dead band, so the chaser will chatter"
            yield Problem("torque", message, warning=True)
