"""The multiplicative extended Kalman filter (Lefferts, Markley and Shuster 1982).

The error state is a rotation vector a in body axes, q = q_est ⊗ exp(a), then the error of a vector:
the gyro's bias for the chaser, and the rate for the target. The two vehicles' are independent.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Module, choose
from mcdisp.kernels.numerics.linalg import Ldl, mirror, skew
from mcdisp.kernels.rotation import quaternion as qt
from mcdisp.kernels.rotation.dynamics import AttitudeDynamics, OrbitArc
from mcdisp.kernels.rotation.models import AttitudeModel, VectorModel
from mcdisp.kernels.rotation.state import AttitudeState
from mcdisp.kernels.sensors.base import Reading, when


class Estimate(NamedTuple):
    """One vehicle's attitude and vector, with the covariance of their errors."""

    quaternion: Array  # (4,): body to inertial
    vector: Array  # (3,) rad/s
    covariance: Array  # (6, 6)

    @classmethod
    def of(cls, quaternion: Array, vector: Array, sigmas: tuple[Array, Array]) -> "Estimate":
        """With independent errors of the attitude and of the vector."""
        sigma = jnp.concatenate([jnp.broadcast_to(each, 3) for each in sigmas])
        return cls(quaternion, vector, jnp.diag(sigma**2))

    def updated(self, residual: Array, jacobian: Array | None, noise: Array) -> "Estimate":
        """Kalman update in Joseph's form, for a residual (3,) of noise covariance (3, 3).

        H = [jacobian, 0], where `jacobian` (3, 3) is by the attitude error; None is the identity.
        """

        def times_h(matrix: Array) -> Array:
            return matrix[:3] if jacobian is None else jacobian @ matrix[:3]

        prior = mirror(self.covariance)
        rows = times_h(prior)
        gain = Ldl.of(times_h(rows.T) + noise).solve(rows).T
        change = gain @ residual
        kept = prior - gain @ rows
        joseph = kept + (gain @ noise - times_h(kept.T).T) @ gain.T
        quaternion = qt.rotated(self.quaternion, change[:3])
        return Estimate(quaternion, self.vector + change[3:], mirror(joseph))


class MekfState(NamedTuple):
    chaser: Estimate
    target: Estimate
    rate: Array  # (3,) rad/s: the gyro's last reading, carried to the end of its step
    time: Array | None = None  # s; kept only for the reference of a `VectorModel`

    @property
    def attitudes(self) -> tuple[AttitudeState, AttitudeState]:
        """The chaser's and the target's, relative to the inertial frame."""
        chaser = AttitudeState(self.chaser.quaternion, self.rate - self.chaser.vector)
        return chaser, AttitudeState(*self.target[:2])


