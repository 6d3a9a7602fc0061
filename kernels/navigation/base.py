"""The role of navigation."""

import abc
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Thrust
from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.numerics.linalg import Ldl
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.sensors.base import Observable, Reading
from mcdisp.kernels.timeline import Tick


class Belief(NamedTuple):
    """A Gaussian over the relative state (RTN), followed by any further states a filter keeps."""

    mean: Array  # (n,)
    covariance: Array  # (n, n)


class Innovation(NamedTuple):
    """How one sensor's reading compared with the prediction."""

    prefit: Array  # (channels,): measured minus predicted
    postfit: Array  # (channels,): the same after the update, to first order
    nis: Array  # normalised innovation squared
    log_determinant: Array  # of the innovation covariance
    rejected: Array  # by the gate

    @classmethod
    def of(cls, prefit: Array, postfit: Array, spread: Ldl, residual: Array) -> "Innovation":
        """Of an accepted reading: NIS = r' S^-1 r, with r the `residual` and S `spread`."""
        nis = spread.mahalanobis_squared(residual)
        return cls(prefit, postfit, nis, spread.log_determinant(), jnp.array(False))

    @classmethod
    def none(cls, channels: int) -> "Innovation":
        """The placeholder of a step without a reading."""
        zero = jnp.zeros(())
        return cls(jnp.zeros(channels), jnp.zeros(channels), zero, zero, jnp.array(False))

    def reported(self, observable: Observable) -> "Innovation":
        """With its residuals in the sensor's own channels."""
        prefit, postfit = observable.reported(self.prefit), observable.reported(self.postfit)
        return self._replace(prefit=prefit, postfit=postfit)


class Navigation(Module, abc.ABC):
    """Flight software: it sees readings and the believed thrust, never the truth."""

    @abc.abstractmethod
    def init(self, state_rtn: Array, noise: Noise) -> Tree:
        """Its state at t = 0, whose estimate is the true state plus a random error."""

    @abc.abstractmethod
    def step(
        self, state: Tree, tick: Tick, thrust: Thrust, readings: tuple[Reading, ...]
    ) -> tuple[Tree, tuple[Innovation, ...]]:
        """Predict across a step, then take in the readings made at its end, one per sensor."""

    def belief(self, state: Tree) -> Belief:
        """The estimate (6,) of the relative state, and its covariance (6, 6)."""
        return Belief(state.mean[:6], state.covariance[:6, :6])

    def metrics(self, state: Tree) -> dict[str, Array]:
        """Its own per-run metrics at the end of a run."""
        return {}


def correlated_prior(position_sigma: Array, velocity_sigma: Array, correlation: Array) -> Array:
    """The (6, 6) prior of Okasha and Newman eq. 8, with its misprints corrected.

    `correlation` couples radial position with along-track velocity, and along-track position
    with radial velocity.
    """
    sigma = jnp.concatenate([position_sigma, velocity_sigma])
    coupled = jnp.zeros((6, 6)).at[(0, 4, 1, 3), (4, 0, 3, 1)].set(1.0)
    return (jnp.eye(6) + correlation * coupled) * jnp.outer(sigma, sigma)
