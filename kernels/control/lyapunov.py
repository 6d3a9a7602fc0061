"""Nonlinear Cartesian feedback by Lyapunov's direct method, as Covert's section 9 calls for."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.control.base import Control
from mcdisp.kernels.control.pd import Pd
from mcdisp.kernels.dynamics.nonlinear_rtn import RelativeState, relative_rates
from mcdisp.kernels.dynamics.reference import Ephemeris, ReferenceOrbit
from mcdisp.kernels.guidance.base import Reference
from mcdisp.kernels.module import Tree
from mcdisp.kernels.per_step import PerStep
from mcdisp.kernels.timeline import Tick, Timeline


class Lyapunov(Control):
    """Cancels the exact relative dynamics, so that the error e obeys e'' + 2 z w e' + w^2 e = 0.

    Then V = (e'^2 + w^2 e^2) / 2 falls at the rate 2 z w e'^2 on each axis, at any separation and
    on any orbit, as far as the forces are the nominal ones and the engine is not saturated.
    """

    feedback: Pd
    orbit: ReferenceOrbit
    targets_eci: PerStep  # (6,), at the middle of every step

    @classmethod
    def of(cls, feedback: Pd, orbit: ReferenceOrbit, timeline: Timeline) -> "Lyapunov":
        """Tabulate the target's orbit."""
        return cls(feedback, orbit, PerStep.of(_at_middle, orbit.ephemeris(), timeline))

    def step(
        self, state: Tree, tick: Tick, estimate_rtn: Array, reference: Reference
    ) -> tuple[Tree, Array]:
        state, wanted = self.feedback.step(state, tick, estimate_rtn, reference)
        if reference.acceleration_rtn is not None:
            wanted += reference.acceleration_rtn
        # The command is held, so it must cancel the forces in the middle of the step.
        middle_rtn = estimate_rtn + 0.5 * tick.dt * jnp.concatenate([estimate_rtn[3:], wanted])
        middle = RelativeState(self.targets_eci.at(tick), middle_rtn)
        rates = relative_rates(self.orbit, middle, jnp.zeros(3), tick.time + 0.5 * tick.dt)
        return state, wanted - rates.state_rtn[3:]


def _at_middle(ephemeris: Ephemeris, time: Array, dt: Array) -> Array:
    return ephemeris.at(time + dt / 2)
