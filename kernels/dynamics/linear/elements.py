"""Models that are linear in differences of orbital elements: Schaub's, and `roe-j2`.

The conversions between the state and the elements are exact, so these models hold at separations
where the Cartesian ones fail.
"""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.constants import J2, MU
from mcdisp.kernels.dynamics.linear.analytic import AnalyticModel, invert
from mcdisp.kernels.dynamics.linear.charts import Chart
from mcdisp.kernels.dynamics.linear.gim_alfriend import oblate_frame
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.module import static
from mcdisp.kernels.orbits import roe
from mcdisp.kernels.orbits.conic import Conic
from mcdisp.kernels.orbits.elements import Elements
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.orbits.kepler import equation_of_centre, mean_motion
from mcdisp.kernels.orbits.mean import mean_from_osculating, osculating_from_mean
from mcdisp.kernels.orbits.roe import Nonsingular

_DRAG_SAMPLES = 128  # over one orbit; enough for the peak at the perigee of a transfer orbit


class ElementChart(Chart):
    """Mean relative elements, multiplied by their first-order map to the RTN state."""

    j2: float = static()
    target: Nonsingular  # mean
    frame: RtnFrame
    rtn_from_roe: Array  # (6, 6)
    roe_from_rtn: Array  # (6, 6)

    def encode(self, state_rtn: Array) -> Array:
        mean_eci = mean_from_osculating(self.frame.inertial(state_rtn), self.j2)
        chaser = roe.nonsingular_from_state(mean_eci)
        return self.rtn_from_roe @ roe.roe_from_elements(self.target, chaser)

    def decode(self, coordinates: Array) -> Array:
        return self.frame.relative(_chaser(self.target, self.roe_from_rtn @ coordinates, self.j2))


def _chaser(target: Nonsingular, relative: Array, j2: float) -> Array:
    mean_eci = roe.state_from_nonsingular(roe.elements_from_roe(target, relative))
    return osculating_from_mean(mean_eci, j2)


class ElementModel(AnalyticModel):
    """Relative elements that drift at their secular rates."""

    j2: float = static()
    target: Nonsingular  # mean, at t = 0

    @jax.jit
    def chart(self, time: Array) -> ElementChart:
        target = roe.advance_elements(self.target, time, self.j2)
        offsets_eci, target_eci = jax.jacfwd(
            lambda relative: (_chaser(target, relative, self.j2),) * 2, has_aux=True
        )(jnp.zeros(6))
        frame = oblate_frame(target_eci, self.j2)
        rtn_from_roe = jax.vmap(frame.offset_rtn, 1, 1)(offsets_eci)
        return ElementChart(self.j2, target, frame, rtn_from_roe, invert(rtn_from_roe))

    def _transition(self, start: Array, elapsed: Array) -> Array:
        target = roe.advance_elements(self.target, start, self.j2)
        return roe.roe_transition(target, elapsed, self.j2)

    def solutions(self, start: Array, elapsed: Array) -> Array:
        return self.chart(start + elapsed).rtn_from_roe @ self._transition(start, elapsed)[:, :6]


class Schaub(ElementModel):
    """Two-body motion in element differences (Schaub and Junkins chapter 14; Covert section 6).

    Two-body motion does not depend on how the orbit is turned, so the elements are those of the
    same orbit laid over the poles, where they are regular.
    """

    omits = ("J2", "drag")

    @classmethod
    def about(cls, orbit: ReferenceOrbit) -> Self:
        conic = Conic.of(orbit.target_eci)
        latitude = -equation_of_centre(conic.e_cos, conic.e_sin)
        polar = (jnp.asarray(np.pi / 2), jnp.zeros(()))
        return cls(
            orbit.span, 0.0, Nonsingular(conic.a, latitude, conic.e_cos, -conic.e_sin, *polar)
        )


class RoeJ2(ElementModel):
    """Mean quasi-nonsingular elements with J2, and a steady differential decay from drag."""

    decay: Array | None  # m/s: the orbit average of the rate of a da

    @classmethod
    def about(cls, orbit: ReferenceOrbit) -> Self:
        j2 = J2 if orbit.target_forces.j2 else 0.0
        target = roe.nonsingular_from_state(mean_from_osculating(orbit.target_eci, j2))
        has_drag = orbit.target_forces.atmosphere is not None
        return cls(orbit.span, j2, target, _decay(orbit, target, j2) if has_drag else None)

    @classmethod
    def refusal(cls, target: Elements) -> str | None:
        return roe.equatorial_refusal(float(target.i))

    def drift(self, start: Array, elapsed: Array) -> Array:
        if self.decay is None:
            return jnp.zeros(6)

        def wobble(time: Array) -> Array:
            """Steady drag also leads the eccentricity vector round a small circle."""
            latitude = roe.advance_elements(self.target, time, self.j2).mean_latitude
            circle = jnp.array([0, 0, jnp.sin(latitude), -jnp.cos(latitude), 0, 0])
            return circle / mean_motion(self.target.a)

        change = self._transition(start, elapsed) @ jnp.append(-wobble(start), 1.0)
        change += wobble(start + elapsed)
        return self.chart(start + elapsed).rtn_from_roe @ change * self.decay


def _decay(orbit: ReferenceOrbit, target: Nonsingular, j2: float) -> Array:
    def power(mean_latitude: Array) -> Array:
        state_eci = _chaser(target._replace(mean_latitude=mean_latitude), jnp.zeros(6), j2)
        place = (state_eci[:3], state_eci[3:])
        return state_eci[3:] @ (orbit.chaser_forces.drag(*place) - orbit.target_forces.drag(*place))

    latitudes = np.linspace(0, 2 * np.pi, _DRAG_SAMPLES, endpoint=False)
    return 2 * target.a**2 / MU * jax.vmap(power)(jnp.asarray(latitudes)).mean()
