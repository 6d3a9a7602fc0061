"""The force model of a vehicle: gravity with J2, drag (Okasha and Newman, Table 1), any `Force`.

Everything is SI, in inertial axes whose z is the central body's pole. Times are s from t = 0.
"""

import abc
import math
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mcdisp.kernels.dynamics.atmosphere import Atmosphere
from mcdisp.kernels.module import Module, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.integrators import rk4
from mcdisp.kernels.numerics.precision import expect_float64
from mcdisp.kernels.orbits.body import EARTH, Body
from mcdisp.kernels.orbits.frames import RtnFrame

Term = Callable[[Array, Array, Array], Array]  # as `Force.acceleration`
_GAUSS = 0.5 / math.sqrt(3)  # the two Gauss-Legendre nodes, as fractions of a step from its middle


class Force(Module, abc.ABC):
    """A perturbing acceleration of one vehicle, added to the central body's gravity."""

    # Whether it is small and smooth enough for two evaluations in a step, in place of RK4's four.
    weak: ClassVar[bool] = False

    @abc.abstractmethod
    def acceleration(self, time: Array, position_eci: Array, velocity_eci: Array) -> Array:
        """m/s^2, (3,), at `time` (s from t = 0) and this inertial state (m and m/s)."""


class Forces(Module):
    """All the forces on a coasting vehicle."""

    j2: bool = static(default=False)
    atmosphere: Atmosphere | None = None
    ballistic: Array | float = 0.0  # drag coefficient * area / mass, m^2/kg
    body: Body = EARTH
    others: tuple[Force, ...] = ()

    def gravity(self, position: Array) -> Array:
        """The point mass and J2, m/s^2, (3,)."""
        inverse = jax.lax.rsqrt(position @ position)
        central = -self.body.mu * inverse**3
        if not self.j2:
            return central * position
        oblateness = (1.5 * self.body.j2 * self.body.radius**2) * inverse**2
        weights = jnp.array([1.0, 1.0, 3.0]) - 5 * (position[2] * inverse) ** 2
        return position * (central * (1 + oblateness * weights))

    def air_velocity(self, position: Array, velocity: Array) -> Array:
        """The vehicle's velocity through the air, m/s."""
        if self.atmosphere is None or not self.atmosphere.corotating:
            return velocity
        return velocity - self.body.rate * jnp.array([-position[1], position[0], 0.0])

    @jax.jit  # so that it is traced once
    def drag(self, position: Array, velocity: Array, time: ArrayLike = 0.0) -> Array:
        """-1/2 rho (Cd A / m) |v| v, with v the velocity through the air; m/s^2, (3,)."""
        if self.atmosphere is None:
            return jnp.zeros(3)
        density = self.atmosphere.density_at(time, position, self.body)
        wind = self.air_velocity(position, velocity)
        return (-0.5 * self.ballistic * density * jnp.sqrt(wind @ wind)) * wind

    def perturbation(self, position: Array, velocity: Array, time: ArrayLike = 0.0) -> Array:
        """All but `gravity`, m/s^2, (3,)."""
        terms = self._terms(weak=False) + self._terms(weak=True)
        return _total(jnp.zeros(3), terms, time, position, velocity)

    def acceleration(self, position: Array, velocity: Array, time: ArrayLike = 0.0) -> Array:
        """Every force together, m/s^2, (3,)."""
        terms = self._terms(weak=False) + self._terms(weak=True)
        return _total(self.gravity(position), terms, time, position, velocity)

    def jerk(self, state_eci: Array, acceleration_eci: Array, time: ArrayLike = 0.0) -> Array:
        """The total time derivative of `acceleration` along the trajectory; m/s^3, (3,)."""
        now = (state_eci[:3], state_eci[3:], jnp.asarray(time, float))
        return jax.jvp(self.acceleration, now, (now[1], acceleration_eci, jnp.ones_like(now[2])))[1]

    def frame(self, state_eci: Array, time: ArrayLike = 0.0) -> RtnFrame:
        """The RTN frame of a vehicle under these forces."""
        return RtnFrame.of(state_eci, self.acceleration(state_eci[:3], state_eci[3:], time))

    def frame_acceleration(self, frame: RtnFrame, time: ArrayLike = 0.0) -> Array:
        """That frame's angular acceleration in its own axes, rad/s^2, (3,)."""
        state_eci = frame.target_eci
        acceleration = self.acceleration(state_eci[:3], state_eci[3:], time)
        return frame.angular_acceleration(acceleration, self.jerk(state_eci, acceleration, time))

    @jax.jit
    def advance(
        self, state_eci: Array, dt: ArrayLike, thrust_eci: ArrayLike = 0.0, time: ArrayLike = 0.0
    ) -> Array:
        """One RK4 step of an inertial state from `time`, with a constant added acceleration."""
        expect_float64(state_eci)
        start, strong = (state_eci[:3], state_eci[3:]), self._terms(weak=False)

        def dominant(elapsed: ArrayLike, state: tuple[Array, Array]) -> Array:
            return _total(self.gravity(state[0]), strong, time + elapsed, *state) + thrust_eci

        line = None
        if weak := self._terms(weak=True):
            line = self._sampled(weak, time, start, dominant(0.0, start), jnp.asarray(dt, float))

        def rates(elapsed: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            total = dominant(elapsed, state)
            return state[1], total if line is None else total + line(elapsed)

        return jnp.concatenate(rk4(rates, jnp.zeros(()), start, dt))

    def _terms(self, weak: bool) -> list[Term]:
        terms: list[Term] = [each.acceleration for each in self.others if each.weak == weak]
        if self.atmosphere is not None and self.atmosphere.costly == weak:
            terms.insert(0, lambda time, position, velocity: self.drag(position, velocity, time))
        return terms

    def _sampled(
        self,
        terms: list[Term],
        time: ArrayLike,
        start: tuple[Array, Array],
        gravity: Array,
        dt: Array,
    ) -> Callable[[Array], Array]:
        """The weak forces as a linear function of elapsed time, through the two Gauss nodes.

        RK4 integrates a line exactly, so this is Gauss-Legendre quadrature, also of fourth order.
        """
        position, velocity = start
        inverse = jax.lax.rsqrt(position @ position)
        climb = 3 * (position @ velocity) * inverse**2
        jerk = (self.body.mu * inverse**3) * (climb * position - velocity)

        def sample(t: Array) -> Array:
            r = position + t * velocity + (t * t / 2) * gravity + (t**3 / 6) * jerk
            v = velocity + t * gravity + (t * t / 2) * jerk
            return _total(jnp.zeros(3), terms, time + t, r, v)

        # As a loop, the forces are compiled once.
        early, late = jax.lax.map(sample, jnp.array([0.5 - _GAUSS, 0.5 + _GAUSS]) * dt)
        mean, change, scale = 0.5 * (early + late), late - early, safe.reciprocal(2 * _GAUSS * dt)
        return lambda elapsed: mean + change * ((elapsed - 0.5 * dt) * scale)


def _total(
    first: Array, terms: list[Term], time: ArrayLike, position: Array, velocity: Array
) -> Array:
    return sum((term(jnp.asarray(time, float), position, velocity) for term in terms), first)
