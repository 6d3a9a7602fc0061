"""The nominal target at any time, without a table whose length would be compiled in."""

import jax
import numpy as np
from jax import Array

from mcdisp.compile.xla import quick_jit
from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.dynamics.reference import SPACING, ReferenceOrbit
from mcdisp.kernels.orbits.frames import RtnFrame

Nodes = dict[int, np.ndarray]  # inertial states (6,), by the number of the ephemeris's node


@quick_jit(loops=True)
def coast(forces: Forces, state_eci: Array, start: Array, dt: Array, steps: Array) -> RtnFrame:
    """The target's frame after so many RK4 steps of `dt` s, from a state (6,) at `start` (s)."""
    state_eci = jax.lax.fori_loop(
        0, steps, lambda k, state: forces.advance(state, dt, time=start + k * dt), state_eci
    )
    return forces.frame(state_eci, start + steps * dt)


def frame_at(orbit: ReferenceOrbit, time: float, known: Nodes | None = None) -> RtnFrame:
    """`orbit.ephemeris().frame(time)`. It goes on from the nodes that are `known`, and adds one."""
    known, node = {} if known is None else known, int(time // SPACING)
    known.setdefault(0, np.asarray(orbit.target_eci))

    def flown(first: int, dt: float, steps: int) -> RtnFrame:
        numbers = np.float64(first * SPACING), np.float64(dt), np.int64(steps)
        return coast(orbit.target_forces, known[first], *numbers)

    if node not in known:
        first = max(each for each in known if each < node)
        known[node] = np.asarray(flown(first, SPACING, node - first).target_eci)
    return flown(node, time - node * SPACING, 1)
