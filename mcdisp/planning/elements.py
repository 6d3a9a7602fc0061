"""Mean relative orbital elements, at one time on the target's orbit."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.compile.xla import quick_jit
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.orbits.roe import roe_from_rtn, rtn_from_roe

_DELTAS = np.diag([1, 1, 1, 1e-3, 1e-3, 1e-3])  # m and m/s


@quick_jit(loops=False)
def frame_at(orbit: ReferenceOrbit, time: Array | float) -> RtnFrame:
    """The target's frame at a time (s) within the orbit's span."""
    return orbit.ephemeris().frame(jnp.asarray(time))


_roe_axes = quick_jit(loops=False)(ReferenceOrbit.roe_axes)
_roe_from_rtn, _rtn_from_roe = map(
    quick_jit(loops=False, static_argnums=2), (roe_from_rtn, rtn_from_roe)
)


def roll_rtn(orbit: ReferenceOrbit, time: float, state_rtn: np.ndarray) -> np.ndarray:
    """(6,): what a relative state gains if it is seen from a frame that does not roll."""
    roll = np.asarray(frame_at(orbit, np.float64(time)).rate_rtn) * [1, 0, 0]
    return np.pad(np.cross(roll, state_rtn[:3]), (3, 0))


class MeanElements:
    """Mean relative elements at one time, for planning: in NumPy, outside any trace."""

    def __init__(self, orbit: ReferenceOrbit, time: float) -> None:
        self._frame, self._j2 = frame_at(orbit, np.float64(time)), orbit.j2
        self._axes = _roe_axes(orbit)

    def of(self, state_rtn: np.ndarray) -> np.ndarray:
        """The elements (6,), m, of a relative state."""
        return np.asarray(_roe_from_rtn(self._frame, np.asarray(state_rtn), self._j2, self._axes))

    def jacobian(self, state_rtn: np.ndarray) -> np.ndarray:
        """Their Jacobian (6, 6), by central differences, which need no further compiling."""
        changes = [self.of(state_rtn + delta) - self.of(state_rtn - delta) for delta in _DELTAS]
        return np.column_stack(changes) / (2 * np.diag(_DELTAS))

    @functools.cached_property
    def from_rtn(self) -> np.ndarray:
        """That Jacobian at the target."""
        return self.jacobian(np.zeros(6))

    def state_rtn(self, roe: np.ndarray) -> np.ndarray:
        """The relative state (6,) that has these elements."""
        return np.asarray(_rtn_from_roe(self._frame, np.asarray(roe), self._j2, self._axes))
