"""Range and range rate, as from a radio link or a radar."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.sensors.base import Observable


class Ranging(Observable):
    """Channels: range (m), then optionally its rate (m/s), which is negative when closing.

    The rate is the same in rotating and inertial axes. At zero range both derivatives are zero.
    """

    with_rate: bool = static(default=True)

    @property
    def angular(self) -> tuple[bool, ...]:
        return (False, False) if self.with_rate else (False,)

    @property
    def reads(self) -> int:
        return 6 if self.with_rate else 3

    def predict(self, state_rtn: Array) -> Array:
        distance = safe.norm(state_rtn[:3])
        if not self.with_rate:
            return distance[None]
        return jnp.stack([distance, state_rtn[:3] @ state_rtn[3:6] * safe.reciprocal(distance)])
