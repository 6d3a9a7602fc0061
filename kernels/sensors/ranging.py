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

    def jacobian(self, state_rtn: Array) -> Array:
        per_range = safe.reciprocal(safe.norm(state_rtn[:3]))
        line = state_rtn[:3] * per_range
        if not self.with_rate:
            return line[None]
        velocity = state_rtn[3:6]
        line_rate = (velocity - (velocity @ line) * line) * per_range
        return jnp.stack([jnp.pad(line, (0, 3)), jnp.concatenate([line_rate, line])])
