"""The constants of Hill-Clohessy-Wiltshire motion, and Lovell's relative elements built on them.

`n` is the target's mean motion in rad/s.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.angles import arctan2, wrap


def hcw_constants(state_rtn: Array, n: Array) -> Array:
    """c1 to c6 in m, with t counted from this state (Covert section 5.2.1, its sign corrected).

    x = c1 + c2 sin nt + c3 cos nt
    y = c4 - 1.5 c1 nt + 2 c2 cos nt - 2 c3 sin nt
    z = c5 sin nt + c6 cos nt
    """
    (x, y, z), (vx, vy, vz) = state_rtn[:3], state_rtn[3:] / n
    return jnp.array([4 * x + 2 * vy, vx, -3 * x - 2 * vy, y - 2 * vx, vz, z])


def rtn_from_hcw_constants(constants: Array, n: Array) -> Array:
    """The inverse of `hcw_constants`."""
    c1, c2, c3, c4, c5, c6 = constants
    return jnp.array([c1 + c3, c4 + 2 * c2, c6, n * c2, -n * (1.5 * c1 + 2 * c3), n * c5])


class LovellElements(NamedTuple):
    """The drifting 2 by 1 ellipse of relative motion (Walker eqs. 9 to 14), in m and rad."""

    a_e: Array  # the ellipse's semi-major axis, along-track
    x_d: Array  # its centre, radially
    y_d: Array  # its centre, along-track
    beta: Array  # the phase on it, from its lowest point
    z_max: Array  # the cross-track amplitude
    gamma: Array  # the cross-track phase, less beta


def lovell_from_rtn(state_rtn: Array, n: Array) -> LovellElements:
    """The elements of a relative state (6,). The phase of a motion with no amplitude is zero."""
    c1, c2, c3, c4, c5, c6 = hcw_constants(state_rtn, n)
    beta = arctan2(c2, -c3)
    a_e, z_max = 2 * safe.sqrt(c2**2 + c3**2), safe.sqrt(c5**2 + c6**2)
    return LovellElements(a_e, c1, c4, beta, z_max, wrap(arctan2(c6, c5) - beta))


def rtn_from_lovell(elements: LovellElements, n: Array) -> Array:
    """The relative state (6,) with these elements."""
    a_e, x_d, y_d, beta, z_max, gamma = elements
    in_plane = [x_d, 0.5 * a_e * jnp.sin(beta), -0.5 * a_e * jnp.cos(beta), y_d]
    across = [z_max * jnp.cos(gamma + beta), z_max * jnp.sin(gamma + beta)]
    return rtn_from_hcw_constants(jnp.array(in_plane + across), n)
