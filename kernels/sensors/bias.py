"""Random biases of a sensor: the process itself, and its place in a filter's state."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Module, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.sensors.base import Observable


class GaussMarkov(Module):
    """First-order Gauss-Markov processes: b+ = p b + sigma sqrt(1 - p^2) w, p = exp(-rate dt)."""

    sigma: Array  # (n,)
    rate: Array  # (n,) 1/s: one over the time constant; zero for a random constant

    def decay(self, dt: Array) -> Array:
        """The correlation (n,) across `dt` seconds."""
        return jnp.exp(-dt * self.rate)

    def renewal(self, dt: Array) -> Array:
        """1 - p^2, (n,): the fraction of the variance that is new after `dt` seconds."""
        return -jnp.expm1(-2 * dt * self.rate)

    def init(self, noise: Noise) -> Array:
        """A draw from the stationary distribution."""
        return self.sigma * noise.normal(len(self.sigma), channel=1)

    def step(self, value: Array, dt: Array, noise: Noise) -> Array:
        """The value `dt` seconds later."""
        return self.decay(dt) * value + safe.sqrt(self.renewal(dt)) * self.init(noise)


class Biased(Observable):
    """An observable plus its biases, which a filter holds from state number `offset` on."""

    unbiased: Observable
    offset: int = static()

    @property
    def angular(self) -> tuple[bool, ...]:
        return self.unbiased.angular

    @property
    def reads(self) -> int:
        return self.offset + len(self.angular)

    @property
    def scale_free(self) -> bool:
        return self.unbiased.scale_free

    def predict(self, state_rtn: Array) -> Array:
        return self.unbiased.predict(state_rtn[:6]) + state_rtn[self.offset : self.reads]

    def jacobian(self, state_rtn: Array) -> Array:
        unread = self.offset - self.unbiased.reads
        motion = jnp.pad(self.unbiased.jacobian(state_rtn[:6]), ((0, 0), (0, unread)))
        return jnp.concatenate([motion, jnp.eye(len(self.angular))], axis=1)

    def linearised(self, state_rtn: Array) -> Callable[[Array], Array]:
        """H = [dh/dx, 0, I], applied by blocks to skip its zeros and ones."""
        motion = self.unbiased.linearised(state_rtn[:6])
        return lambda rows: motion(rows) + rows[self.offset : self.reads]

    def about(self, measured: Array, side_rtn: Array | None) -> tuple[Observable, Array]:
        unbiased, measured = self.unbiased.about(measured, side_rtn)
        return self.replace(unbiased=unbiased), measured

    def about_sight(
        self, measured: Array, side_rtn: Array | None, sight_rtn: Array
    ) -> tuple[Observable, Array]:
        unbiased, measured = self.unbiased.about_sight(measured, side_rtn, sight_rtn)
        return self.replace(unbiased=unbiased), measured

    def reported(self, residual: Array) -> Array:
        return self.unbiased.reported(residual)
