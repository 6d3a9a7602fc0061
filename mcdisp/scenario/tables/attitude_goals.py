"""The goals of attitude control."""

import abc
from collections.abc import Iterator

import jax.numpy as jnp

from mcdisp.kernels.rotation.controller import Align, Goal, Point
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.section import Kind
from mcdisp.scenario.tables.body_fields import Direction
from mcdisp.scenario.tables.ports import docking_geometry, has_port
from mcdisp.scenario.tables.rigid_body import Orientation


class GoalSpec(Kind):
    """Where the chaser is to face."""

    role = "attitude goal"

    @abc.abstractmethod
    def build(self, settings: Context) -> Goal | None:
        """The kernel; None asks for no torque."""

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if settings.attitude_control is None:
            yield Problem("", "an attitude goal needs an [attitude_control] table")


class HoldGoalSpec(GoalSpec, Orientation):
    """Hold an attitude in RTN or in the inertial frame."""

    kind = "hold"

    def build(self, settings: Context) -> Goal:
        return Align(self.built(), self.frame)


class PointGoalSpec(GoalSpec):
    """Point a body axis at the target's centre of mass. The roll about it is only damped."""

    kind = "point"

    axis: Direction
    """In body axes."""

    def build(self, settings: Context) -> Goal:
        return Point(jnp.asarray(self.axis))


class PortGoalSpec(GoalSpec):
    """Match the target's port, and rotate with it."""

    kind = "port"

    def build(self, settings: Context) -> Goal:
        return Align(docking_geometry(settings).mated, "target")

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if not has_port(settings):
            yield Problem("kind", "this needs [safety.port]")


class FreeGoalSpec(GoalSpec):
    """No torque is commanded."""

    kind = "free"

    def build(self, settings: Context) -> None:
        return None
