"""What filters that take one reading at a time share: the prediction, and the order of things."""

import abc
import dataclasses
import functools

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import block_diag

from mcdisp.kernels.actuators.base import Thrust
from mcdisp.kernels.dynamics.linear.base import Propagator
from mcdisp.kernels.dynamics.truth import ProcessNoise
from mcdisp.kernels.module import Tree, choose
from mcdisp.kernels.navigation.base import Belief, Innovation, Navigation
from mcdisp.kernels.numerics.linalg import Ldl, mirror
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.sensors.base import MeasurementModel, Reading, when
from mcdisp.kernels.sensors.bias import GaussMarkov
from mcdisp.kernels.timeline import Tick


def gated(
    prior: Belief, posterior: Belief, innovation: Innovation, gate: Array | None
) -> tuple[Belief, Innovation]:
    """Undo an update whose innovation is more than `gate` sigmas long (the root of its NIS)."""
    if gate is None:
        return posterior, innovation
    rejected = innovation.nis > gate**2
    belief, postfit = choose(rejected, (prior, innovation.prefit), (posterior, innovation.postfit))
    return belief, innovation._replace(postfit=postfit, rejected=rejected)


class RecursiveFilter(Navigation):
    """A linear prediction, then an update for one sensor after another.

    The state is the relative state, followed by the sensors' biases if any are estimated.
    """

    propagator: Propagator
    prior: Array  # (6, 6)
    process_noise: ProcessNoise
    models: tuple[MeasurementModel, ...]
    gate: Array | None = None
    biases: GaussMarkov | None = dataclasses.field(default=None, kw_only=True)

    @abc.abstractmethod
    def condition(
        self, state: Tree, model: MeasurementModel, measured: Array
    ) -> tuple[Tree, Innovation]:
        """The state given one measurement (channels,)."""

    def init(self, state_rtn: Array, noise: Noise) -> Tree:
        mean = state_rtn + Ldl.of(self.prior).root() @ noise.normal(6)
        if self.biases is None:
            return Belief(mean, self.prior)
        variance = self.biases.sigma**2
        return Belief(jnp.pad(mean, (0, len(variance))), block_diag(self.prior, jnp.diag(variance)))

    def predict(self, state: Tree, tick: Tick, thrust: Thrust) -> Tree:
        """The state at the end of a step, before its readings."""
        mean = self.propagator.advance(tick, state.mean[:6], thrust.acceleration_rtn)
        if thrust.impulse_rtn is not None:
            mean += jnp.pad(thrust.impulse_rtn, (3, 0))
        transition = self.propagator.transition(tick)
        return self.carried(state, tick, mean, transition, self.disturbance(tick, thrust))

    def disturbance(self, tick: Tick, thrust: Thrust) -> Array:
        """The (6, 6) covariance, in RTN, that a step's process noise and its burn add."""
        covariance = self.process_noise.covariance(tick.dt)
        if thrust.impulse_covariance is not None:
            covariance += jnp.pad(thrust.impulse_covariance, (3, 0))
        return covariance

    def carried(
        self, belief: Belief, tick: Tick, mean: Array, transition: Array, disturbance: Array
    ) -> Belief:
        """A whole belief after a step, given the step's effect on the first six states."""
        if self.biases is not None:
            decay = self.biases.decay(tick.dt)
            renewed = self.biases.sigma**2 * self.biases.renewal(tick.dt)
            mean = jnp.concatenate([mean, decay * belief.mean[6:]])
            transition = block_diag(transition, jnp.diag(decay))
            disturbance = block_diag(disturbance, jnp.diag(renewed))
        return Belief(
            mean, mirror(transition @ mirror(belief.covariance) @ transition.T + disturbance)
        )

    def update(
        self, state: Tree, model: MeasurementModel, reading: Reading
    ) -> tuple[Tree, Innovation]:
        """The state after one reading, if this run has it."""
        updated, innovation = self.condition(state, model, reading.value)
        if reading.valid is not None:
            updated = choose(reading.valid, updated, state)
        return updated, innovation

    def step(
        self, state: Tree, tick: Tick, thrust: Thrust, readings: tuple[Reading, ...]
    ) -> tuple[Tree, tuple[Innovation, ...]]:
        state, innovations = self.predict(state, tick, thrust), []
        for model, reading in zip(self.models, readings, strict=True):
            update = functools.partial(self.update, state, model, reading)
            idle = (state, Innovation.none(len(reading.value)))
            state, innovation = when(reading.due, update, idle)
            innovations.append(innovation)
        return state, tuple(innovations)
