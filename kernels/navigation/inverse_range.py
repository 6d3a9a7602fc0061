"""Angles-only updates in inverse-depth coordinates, which gain no spurious range information.

An angle measurement leaves a covariance elongated along the line of sight. A linear correction in
RTN moves the estimate off that axis, so the next reading appears to observe range and the filter
becomes overconfident. In the coordinates 1 / d and state / d, with d the distance along the line of
sight (Civera, Davison and Montiel 2008), the unobservable axis does not depend on the estimate.
"""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.navigation.base import Belief
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.linalg import mirror

_MOST_STRETCH = 4.0  # the largest factor by which one reading may lengthen the range


def in_inverse_range(prior: Belief, posterior: Belief, bend: Array | None = None) -> Belief:
    """Redo a linear update dx in those coordinates: x + dx / (1 - r . dr / |r|^2), r the position.

    In a curvilinear model, with T the along-track offset, a chaser on the same line of sight is
    higher by T^2 / (2 a), and so slower by `bend` T^2, with `bend` = 3 n / (4 a) in 1/(m s).
    That is taken out of the velocity, which keeps the axis straight at tens of kilometres.
    """

    def straightened(state: Array, sign: float) -> tuple[Array, Array]:
        if bend is None:
            return state, jnp.eye(6)
        shear, along = sign * bend * state[1], jnp.eye(6)[4]
        jacobian = jnp.eye(6) + 2 * shear * jnp.outer(along, jnp.eye(6)[1])
        return state + shear * state[1] * along, jacobian

    start, jacobian = straightened(prior.mean[:6], 1.0)
    outward = start[:3] * safe.reciprocal(start[:3] @ start[:3])
    change = jacobian @ (posterior.mean - prior.mean)[:6]
    stretch = 1 / jnp.maximum(1 - outward @ change[:3], 1 / _MOST_STRETCH)
    end_rtn, back = straightened(start + stretch * change, -1.0)
    jacobian = back @ (stretch * (jacobian + jnp.outer(stretch * change, outward @ jacobian[:3])))

    def mapped(columns: Array) -> Array:
        return jnp.concatenate([jacobian @ columns[:6], columns[6:]])

    mean = jnp.append(end_rtn, posterior.mean[6:])
    return Belief(mean, mirror(mapped(mapped(posterior.covariance).T)))
