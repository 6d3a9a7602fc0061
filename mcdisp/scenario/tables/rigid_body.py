"""The keys of a vehicle's attitude and inertia."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Self

import jax.numpy as jnp
from jax import Array
from pydantic import model_validator

from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.rotation import quaternion as qt
from mcdisp.kernels.rotation.dynamics import AttitudeDynamics, ConstantRate, Rigid
from mcdisp.kernels.rotation.state import AttitudeState
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Quantity, Rotation, one_of
from mcdisp.scenario.section import Section
from mcdisp.scenario.tables.body_fields import (
    BodyPosition,
    Direction,
    Inertia,
    InertiaQuantity,
    Quaternion,
    are_parallel,
    inertia_matrix,
)

_LARGEST_ANGLE = 0.2  # rad in a step, at which RK4 errs by about 1e-7 rad in each


class Orientation(Section):
    """An attitude relative to a frame."""

    quaternion: Quaternion = (1.0, 0.0, 0.0, 0.0)
    """Scalar first; it rotates body vectors into the frame."""
    frame: Annotated[str, one_of("inertial", "rtn", noun="frame")]
    """The scenario's inertial axes, or the target's orbit frame."""
    rotation: Rotation = None
    """A further rotation vector, in body axes. A dispersion of the attitude draws it."""

    def built(self) -> Array:
        """(4,), of unit length."""
        quaternion = qt.normalised(jnp.asarray(self.quaternion))
        if self.rotation is None:
            return quaternion
        return qt.rotated(quaternion, jnp.asarray(self.rotation))

    def check(self, settings: Context) -> Iterator[Problem]:
        if self.frame == "inertial" and getattr(settings.target.orbit, "frame", None) is not None:
            message = "these axes are the central body's at the epoch, not those of the typed orbit"
            yield Problem("frame", message, warning=True)


class ChaserPort(Section):
    """The chaser's docking port, in its body axes."""

    axis: Direction
    """Direction from the port to the target at contact."""
    position: BodyPosition = (0.0, 0.0, 0.0)
    """Where it is."""
    up: Direction = None
    """The side that matches the target port's `up`: +Z if omitted, or +X for an axis near Z."""

    def check(self, settings: Context) -> Iterator[Problem]:
        if self.up is not None and are_parallel(self.up, self.axis):
            yield Problem("up", "this must point away from the axis")
        if settings.chaser.inertia is None:
            yield Problem("", "a port rotates with the chaser, so it needs chaser.inertia")
        elif settings.safety is None or settings.safety.port is None:
            yield Problem("", "this has no effect without [safety.port]", warning=True)


class RigidBody(Section):
    """A vehicle's body axes are RTN's unless these keys say otherwise."""

    role: ClassVar[str]

    inertia: Inertia = None
    """About the centre of mass: a matrix, its xx, yy, zz, xy, xz and yz, or three principal values.
    It makes attitude dynamic."""
    attitude: Orientation | None = None
    """At t = 0; on RTN's axes if omitted. Without `inertia`, the target keeps it in that frame."""
    rate: Annotated[Any, Quantity("rad/s", 3, absent=0.0)] = None
    """At t = 0, in body axes and relative to that frame. Without `inertia`, the target keeps it."""
    centre_of_mass: BodyPosition = None
    """In the body axes that place thrusters, ports and sensors; at their origin if omitted."""

    @model_validator(mode="after")
    def _with_attitude(self) -> Self:
        if self.attitude is None and self.rotates:  # so that it can be dispersed
            vars(self).update(attitude=Orientation(frame="rtn"))
        return self

    def quantity(self, field: str) -> Quantity | None:
        if field == "inertia" and isinstance(self.inertia, tuple) and len(self.inertia) == 3:
            return InertiaQuantity("kg m^2", 3)
        return super().quantity(field)

    @property
    def rotates(self) -> bool:
        """Whether its axes can differ from RTN's."""
        return any(value is not None for value in (self.inertia, self.attitude, self.rate))

    def arm(self, position: Any) -> Array:
        """(3,) m: a place in body axes, from the centre of mass."""
        centre = 0.0 if self.centre_of_mass is None else jnp.asarray(self.centre_of_mass)
        return jnp.asarray(position) - centre

    def initial_attitude(self, orbit: ReferenceOrbit) -> AttitudeState:
        """At t = 0, relative to the inertial frame."""
        attitude = self.attitude or Orientation(frame="rtn")
        state = AttitudeState(
            attitude.built(), jnp.zeros(3) if self.rate is None else jnp.asarray(self.rate)
        )
        if attitude.frame == "inertial":
            return state
        return state.carried_by(AttitudeState.of_frame(orbit.target_forces.frame(orbit.target_eci)))

    def rigid(self, settings: Context) -> Rigid | None:
        """Its dynamics, if it has any."""
        if self.inertia is None:
            return None
        environment = settings.environment
        mu = jnp.asarray(environment.body.mu) if environment.gravity_gradient else None
        return Rigid.of(inertia_matrix(self.inertia), mu)

    def attitude_dynamics(self, settings: Context) -> AttitudeDynamics:
        """Its rotation without control."""
        return self.rigid(settings) or ConstantRate(
            self.attitude is None or self.attitude.frame == "rtn"
        )

    def check(self, settings: Context) -> Iterator[Problem]:
        if self.role == "chaser" and self.rotates and self.inertia is None:
            yield Problem("inertia", "the chaser's attitude and rate need this")
        rate = 0.0 if self.rate is None else math.hypot(*self.rate)
        if rate * settings.time.step > _LARGEST_ANGLE:
            message = f"time.step is too coarse for this; use at most {_LARGEST_ANGLE / rate:.3g} s"
            yield Problem("rate", message, warning=True)
