"""The discrete regulator of relative orbital elements (Covert section 10.2).

The control matrix depends on the argument of latitude, and at any one latitude two of the six
elements are uncontrollable. Gains from a Riccati equation frozen at each latitude therefore
diverge, and these come from its periodic solution.
"""

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.constants import MU
from mcdisp.kernels.control.base import Control
from mcdisp.kernels.guidance.base import Reference
from mcdisp.kernels.module import Tree
from mcdisp.kernels.numerics.periodic import ANGLES, interpolate, periodic_gain
from mcdisp.kernels.orbits import roe
from mcdisp.kernels.orbits.kepler import mean_motion
from mcdisp.kernels.orbits.roe import Nonsingular, RoeAxes
from mcdisp.kernels.timeline import Tick, Timeline


def _rate(target: Nonsingular, axes: RoeAxes | None) -> Array:
    return mean_motion(target.a, MU if axes is None else axes.body.mu)


def roe_gains(
    target: Nonsingular, j2: float, q: Array, r: Array, step: float, axes: RoeAxes | None = None
) -> Array:
    """K (len(ANGLES), 3, 6), 1/s, at the mean latitudes ANGLES of a near-circular mean orbit.

    The delta-v -K roe, spread over each `step` (s), minimises the sum of roe' q roe + dv' r dv.
    """
    span = jnp.asarray(step)
    advance = roe.advance_elements(target, span, j2, axes).mean_latitude - target.mean_latitude
    controls = jax.vmap(roe.roe_control_matrix, (None, 0))(
        _rate(target, axes), advance / 2 + ANGLES
    )
    whole, half = (roe.roe_transition(target, time, j2, axes)[:, :6] for time in (span, span / 2))
    return periodic_gain(whole, half @ controls, q, r, advance)


class RoeLqr(Control):
    """Feedback of the error in relative elements, which is linear in the error of the state."""

    gains: Array  # (steps, 3, 6), SI: from the error in RTN to the acceleration

    @classmethod
    def about(
        cls,
        target: Nonsingular,
        j2: float,
        q: Array,
        r: Array,
        timeline: Timeline,
        axes: RoeAxes | None = None,
    ) -> "RoeLqr":
        """Tabulate `roe_gains` for every step, given the target's mean elements at t = 0."""
        maps = jax.vmap(roe.roe_state_matrix, (None, 0))(_rate(target, axes), jnp.asarray(ANGLES))
        gains = roe_gains(target, j2, q, r, timeline.step, axes) @ maps / timeline.step
        return cls(
            interpolate(
                gains, roe.advance_elements(target, timeline.ticks.time, j2, axes).mean_latitude
            )
        )

    def step(
        self, state: Tree, tick: Tick, estimate_rtn: Array, reference: Reference
    ) -> tuple[Tree, Array]:
        assert reference.state_rtn is not None
        return state, tick.row(self.gains) @ (reference.state_rtn - estimate_rtn)
