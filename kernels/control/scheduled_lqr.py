"""LQR whose weights follow the distance to the goal (Walker eqs. 35 to 41)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.control.base import Control
from mcdisp.kernels.control.lqr import Lqr
from mcdisp.kernels.guidance.base import Reference
from mcdisp.kernels.module import Tree
from mcdisp.kernels.timeline import Tick

_PER_DECADE = 16  # interpolation then errs by about 0.1 % of a gain
_DISTANCES = np.logspace(-3, 6, 9 * _PER_DECADE + 1)  # m; beyond them the gain stays as it is


class ScheduledLqr(Control):
    """At a distance r from the reference, Q = diag(1 / r, r / v^2) and R = beta / u^2, in SI."""

    gains: Array  # (distances, 3, 6)

    @classmethod
    def about_hcw(
        cls, mean_motion: Array, speed: Array, acceleration: Array, beta: Array
    ) -> "ScheduledLqr":
        """Solve the Riccati equation at every tabulated distance, for scales v and u."""

        def gain(distance: Array) -> Array:
            q = jnp.diag(jnp.repeat(jnp.array([1 / distance, distance / speed**2]), 3))
            return Lqr.about_hcw(mean_motion, q, jnp.eye(3) * beta / acceleration**2).gain

        return cls(jax.vmap(gain)(jnp.asarray(_DISTANCES)))

    def gain(self, distance_squared: Array) -> Array:
        """K (3, 6) at a squared distance, m^2."""
        ratio = jnp.clip(distance_squared, *_DISTANCES[[0, -1]] ** 2) / _DISTANCES[0] ** 2
        place = jnp.log(ratio) * (_PER_DECADE / np.log(100))
        below = jnp.clip(place.astype(jnp.int32), 0, len(_DISTANCES) - 2)
        near, far = jax.lax.dynamic_slice_in_dim(self.gains, below, 2)
        return near + (place - below) * (far - near)

    def step(
        self, state: Tree, tick: Tick, estimate_rtn: Array, reference: Reference
    ) -> tuple[Tree, Array]:
        assert reference.state_rtn is not None
        error = reference.state_rtn - estimate_rtn
        return state, self.gain(error[:3] @ error[:3]) @ error
