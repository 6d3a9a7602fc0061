"""What the sequential filters share: the time update, and the order of measurement updates."""

import abc
import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from mcdisp.kernels.actuators.base import Thrust
from mcdisp.kernels.dynamics.linear.base import Propagator
from mcdisp.kernels.dynamics.truth import ProcessNoise
from mcdisp.kernels.module import Tree, choose, static
from mcdisp.kernels.navigation.base import Belief, Innovation, Navigation
from mcdisp.kernels.navigation.inverse_range import in_inverse_range
from mcdisp.kernels.numerics.linalg import Ldl, mirror
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.sensors.base import MeasurementModel, Reading, when
from mcdisp.kernels.sensors.bias import Biased, GaussMarkov
from mcdisp.kernels.timeline import Tick


class TimeUpdate(NamedTuple):
    """A linearised time update: x -> end + Phi (x - start), and P -> Phi P Phi' + Q."""

    start_rtn: Array  # (6,): the point of linearisation
    end_rtn: Array  # (6,): thrust and burns are in it
    transition: Array  # (6, 6)
    disturbance: Array  # (6, 6): Q
    dt: Array  # s

    @classmethod
    def none(cls) -> "TimeUpdate":
        """The identity: no time passes."""
        rest = jnp.zeros(6)
        return cls(rest, rest, jnp.eye(6), jnp.zeros((6, 6)), jnp.zeros(()))

    def carry(self, state_rtn: Array) -> Array:
        """The state (6,) at its end, from that at its start."""
        return self.end_rtn + self.transition @ (state_rtn - self.start_rtn)

    def then(self, later: "TimeUpdate") -> "TimeUpdate":
        """The composition of this time update and a later one."""
        onward = later.transition
        disturbance = mirror(onward @ self.disturbance @ onward.T + later.disturbance)
        return later._replace(
            start_rtn=self.start_rtn,
            end_rtn=later.carry(self.end_rtn),
            transition=onward @ self.transition,
            disturbance=disturbance,
            dt=self.dt + later.dt,
        )


def gated(
    prior: Tree, posterior: Tree, innovation: Innovation, gate: Array | None
) -> tuple[Tree, Innovation]:
    """Innovation gating: undo an update whose sqrt(NIS) exceeds `gate`."""
    if gate is None:
        return posterior, innovation
    rejected = innovation.nis > gate**2
    belief, postfit = choose(rejected, (prior, innovation.prefit), (posterior, innovation.postfit))
    return belief, innovation._replace(postfit=postfit, rejected=rejected)


