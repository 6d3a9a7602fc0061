"""Mean relative orbital elements, at one time on the target's orbit."""

import functools

import jax
import numpy as np
from jax import Array

from mcdisp.compile.xla import quick_jit
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.orbits.roe import RoeAxes, roe_from_rtn, rtn_from_roe

_DELTAS = np.diag([1, 1, 1, 1e-3, 1e-3, 1e-3])  # m and m/s


_roe_axes = quick_jit(loops=False)(ReferenceOrbit.roe_axes)
_rtn_from_roe = quick_jit(loops=False, static_argnums=2)(rtn_from_roe)


@quick_jit(loops=False, static_argnums=2)
def _elements_around(frame: RtnFrame, state_rtn: Array, j2: float, axes: RoeAxes) -> Array:
    """(13, 6): those of a state, then with each delta added, then with each taken away."""
    states = state_rtn + np.vstack([np.zeros(6), _DELTAS, -_DELTAS])
    return jax.lax.map(lambda state: roe_from_rtn(frame, state, j2, axes), states)


def roll_rtn(frame: RtnFrame, state_rtn: np.ndarray) -> np.ndarray:
    """(6,): what a relative state gains if it is seen from a frame that does not roll."""
    roll = np.asarray(frame.rate_rtn) * [1, 0, 0]
    return np.pad(np.cross(roll, state_rtn[:3]), (3, 0))


class MeanElements:
    """Mean relative elements at one time, for planning: in NumPy, outside any trace."""

    def __init__(self, orbit: ReferenceOrbit, frame: RtnFrame) -> None:
        """`frame` is the target's at that time."""
        self._frame, self._j2, self._axes = frame, orbit.j2, _roe_axes(orbit.replace(span=0.0))

    def of(self, state_rtn: np.ndarray) -> np.ndarray:
        """The elements (6,), m, of a relative state."""
        return self._around(state_rtn)[0]

    def jacobian(self, state_rtn: np.ndarray) -> np.ndarray:
        """Their Jacobian (6, 6), by central differences, which need no further compiling."""
        ahead, behind = np.split(self._around(state_rtn)[1:], 2)
        return (ahead - behind).T / (2 * np.diag(_DELTAS))

    @functools.cached_property
    def from_rtn(self) -> np.ndarray:
        """That Jacobian at the target."""
        return self.jacobian(np.zeros(6))

    def state_rtn(self, roe: np.ndarray) -> np.ndarray:
        """The relative state (6,) that has these elements."""
        return np.asarray(_rtn_from_roe(self._frame, np.asarray(roe), self._j2, self._axes))

    def _around(self, state_rtn: np.ndarray) -> np.ndarray:
        return np.asarray(
            _elements_around(self._frame, np.asarray(state_rtn), self._j2, self._axes)
        )
