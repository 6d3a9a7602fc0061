"""Attitude goals, and attitude control laws."""

import abc
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.attitude import DeltaQuaternion
from mcdisp.kernels.module import Module, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.rotation import quaternion as qt
from mcdisp.kernels.rotation.state import AttitudeState, AttitudeStates


class Goal(Module, abc.ABC):
    """An attitude to be in."""

    @abc.abstractmethod
    def error(self, attitudes: AttitudeStates, state_rtn: Array) -> AttitudeState:
        """The chaser relative to it."""


class Align(Goal):
    """An attitude that is fixed in RTN, in the inertial frame or in the target's body."""

    quaternion: Array  # (4,): body to that frame
    frame: str = static()  # "rtn", "inertial" or "target"

    def error(self, attitudes: AttitudeStates, state_rtn: Array) -> AttitudeState:
        attitude = attitudes.chaser
        if self.frame != "rtn":
            attitude = attitude.seen_from(getattr(attitudes, self.frame))
        return AttitudeState(
            qt.product(qt.inverse(self.quaternion), attitude.quaternion), attitude.rate
        )


class Point(Goal):
    """A body axis on the target's centre, by the shortest arc. Only the rate about it is held."""

    axis_body: Array  # (3,)

    def error(self, attitudes: AttitudeStates, state_rtn: Array) -> AttitudeState:
        position, velocity = state_rtn.reshape(2, 3) @ attitudes.chaser.matrix
        sweep = jnp.cross(position, velocity) * safe.reciprocal(position @ position)
        return AttitudeState(
            jnp.stack(DeltaQuaternion.between(-position, self.axis_body)),
            attitudes.chaser.rate - sweep,
        )


class Law(Module, abc.ABC):
    """Flight software: it sees the believed attitudes."""

    @abc.abstractmethod
    def torque(self, angle: Array, rate_error: Array, rate: Array) -> Array:
        """N m, from the errors in rad and rad/s and the inertial rate. All are (3,), body axes."""


class QuaternionFeedback(Law):
    """Quaternion feedback (Wie, Weiss and Arapostathis 1989), with limits of rate and torque.

    torque = J (-w^2 angle - 2 z w rate_error) + rate x J rate, so each error is a damped
    oscillator.
    """

    inertia: Array  # (3, 3), nominal
    natural_frequency: Array  # rad/s; a scalar or (3,)
    damping: Array
    max_rate: Array | None = None  # rad/s, of a slew
    max_torque: Array | None = None  # N m, about each axis

    def torque(self, angle: Array, rate_error: Array, rate: Array) -> Array:
        wanted = -self.natural_frequency / (2 * self.damping) * angle
        if self.max_rate is not None:
            wanted *= self.max_rate / jnp.maximum(safe.norm(wanted), self.max_rate)
        acceleration = 2 * self.damping * self.natural_frequency * (wanted - rate_error)
        torque = self.inertia @ acceleration + jnp.cross(rate, self.inertia @ rate)
        if self.max_torque is None:
            return torque
        return jnp.clip(torque, -self.max_torque, self.max_torque)


class PhasePlane(Law):
    """About each axis, a fixed torque while angle + lead * rate is outside a dead band."""

    level: Array  # N m; a scalar or (3,), like the next two
    dead_band: Array  # rad
    lead: Array  # s
    max_rate: Array | None = None  # rad/s at which a slew stops gathering speed

    def torque(self, angle: Array, rate_error: Array, rate: Array) -> Array:
        if self.max_rate is not None:
            most = self.dead_band + self.lead * self.max_rate
            angle = jnp.clip(angle, -most, most)
        line = angle + self.lead * rate_error
        return jnp.where(abs(line) > self.dead_band, -self.level * jnp.sign(line), 0.0)


class AttitudeController(Module):
    """The law, with the goal of each phase. A goal of None leaves the chaser uncontrolled."""

    law: Law
    goals: tuple[Goal | None, ...]
    choices: tuple[int, ...] = static()  # which goal each phase has

    def error(
        self, phase: Array, attitudes: AttitudeStates, state_rtn: Array
    ) -> tuple[AttitudeState, Array]:
        """The chaser relative to a phase's goal, and whether there is one."""

        def of(goal: Goal | None) -> tuple[AttitudeState, Array]:
            error = AttitudeState.still() if goal is None else goal.error(attitudes, state_rtn)
            return error, jnp.array(goal is not None)

        if len(self.goals) == 1:
            return of(self.goals[0])
        choice = jnp.asarray(np.array(self.choices, np.int32))[phase]
        return jax.lax.switch(choice, [functools.partial(of, goal) for goal in self.goals])

    def torque(self, phase: Array, attitudes: AttitudeStates, estimate_rtn: Array) -> Array:
        """N m, (3,) in body axes."""
        error, held = self.error(phase, attitudes, estimate_rtn)
        rate = attitudes.chaser.seen_from(attitudes.inertial).rate
        torque = self.law.torque(2 * qt.shortest(error.quaternion)[1:], error.rate, rate)
        return jnp.where(held, torque, 0.0)
