"""A sensor's misalignment, as three further states of a filter."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.sensors.base import Observable
from mcdisp.kernels.sensors.bias import Biased


class Misaligned(Biased):
    """A biased observable of the relative state after a small turn, to first order in that turn.

    Its rotation vector (rad, RTN) follows the biases in the state. In a fix of position it makes an
    error that shrinks with the range, which no constant bias can stand for.
    """

    @property
    def reads(self) -> int:
        return self.offset + len(self.angular) + 3

    def predict(self, state_rtn: Array) -> Array:
        vectors, turn = state_rtn[:6].reshape(2, 3), state_rtn[self.reads - 3 : self.reads]
        turned = (vectors + jnp.cross(vectors, turn[None])).ravel()
        return self.unbiased.predict(turned) + state_rtn[self.offset : self.reads - 3]

    def jacobian(self, state_rtn: Array) -> Array:
        return Observable.jacobian(self, state_rtn)

    def linearised(self, state_rtn: Array) -> Callable[[Array], Array]:
        return Observable.linearised(self, state_rtn)
