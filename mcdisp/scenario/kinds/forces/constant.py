"""The `constant` force."""

from typing import Annotated, Any

import jax.numpy as jnp

from mcdisp.kernels.dynamics.constant import ConstantAcceleration
from mcdisp.kernels.dynamics.forces import Force
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.tables.force import ForceSpec


class ConstantSpec(ForceSpec):
    """A steady push, such as a leak, outgassing or an empirical acceleration."""

    kind = "constant"

    acceleration: Annotated[Any, Quantity("m/s^2", 3)]
    """In the vehicle's own RTN axes."""

    def build(self, vehicle: Any) -> Force:
        return ConstantAcceleration(jnp.asarray(self.acceleration))
