"""The acceleration of a gravity field, and its Taylor expansion about the target's nominal track.

The vehicles of every run stay near that track. So the field's derivatives are tabulated along it
once, and a run evaluates a cubic in its offset. Too far from it, a run sums the whole field.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.dynamics.forces import Force, Forces
from mcdisp.kernels.dynamics.harmonics import (
    HIGHEST,
    Field,
    derivative_axes,
    derivatives,
    one_further,
)
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.module import Module
from mcdisp.kernels.numerics.series import Series
from mcdisp.kernels.orbits.body import Body
from mcdisp.kernels.orbits.conic import rotate_2d

TOLERANCE = 1e-10  # m/s^2: the bound on the terms that the cubic leaves out
_FARTHEST = 0.005  # of the distance from the body's centre
_LONGEST_SPACING, _DEGREE_SECONDS = 15.0, 220.0  # s; 18 nodes or more per shortest wavelength
_TRACK_STEP = 30.0  # s; the track need only be near the target
_POINTS, _MOST_NODES = 6, 100_000

# Each term of the cubic, and where its three components are in a row of derivatives.
_TERMS = [axes for count in range(HIGHEST) for axes in derivative_axes(count)]
_STARTS = np.cumsum([0, *(len(derivative_axes(count)) for count in range(1, HIGHEST))])
_PLACES = np.concatenate([one_further(count) + _STARTS[count] for count in range(HIGHEST)])


class Spin(Module):
    """The orientation of the body-fixed axes."""

    # (10,): the matrix from inertial axes to its equator of date, and its angle of spin (rad).
    # The full rotation matrix would interpolate badly.
    table: Series
    offset: Array | None = None  # (3, 3): a fixed rotation, applied last

    def dcm_body_eci(self, time: Array) -> Array:
        """(3, 3), at a time (s)."""
        row = self.table.at(time)
        x, y, z = row[:9].reshape(3, 3)
        dcm = jnp.stack([*rotate_2d(x, y, -row[9]), z])
        return dcm if self.offset is None else self.offset @ dcm


class GravityField(Force):
    """What a field adds to `Forces.gravity`, which has the point mass, and J2 about z."""

    weak = True

    field: Field
    spin: Spin
    body: Body
    # Along a track, in body-fixed axes: the position (3), the radius within which the cubic meets
    # TOLERANCE (1), and the potential's derivatives.
    expansion: Series | None = None

    @jax.jit
    def acceleration(self, time: Array, position_eci: Array, velocity_eci: Array) -> Array:
        dcm = self.spin.dcm_body_eci(time)
        whole_eci = self._field_acceleration(time, dcm @ position_eci) @ dcm
        return whole_eci - self._oblateness(position_eci)

    def expanded(self, orbit: ReferenceOrbit) -> Series:
        """The expansion along this orbit's target, over the span for which its forces are valid."""
        return self.series(
            jax.vmap(self.row, (None, 0))(self.track(orbit), jnp.asarray(self.nodes(orbit)))
        )

    def nodes(self, orbit: ReferenceOrbit) -> np.ndarray:
        """The times (s) of the expansion's rows."""
        count = math.ceil((orbit.span + orbit.beyond) / self._spacing) + _POINTS
        return self._spacing * np.arange(min(count, _MOST_NODES))

    def track(self, orbit: ReferenceOrbit) -> Series:
        """The target's inertial states. Where a field is expanded is no physics: no gradient."""
        steps = math.ceil(len(self.nodes(orbit)) * self._spacing / _TRACK_STEP) + _POINTS
        return Series(jax.lax.stop_gradient(orbit).track(_TRACK_STEP, steps), _TRACK_STEP, _POINTS)

    def row(self, track: Series, time: Array) -> Array:
        """The expansion's row at a time (s)."""
        position = self.spin.dcm_body_eci(time) @ track.at(time)[:3]
        distance = jnp.sqrt(position @ position)
        # Taylor's remainder is at most the bound on the fifth derivative times offset^4 / 4!.
        ceiling = self.field.ceiling((1 - _FARTHEST) * distance)
        reach = jnp.minimum((24 * TOLERANCE / ceiling) ** 0.25, _FARTHEST * distance)
        partials = (derivatives(k + 1, self.field, position, None) for k in range(HIGHEST))
        return jnp.concatenate([position, reach[None], *partials])

    def series(self, rows: Array) -> Series:
        """The expansion with these rows."""
        return Series(rows, self._spacing, _POINTS)

    @property
    def _spacing(self) -> float:
        return min(_LONGEST_SPACING, _DEGREE_SECONDS / self.field.degree)

    def _field_acceleration(self, time: Array, position: Array) -> Array:
        if self.expansion is None:
            return derivatives(1, self.field, position, None)
        row = self.expansion.at(time)
        offset, terms = position - row[:3], {tuple[int, ...](): jnp.ones(())}
        for axes in _TERMS[1:]:
            terms[axes] = terms[axes[:-1]] * (offset[axes[-1]] * (1 / axes.count(axes[-1])))
        near = jnp.stack(list(terms.values())) @ row[4:][_PLACES]
        far = (offset @ offset > row[3] ** 2) | (time > self.expansion.end) | (time < 0)
        return jnp.where(far, derivatives(1, self.field, position, far), near)

    def _oblateness(self, position_eci: Array) -> Array:
        inverse, body = jax.lax.rsqrt(position_eci @ position_eci), self.body
        weights = 5 * (position_eci[2] * inverse) ** 2 - jnp.array([1.0, 1.0, 3.0])
        return position_eci * weights * ((1.5 * body.j2 * body.radius**2 * body.mu) * inverse**5)


def field_of(orbit: ReferenceOrbit) -> GravityField | None:
    """The gravity field among an orbit's forces, if there is one."""
    return next((x for x in orbit.target_forces.others if isinstance(x, GravityField)), None)


def with_expansion(orbit: ReferenceOrbit, expansion: Series | None = None) -> ReferenceOrbit:
    """The orbit with any gravity field expanded: as given, or else about its own target."""
    if (field := field_of(orbit)) is None:
        return orbit
    expansion = expansion or field.expanded(orbit)

    def faster(forces: Forces) -> Forces:
        others = (
            force.replace(expansion=expansion) if isinstance(force, GravityField) else force
            for force in forces.others
        )
        return forces.replace(others=tuple(others))

    target, chaser = faster(orbit.target_forces), faster(orbit.chaser_forces)
    return orbit.replace(target_forces=target, chaser_forces=chaser)
