"""A sensor's misalignment, as three further states of a filter."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.sensors.base import Observable
from mcdisp.kernels.sensors.bias import Biased


class Misaligned(Biased):
    """A biased observable of the state in misaligned axes, to first order: h(x + x cross t) + b.

    The rotation vector t (rad, RTN) follows the biases b in the state. In a position fix it causes
    an error proportional to the range, which no constant bias can represent.
    """

    @property
    def reads(self) -> int:
        return self.offset + len(self.angular) + 3

    def predict(self, state_rtn: Array) -> Array:
        vectors, rotation = state_rtn[:6].reshape(2, 3), state_rtn[self.reads - 3 : self.reads]
        rotated = (vectors + jnp.cross(vectors, rotation[None])).ravel()
        return self.unbiased.predict(rotated) + state_rtn[self.offset : self.reads - 3]

    def jacobian(self, state_rtn: Array) -> Array:
        return Observable.jacobian(self, state_rtn)

    def linearised(self, state_rtn: Array) -> Callable[[Array], Array]:
        return Observable.linearised(self, state_rtn)
