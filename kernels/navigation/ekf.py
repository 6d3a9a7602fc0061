"""The extended Kalman filter (Okasha and Newman eq. 7), with a Joseph-form update."""

import functools

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Thrust
from mcdisp.kernels.dynamics.linear.base import Propagator
from mcdisp.kernels.dynamics.truth import ProcessNoise
from mcdisp.kernels.module import choose, static
from mcdisp.kernels.navigation.base import Belief, Innovation, Navigation
from mcdisp.kernels.numerics.linalg import Ldl, symmetrise
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.sensors.base import MeasurementModel, Reading, when
from mcdisp.kernels.timeline import Tick


def ekf_update(
    belief: Belief,
    model: MeasurementModel,
    measured: Array,
    iterations: int = 1,
    gate: Array | None = None,
) -> tuple[Belief, Innovation]:
    """Condition a belief on one measurement (channels,).

    Further iterations relinearise about the last result (Gauss-Newton) but start from the same
    prior, so the measurement counts once. A measurement whose innovation is more than `gate`
    sigmas long (the root of its NIS) is rejected.
    """
    prior, covariance = belief
    observable, reads = model.observable, model.observable.reads
    mean = prior
    for iteration in range(iterations):
        predicted, jacobian = observable.predict(mean), observable.jacobian(mean)
        residual = observable.residual(measured, predicted)
        if iteration == 0:
            prefit, variance = residual, model.variance(predicted)
        else:
            residual += jacobian @ (mean - prior)[:reads]
        cross = jacobian @ covariance[:reads]  # H P
        spread = Ldl.of(cross[:, :reads] @ jacobian.T + jnp.diag(variance))
        gain = spread.solve(cross)  # K transposed
        mean = prior + residual @ gain

    # Joseph's (I - K H) P (I - K H)' + K R K', as two products of low rank.
    shrunk = covariance - gain.T @ cross
    posterior = Belief(
        mean, shrunk - (jacobian @ shrunk[:, :reads].T - variance[:, None] * gain).T @ gain
    )
    nis, postfit = spread.mahalanobis_squared(residual), variance * spread.solve(residual)
    rejected = jnp.array(False)
    if gate is not None:
        rejected = nis > gate**2
        posterior, postfit = choose(rejected, (belief, prefit), (posterior, postfit))
    return posterior, Innovation(prefit, postfit, nis, spread.log_determinant(), rejected)


class Ekf(Navigation):
    """Linear prediction and a linearised update, one sensor after another."""

    propagator: Propagator
    prior: Array  # (6, 6)
    process_noise: ProcessNoise
    models: tuple[MeasurementModel, ...]
    gate: Array | None = None
    iterations: int = static(default=1)

    def init(self, state_rtn: Array, noise: Noise) -> Belief:
        return Belief(state_rtn + Ldl.of(self.prior).root() @ noise.normal(6), self.prior)

    def predict(self, belief: Belief, tick: Tick, thrust: Thrust) -> Belief:
        """The belief at the end of a step, before its readings."""
        transition = self.propagator.transition(tick)
        mean = self.propagator.advance(tick, belief.mean, thrust.acceleration_rtn)
        covariance = symmetrise(transition @ belief.covariance @ transition.T)
        covariance += self.process_noise.covariance(tick.dt)
        if thrust.impulse_rtn is not None:
            mean += jnp.pad(thrust.impulse_rtn, (3, 0))
        if thrust.impulse_covariance is not None:
            covariance += jnp.pad(thrust.impulse_covariance, (3, 0))
        return Belief(mean, covariance)

    def update(
        self, belief: Belief, model: MeasurementModel, reading: Reading
    ) -> tuple[Belief, Innovation]:
        """The belief after one reading, if this run has it."""
        updated, innovation = ekf_update(belief, model, reading.value, self.iterations, self.gate)
        if reading.valid is not None:
            updated = choose(reading.valid, updated, belief)
        return updated, innovation

    def step(
        self, state: Belief, tick: Tick, thrust: Thrust, readings: tuple[Reading, ...]
    ) -> tuple[Belief, tuple[Innovation, ...]]:
        belief, innovations = self.predict(state, tick, thrust), []
        for model, reading in zip(self.models, readings, strict=True):
            update = functools.partial(self.update, belief, model, reading)
            idle = (belief, Innovation.none(len(reading.value)))
            belief, innovation = when(reading.due, update, idle)
            innovations.append(innovation)
        return belief, tuple(innovations)
