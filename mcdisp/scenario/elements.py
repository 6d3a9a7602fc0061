"""What the tables that work in mean relative orbital elements share."""

import functools
from collections.abc import Iterator
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.constants import J2
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.orbits.roe import equatorial_refusal, roe_from_rtn, rtn_from_roe
from mcdisp.scenario.build import Build
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.phase import Leg, PhaseSpec
from mcdisp.scenario.section import Problem
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.vehicles import roe_refusal

_NUDGES = np.diag([1, 1, 1, 1e-3, 1e-3, 1e-3])  # m and m/s


def j2_of(orbit: ReferenceOrbit) -> float:
    """The J2 that separates mean elements from osculating ones."""
    return J2 if orbit.target_forces.j2 else 0.0


@jax.jit
def frame_at(orbit: ReferenceOrbit, time: Array | float) -> RtnFrame:
    """The target's frame at a time (s) within the orbit's span."""
    return orbit.target_forces.frame(orbit.ephemeris().at(jnp.asarray(time)))


def check_node(key: str, settings: Settings, mend: str) -> Iterator[Problem]:
    """Refuse a target whose orbit has no node to count relative elements from."""
    if reason := equatorial_refusal(float(settings.target.orbit.elements().i)):
        yield Problem(key, f"{reason}; {mend}")


class MeanElements:
    """Mean relative elements at one time, for planning: in NumPy, outside any trace."""

    def __init__(self, orbit: ReferenceOrbit, time: float) -> None:
        self._frame, self._j2 = frame_at(orbit, np.float64(time)), j2_of(orbit)

    def of(self, state_rtn: np.ndarray) -> np.ndarray:
        """The elements (6,), m, of a relative state."""
        return np.asarray(roe_from_rtn(self._frame, np.asarray(state_rtn), self._j2))

    def slope(self, state_rtn: np.ndarray) -> np.ndarray:
        """Their derivative (6, 6), by central differences, which need no further compiling."""
        changes = [self.of(state_rtn + nudge) - self.of(state_rtn - nudge) for nudge in _NUDGES]
        return np.column_stack(changes) / (2 * np.diag(_NUDGES))

    @functools.cached_property
    def from_rtn(self) -> np.ndarray:
        """That derivative at the target."""
        return self.slope(np.zeros(6))

    def state_rtn(self, roe: np.ndarray) -> np.ndarray:
        """The relative state (6,) that has these elements."""
        return np.asarray(rtn_from_roe(self._frame, np.asarray(roe), self._j2))


class ElementsPhaseSpec(PhaseSpec):
    """A phase that ends with stated relative elements."""

    to_roe: Annotated[Any, Quantity("m", 6)]
    """Goal, as mean relative orbital elements: a [da, dlambda, dex, dey, dix, diy]."""

    @property
    def has_goal(self) -> bool:
        return True

    def built_goal_rtn(self, build: Build, leg: Leg) -> Array:
        frame = frame_at(build.orbit, leg.end)
        return rtn_from_roe(frame, jnp.asarray(self.to_roe), j2_of(build.orbit))

    def check(self, settings: Settings) -> Iterator[Problem]:
        yield from super().check(settings)
        elements = settings.target.orbit.elements()
        if reason := roe_refusal(elements, self.to_roe, "use a phase whose goal is a position"):
            yield Problem("to_roe", reason)
