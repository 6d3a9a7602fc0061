"""Sensors that report the relative state itself."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import static
from mcdisp.kernels.sensors.base import Observable


class Cartesian(Observable):
    """Channels: position (m), then velocity (m/s) if there are six, in the rotating RTN frame."""

    size: int = static(default=3)

    @property
    def angular(self) -> tuple[bool, ...]:
        return (False,) * self.size

    @property
    def reads(self) -> int:
        return self.size

    def predict(self, state_rtn: Array) -> Array:
        return state_rtn[: self.size]

    def jacobian(self, state_rtn: Array) -> Array:
        # Not by autodiff: with no trace of the state here, all runs share one covariance.
        return jnp.eye(self.size)

    def invert(self, measured: Array) -> Array:
        return measured
