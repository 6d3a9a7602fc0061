"""A constant acceleration, such as a leak, outgassing or an empirical acceleration."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.dynamics.forces import Force
from mcdisp.kernels.orbits.conic import Conic


class ConstantAcceleration(Force):
    """An acceleration that is fixed in the vehicle's own RTN axes."""

    acceleration_rtn: Array  # (3,) m/s^2

    def acceleration(self, time: Array, position_eci: Array, velocity_eci: Array) -> Array:
        *_, radial, transverse = Conic.of(jnp.concatenate([position_eci, velocity_eci]))
        return self.acceleration_rtn @ jnp.stack(
            [radial, transverse, jnp.cross(radial, transverse)]
        )
