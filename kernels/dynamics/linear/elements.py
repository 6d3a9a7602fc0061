"""Models that are linear in differences of orbital elements: Schaub's, and `roe-j2`.

The conversions between the state and the elements are exact, so these models hold at separations
where the Cartesian ones fail.
"""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.dynamics.linear.analytic import AnalyticModel, invert
from mcdisp.kernels.dynamics.linear.charts import Chart
from mcdisp.kernels.dynamics.linear.gim_alfriend import oblate_frame
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.module import static
from mcdisp.kernels.numerics.linalg import value_and_jacobian
from mcdisp.kernels.orbits import roe
from mcdisp.kernels.orbits.body import EARTH, Body
from mcdisp.kernels.orbits.conic import Conic
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.orbits.kepler import equation_of_centre, mean_motion
from mcdisp.kernels.orbits.roe import Nonsingular, RoeAxes

_DRAG_SAMPLES = 128  # over one orbit; enough for the peak at the perigee of a transfer orbit


def _inertial_axes(body: Body = EARTH) -> RoeAxes:
    return RoeAxes(body, jnp.eye(3), jnp.asarray(False))


class ElementChart(Chart):
    """Mean relative elements, multiplied by their first-order map to the RTN state."""

    j2: float = static()
    target: Nonsingular  # mean
    frame: RtnFrame
    rtn_from_roe: Array  # (6, 6)
    roe_from_rtn: Array  # (6, 6)
    axes: RoeAxes = dataclasses.field(default_factory=_inertial_axes, kw_only=True)

    def encode(self, state_rtn: Array) -> Array:
        chaser = self.axes.elements(self.frame.inertial(state_rtn), self.j2)
        return self.rtn_from_roe @ roe.roe_from_elements(self.target, chaser)

    def decode(self, coordinates: Array) -> Array:
        chaser = roe.elements_from_roe(self.target, self.roe_from_rtn @ coordinates)
        return self.frame.relative(self.axes.state_eci(chaser, self.j2))


class ElementModel(AnalyticModel):
    """Relative elements that drift at their secular rates."""

    j2: float = static()
    target: Nonsingular  # mean, at t = 0
    axes: RoeAxes = dataclasses.field(default_factory=_inertial_axes, kw_only=True)

    @jax.jit
    def chart(self, time: Array) -> ElementChart:
        target = roe.advance_elements(self.target, time, self.j2, self.axes)

        def chaser_eci(relative: Array) -> Array:
            return self.axes.state_eci(roe.elements_from_roe(target, relative), self.j2)

        target_eci, offsets_eci = value_and_jacobian(chaser_eci, jnp.zeros(6))
        frame = oblate_frame(target_eci, self.j2, self.axes.body)
        rtn_from_roe = jax.vmap(frame.offset_rtn, 1, 1)(offsets_eci)
        return ElementChart(
            self.j2, target, frame, rtn_from_roe, invert(rtn_from_roe), axes=self.axes
        )

    def _transition(self, start: Array, elapsed: Array) -> Array:
        target = roe.advance_elements(self.target, start, self.j2, self.axes)
        return roe.roe_transition(target, elapsed, self.j2, self.axes)

    def solutions(self, start: Array, elapsed: Array) -> Array:
        return self.chart(start + elapsed).rtn_from_roe @ self._transition(start, elapsed)[:, :6]


class Schaub(ElementModel):
    """Two-body motion in element differences (Schaub and Junkins chapter 14; Covert section 6).

    Two-body motion does not depend on the orbit's orientation, so the elements are those of the
    same orbit rotated to i = 90 degrees, where they are regular.
    """

    omits = ("J2", "drag")

    @classmethod
    def about(cls, orbit: ReferenceOrbit) -> Self:
        conic = Conic.of(orbit.target_eci, orbit.body.mu)
        latitude = -equation_of_centre(conic.e_cos, conic.e_sin)
        polar = (jnp.asarray(np.pi / 2), jnp.zeros(()))
        target = Nonsingular(conic.a, latitude, conic.e_cos, -conic.e_sin, *polar)
        return cls(orbit.span, 0.0, target, axes=_inertial_axes(orbit.body))


class RoeJ2(ElementModel):
    """Mean quasi-nonsingular elements with J2, and a steady differential decay from drag."""

    decay: Array | None  # m/s: the orbit average of the rate of a da

    @classmethod
    def about(cls, orbit: ReferenceOrbit) -> Self:
        axes = orbit.roe_axes()
        target = axes.elements(orbit.target_eci, orbit.j2)
        decay = None if orbit.target_forces.atmosphere is None else _decay(orbit, target, axes)
        return cls(orbit.span, orbit.j2, target, decay, axes=axes)

    def drift(self, start: Array, elapsed: Array) -> Array:
        if self.decay is None:
            return jnp.zeros(6)

        def periodic(time: Array) -> Array:
            """Constant along-track drag also moves the eccentricity vector round a small circle."""
            latitude = roe.advance_elements(self.target, time, self.j2, self.axes).mean_latitude
            circle = jnp.array([0, 0, jnp.sin(latitude), -jnp.cos(latitude), 0, 0])
            return circle / mean_motion(self.target.a, self.axes.body.mu)

        change = self._transition(start, elapsed) @ jnp.append(-periodic(start), 1.0)
        change += periodic(start + elapsed)
        return self.chart(start + elapsed).rtn_from_roe @ change * self.decay


def _decay(orbit: ReferenceOrbit, target: Nonsingular, axes: RoeAxes) -> Array:
    """The orbit average of da/dt = 2 a^2 / mu v . f, with f the differential drag; m/s."""

    def power(mean_latitude: Array) -> Array:
        state_eci = axes.state_eci(target._replace(mean_latitude=mean_latitude), orbit.j2)
        place = (state_eci[:3], state_eci[3:])
        return state_eci[3:] @ (orbit.chaser_forces.drag(*place) - orbit.target_forces.drag(*place))

    latitudes = np.linspace(0, 2 * np.pi, _DRAG_SAMPLES, endpoint=False)
    return 2 * target.a**2 / orbit.body.mu * jax.vmap(power)(jnp.asarray(latitudes)).mean()