class Mekf(Module):
    """The gyro drives the chaser's attitude, and the target's nominal model its own.

    Readings come in this order: the gyro's, those of `models`, those of `relative_models`.
    """

    start: MekfState
    gyro_noise: Array  # (3,) rad/s^0.5
    bias_walk: Array  # (3,) rad/s^1.5
    inverse_inertia: Array  # (3, 3), the chaser's nominal
    models: tuple[AttitudeModel | VectorModel, ...]  # of the chaser's attitude
    relative_models: tuple[AttitudeModel, ...]  # of its attitude in the target's body axes
    target: AttitudeDynamics
    target_noise: Array  # (3,) rad/s^1.5: a white angular acceleration

    def step(
        self, state: MekfState, arc: OrbitArc, torque: Array, readings: tuple[Reading, ...]
    ) -> MekfState:
        """The time update under the believed torque (3,), N m, then the measurement updates."""
        gyro, *others = readings
        gained = arc.dt * (self.inverse_inertia @ torque)
        # Without the gyro, the believed torque carries the rate on.
        mean = jnp.where(gyro.measured, gyro.value, state.rate + 0.5 * gained)
        chaser = self._propagated(state.chaser, mean, arc.dt)
        time = None if state.time is None else state.time + arc.dt

        def of_chaser(prior: Estimate, model: AttitudeModel | VectorModel, z: Array) -> Estimate:
            residual, jacobian = model.innovation(z, prior.quaternion, time, arc.frames[1])
            return prior.updated(residual, jacobian, _variance(model.sigma))

        def of_target(prior: Estimate, model: AttitudeModel, z: Array) -> Estimate:
            measured, dcm = qt.product(chaser.quaternion, qt.inverse(z)), qt.matrix(z)
            noise = dcm @ (_variance(model.sigma) + chaser.covariance[:3, :3]) @ dcm.T
            return prior.updated(qt.rotation_between(prior.quaternion, measured), None, noise)

        for model, reading in zip(self.models, others, strict=False):
            chaser = _if_measured(of_chaser, chaser, model, reading)
        target = self._coasted(state.target, arc)
        for model, reading in zip(self.relative_models, others[len(self.models) :], strict=True):
            target = _if_measured(of_target, target, model, reading)
        return MekfState(chaser, target, mean + 0.5 * gained, time)

    def _propagated(self, estimate: Estimate, mean_rate: Array, dt: Array) -> Estimate:
        angle = (mean_rate - estimate.vector) * dt
        delta = qt.from_vector(angle)
        rows = jnp.hstack([qt.matrix(delta).T, dt * (0.5 * skew(angle) - jnp.eye(3))])
        added = _walk(self.bias_walk, dt, -1.0) + jnp.diag(jnp.pad(self.gyro_noise**2 * dt, (0, 3)))
        covariance = _propagated_covariance(estimate.covariance, rows, None) + added
        quaternion = qt.normalised(qt.product(estimate.quaternion, delta))
        return Estimate(quaternion, estimate.vector, covariance)

    def _coasted(self, estimate: Estimate, arc: OrbitArc) -> Estimate:
        attitude, dt = self.target.coast(AttitudeState(*estimate[:2]), arc), arc.dt
        if not self.relative_models:
            return Estimate(*attitude, estimate.covariance)
        delta = qt.product(qt.inverse(estimate.quaternion), attitude.quaternion)
        jacobian = dt * self.target.rate_jacobian(0.5 * (estimate.vector + attitude.rate))
        by_rate = dt * (jnp.eye(3) + 0.5 * jacobian - skew(delta[1:]))
        rows = jnp.hstack([qt.matrix(delta).T, by_rate])
        onward = jnp.eye(3) + jacobian + 0.5 * jacobian @ jacobian
        covariance = _propagated_covariance(estimate.covariance, rows, onward)
        return Estimate(*attitude, covariance + _walk(self.target_noise, dt, 1.0))


def _propagated_covariance(covariance: Array, rows: Array, onward: Array | None) -> Array:
    """Phi P Phi', for Phi = [[rows], [0, onward]]; `rows` is (3, 6), and None is I."""
    covariance = mirror(covariance)
    top = rows @ covariance
    across, last = top[:, 3:], covariance[3:, 3:]
    if onward is not None:
        across, last = across @ onward.T, onward @ last @ onward.T
    return mirror(jnp.block([[top @ rows.T, across], [across.T, last]]))


def _walk(density: Array, dt: Array, sign: float) -> Array:
    """Q (6, 6) of a random walk b, with angle' = sign b: density^2 [[dt^3/3, c], [c, dt]].

    The cross term c is sign dt^2 / 2.
    """
    across = sign * dt**2 / 2
    return jnp.kron(jnp.array([[dt**3 / 3, across], [across, dt]]), jnp.diag(density**2))


def _variance(sigma: Array) -> Array:
    return jnp.diag(jnp.broadcast_to(sigma, 3) ** 2)


def _if_measured(
    update: Callable[..., Estimate], prior: Estimate, model: Module, reading: Reading
) -> Estimate:
    updated = when(reading.due, functools.partial(update, prior, model, reading.value), prior)
    return updated if reading.valid is None else choose(reading.valid, updated, prior)
