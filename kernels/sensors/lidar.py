"""LIDAR: range and direction of the target from the chaser (Okasha and Newman eqs. 10 to 13)."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.angles import arctan2
from mcdisp.kernels.sensors.base import Observable


class Lidar(Observable):
    """Channels: range (m), azimuth from R towards T (rad), elevation towards N (rad).

    The azimuth is a two-argument arctangent; the paper's jumps by pi on the along-track axis.
    On the normal axis, where it is undefined, the angles' derivatives are zero: sensors and
    filters get round that by `sight.LineOfSight`.
    """

    angular = (False, True, False)

    def predict(self, state_rtn: Array) -> Array:
        x, y, z = state_rtn[:3]
        flat = x * x + y * y
        return jnp.stack([safe.sqrt(flat + z * z), arctan2(-y, -x), arctan2(-z, safe.sqrt(flat))])

    def invert(self, measured: Array) -> Array:
        distance, azimuth, elevation = measured
        flat = jnp.cos(elevation)
        line = [flat * jnp.cos(azimuth), flat * jnp.sin(azimuth), jnp.sin(elevation)]
        return -distance * jnp.stack(line)
