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

    @property
    def angular(self) -> tuple[bool, ...]:
        return (False, True, False)

    def predict(self, state_rtn: Array) -> Array:
        x, y, z = state_rtn[:3]
        flat = x * x + y * y
        return jnp.stack([safe.sqrt(flat + z * z), arctan2(-y, -x), arctan2(-z, safe.sqrt(flat))])

    def jacobian(self, state_rtn: Array) -> Array:
        x, y, z = state_rtn[:3]
        flat = x * x + y * y
        per_range, per_flat = (
            safe.reciprocal(safe.sqrt(square)) for square in (flat + z * z, flat)
        )
        d_az, d_el = per_flat**2, per_range**2 * per_flat
        return jnp.array(
            [
                [x * per_range, y * per_range, z * per_range],
                [-y * d_az, x * d_az, 0.0],
                [x * z * d_el, y * z * d_el, -flat * d_el],
            ]
        )

    def invert(self, measured: Array) -> Array:
        distance, azimuth, elevation = measured
        flat = jnp.cos(elevation)
        line = [flat * jnp.cos(azimuth), flat * jnp.sin(azimuth), jnp.sin(elevation)]
        return -distance * jnp.stack(line)