class RecursiveFilter(Navigation):
    """A linear time update, then a measurement update for each sensor in turn.

    The state is the relative state, followed by the sensors' biases if it allows for any.
    """

    propagator: Propagator
    prior: Array  # (6, 6)
    process_noise: ProcessNoise
    models: tuple[MeasurementModel, ...]
    gate: Array | None = None
    biases: GaussMarkov | None = dataclasses.field(default=None, kw_only=True)
    # The (6, 6) covariance of the first estimate's true error; None takes the prior for it.
    initial_error: Array | None = dataclasses.field(default=None, kw_only=True)
    # A factor on the sigmas of the burns' errors that it is told of.
    burn_noise_scale: Array | None = dataclasses.field(default=None, kw_only=True)
    # For angles-only navigation in a curvilinear model: see `in_inverse_range`.
    bend: Array | None = dataclasses.field(default=None, kw_only=True)
    # For each bias: whether it is a consider state, never estimated (Schmidt-Kalman filter).
    considered: tuple[bool, ...] = static(default=(), kw_only=True)
    # s^0.5: times the believed acceleration, the root spectral density of its error on each axis.
    thrust_noise: Array | None = dataclasses.field(default=None, kw_only=True)

    @abc.abstractmethod
    def condition(
        self, state: Tree, model: MeasurementModel, measured: Array
    ) -> tuple[Tree, Innovation]:
        """The state given one measurement (channels,)."""

    def init(self, state_rtn: Array, noise: Noise) -> Tree:
        spread = self.prior if self.initial_error is None else self.initial_error
        mean = state_rtn + Ldl.of(spread).root() @ noise.normal(6)
        if self.biases is None:
            return Belief(mean, self.prior)
        variance = self.biases.sigma**2
        return Belief(jnp.pad(mean, (0, len(variance))), block_diag(self.prior, jnp.diag(variance)))

    def predict(self, state: Tree, tick: Tick, thrust: Thrust) -> Tree:
        """The state at the end of a step, before its readings."""
        update = self.time_update(state, tick, thrust)
        return self.carried(state, tick, update.end_rtn, update.transition, update.disturbance)

    def time_update(self, state: Tree, tick: Tick, thrust: Thrust) -> TimeUpdate:
        """One step, about the estimate."""

        def advance(state_rtn: Array) -> Array:
            return self.propagator.advance(tick, state_rtn, thrust.acceleration_rtn)

        start = state.mean[:6]
        end, transition = advance(start), self.propagator.transition(tick)
        if any(model.observable.scale_free for model in self.models):
            # With kilometres of range uncertainty, the curvature of a model's chart shows in angle.
            transition = jax.jacfwd(advance)(start)
        if thrust.impulse_rtn is not None:
            end += jnp.pad(thrust.impulse_rtn, (3, 0))
        return TimeUpdate(start, end, transition, self.disturbance(tick, thrust), tick.dt)

    def disturbance(self, tick: Tick, thrust: Thrust) -> Array:
        """The (6, 6) covariance, in RTN, that a step's process noise, thrust and burn add."""
        covariance = self.process_noise.covariance(tick.dt)
        if self.thrust_noise is not None:
            unit = self.process_noise.replace(density=jnp.full(3, self.thrust_noise), per_step=None)
            square = thrust.acceleration_rtn @ thrust.acceleration_rtn
            covariance += square * unit.covariance(tick.dt)
        if thrust.impulse_covariance is not None:
            scale = 1.0 if self.burn_noise_scale is None else self.burn_noise_scale**2
            covariance += jnp.pad(scale * thrust.impulse_covariance, (3, 0))
        return covariance

    def carried(
        self, belief: Tree, tick: Tick, mean: Array, transition: Array, disturbance: Array
    ) -> Tree:
        """The time update of the whole state, given that of the first six. Biases are Markov."""
        prior = mirror(belief.covariance)
        motion = mirror(transition @ prior[:6, :6] @ transition.T + disturbance)
        if self.biases is None:
            return Belief(mean, motion)
        # By blocks, since most of the whole transition matrix is zero.
        decay = self.biases.decay(tick.dt)
        renewed = jnp.diag(self.biases.sigma**2 * self.biases.renewal(tick.dt))
        mixed = transition @ prior[:6, 6:] * decay
        biases = prior[6:, 6:] * jnp.outer(decay, decay) + renewed
        covariance = jnp.block([[motion, mixed], [mixed.T, biases]])
        return Belief(jnp.concatenate([mean, decay * belief.mean[6:]]), covariance)

    def update(
        self, state: Tree, model: MeasurementModel, reading: Reading
    ) -> tuple[Tree, Innovation]:
        """The state after one reading, if this run has it."""
        biased = isinstance(model.observable, Biased)
        side_rtn = reading.side_rtn if biased else None
        model, measured = model.about(reading.value, side_rtn, reading.sight_rtn)
        updated, innovation = self.condition(state, model, measured)
        if any(self.considered):
            updated, innovation = self._schmidt_update(state, updated, model, innovation)
        if model.observable.scale_free:
            updated = in_inverse_range(state, updated, self.bend)
        if reading.valid is not None:
            updated = choose(reading.valid, updated, state)
        return updated, innovation.reported(model.observable)

    def step(
        self, state: Tree, tick: Tick, thrust: Thrust, readings: tuple[Reading, ...]
    ) -> tuple[Tree, tuple[Innovation, ...]]:
        return self.take_in(self.predict(state, tick, thrust), readings)

    def take_in(
        self, state: Tree, readings: tuple[Reading, ...]
    ) -> tuple[Tree, tuple[Innovation, ...]]:
        """The measurement updates of one instant."""
        innovations = []
        for model, reading in zip(self.models, readings, strict=True):
            update = functools.partial(self.update, state, model, reading)
            unchanged = (state, Innovation.none(len(reading.value)))
            state, innovation = when(reading.due, update, unchanged)
            innovations.append(innovation)
        return state, tuple(innovations)

    def _schmidt_update(
        self, prior: Tree, posterior: Tree, model: MeasurementModel, innovation: Innovation
    ) -> tuple[Tree, Innovation]:
        """The optimal update, with the consider states' mean and covariance block restored."""
        held = np.array((False,) * 6 + self.considered)
        mean = jnp.where(held, prior.mean, posterior.mean)
        covariance = jnp.where(np.outer(held, held), prior.covariance, posterior.covariance)
        if isinstance(observable := model.observable, Biased):
            unexplained = observable.linearised(prior.mean)(posterior.mean - mean)
            innovation = innovation._replace(postfit=innovation.postfit + unexplained)
        return posterior._replace(mean=mean, covariance=covariance), innovation
