"""Attitude dynamics and kinematics. Attitudes here are relative to the inertial frame."""

import abc
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Module, static
from mcdisp.kernels.numerics.integrators import SubSteps, rk4
from mcdisp.kernels.numerics.linalg import Ldl, skew
from mcdisp.kernels.rotation import quaternion as qt
from mcdisp.kernels.rotation.state import AttitudeState


class OrbitArc(NamedTuple):
    """A step along the target's orbit."""

    dt: Array  # s
    state_eci: Array  # (6,): the vehicle at its start
    frames: tuple[AttitudeState, AttitudeState]  # RTN at its start and its end


class AttitudeDynamics(Module, abc.ABC):
    """The rotational motion of a vehicle without control torque."""

    @abc.abstractmethod
    def coast(self, attitude: AttitudeState, arc: OrbitArc) -> AttitudeState:
        """The attitude at the end of a step."""

    def rate_jacobian(self, rate: Array) -> Array:
        """The Jacobian (3, 3), 1/s, of the angular acceleration by the body rate."""
        return jnp.zeros((3, 3))

    def refined(self, parts: SubSteps) -> "AttitudeDynamics":
        """The same rotation in sub-steps, if it is integrated."""
        return self


class ConstantRate(AttitudeDynamics):
    """A constant body rate w relative to RTN or to the inertial frame: q+ = q ⊗ exp(w dt)."""

    in_rtn: bool = static()

    def coast(self, attitude: AttitudeState, arc: OrbitArc) -> AttitudeState:
        if self.in_rtn:
            attitude = attitude.seen_from(arc.frames[0])
        attitude = AttitudeState(
            qt.normalised(qt.rotated(attitude.quaternion, attitude.rate * arc.dt)), attitude.rate
        )
        return attitude.carried_by(arc.frames[1]) if self.in_rtn else attitude


class Rigid(AttitudeDynamics):
    """Euler's equations, J w' = torque - w x J w, and q' = q (0, w) / 2, by RK4.

    The gravity gradient is that of a point mass, 3 mu / r^5 (r x J r), and adds no force.
    """

    inertia: Array  # (3, 3) kg m^2, about the centre of mass
    inverse: Array
    mu: Array | None  # m^3/s^2; None leaves the gravity gradient out
    parts: SubSteps | None = None  # None takes each step whole

    @classmethod
    def of(cls, inertia: Array, mu: Array | None) -> "Rigid":
        """From the inertia alone, which it inverts."""
        return cls(inertia, Ldl.of(inertia).solve(jnp.eye(3)), mu)

    def coast(self, attitude: AttitudeState, arc: OrbitArc) -> AttitudeState:
        return self.fly(attitude, arc.dt, arc.state_eci, None, None)[0]

    def rate_jacobian(self, rate: Array) -> Array:
        return self.inverse @ (skew(self.inertia @ rate) - skew(rate) @ self.inertia)

    def refined(self, parts: SubSteps) -> "Rigid":
        return self.replace(parts=parts)

    def fly(
        self,
        attitude: AttitudeState,
        dt: Array,
        state_eci: Array,
        torque: Array | None,
        acceleration_body: Array | None,
    ) -> tuple[AttitudeState, Array, Array]:
        """One step with a torque and a thrust (3,) that are fixed in the body.

        Returns the attitude, and the inertial velocity and position (3,) that the thrust has added.
        """

        def rates(
            elapsed: Array, state: tuple[AttitudeState, Array, Array]
        ) -> tuple[AttitudeState, Array, Array]:
            now, gained, _ = state
            total = jnp.cross(self.inertia @ now.rate, now.rate)
            if torque is not None:
                total += torque
            if self.mu is not None:
                total += self._gradient(self.mu, now, state_eci, elapsed)
            quaternion_rate = qt.product(now.quaternion, jnp.pad(0.5 * now.rate, (1, 0)))
            push = jnp.zeros(3) if acceleration_body is None else now.matrix @ acceleration_body
            return AttitudeState(quaternion_rate, self.inverse @ total), push, gained

        start = (attitude, jnp.zeros(3), jnp.zeros(3))
        if self.parts is None:
            attitude, gained, moved = rk4(rates, jnp.zeros(()), start, dt)
        else:
            attitude, gained, moved = self.parts.fold(
                lambda k, h, x: rk4(rates, k * h, x, h), dt, start
            )
        return attitude._replace(quaternion=qt.normalised(attitude.quaternion)), gained, moved

    def _gradient(
        self, mu: Array, attitude: AttitudeState, state_eci: Array, elapsed: Array
    ) -> Array:
        position, velocity = state_eci[:3], state_eci[3:]
        inverse = jax.lax.rsqrt(position @ position)
        # Lagrange's f and g, to the cube of the time, move the vehicle through the step.
        pull, climb = mu * inverse**3 * elapsed**2, (position @ velocity) * inverse**2 * elapsed
        place = (1 - 0.5 * pull * (1 - climb)) * position + elapsed * (1 - pull / 6) * velocity
        place_body = place @ attitude.matrix
        strength = 3 * mu * jax.lax.rsqrt(place @ place) ** 5
        return strength * jnp.cross(place_body, self.inertia @ place_body)
