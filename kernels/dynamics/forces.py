"""Gravity with J2, and drag, on one vehicle (Okasha and Newman, Table 1). Inertial axes, SI."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mcdisp.kernels.constants import EARTH_RADIUS, EARTH_RATE, J2, MU
from mcdisp.kernels.dynamics.atmosphere import Atmosphere
from mcdisp.kernels.module import Module, static
from mcdisp.kernels.numerics.integrators import rk4
from mcdisp.kernels.orbits.frames import RtnFrame


class Forces(Module):
    """What acts on a coasting vehicle. The inertial z axis is the Earth's pole."""

    j2: bool = static(default=False)
    atmosphere: Atmosphere | None = None
    ballistic: Array | float = 0.0  # drag coefficient * area / mass, m^2/kg

    def gravity(self, position: Array) -> Array:
        """m/s^2, (3,)."""
        inverse = jax.lax.rsqrt(position @ position)
        central = -MU * inverse**3
        if not self.j2:
            return central * position
        oblateness = (1.5 * J2 * EARTH_RADIUS**2) * inverse**2
        weights = jnp.array([1.0, 1.0, 3.0]) - 5 * (position[2] * inverse) ** 2
        return position * (central * (1 + oblateness * weights))

    def air_velocity(self, position: Array, velocity: Array) -> Array:
        """The vehicle's velocity through the air, m/s."""
        if self.atmosphere is None or not self.atmosphere.corotating:
            return velocity
        return velocity - EARTH_RATE * jnp.array([-position[1], position[0], 0.0])

    def drag(self, position: Array, velocity: Array) -> Array:
        """m/s^2, (3,)."""
        if self.atmosphere is None:
            return jnp.zeros(3)
        square = position @ position
        density = self.atmosphere.density(square * jax.lax.rsqrt(square) - EARTH_RADIUS)
        wind = self.air_velocity(position, velocity)
        return (-0.5 * self.ballistic * density * jnp.sqrt(wind @ wind)) * wind

    def acceleration(self, position: Array, velocity: Array) -> Array:
        """Gravity plus drag, m/s^2, (3,)."""
        gravity = self.gravity(position)
        return gravity if self.atmosphere is None else gravity + self.drag(position, velocity)

    def frame(self, state_eci: Array) -> RtnFrame:
        """The RTN frame of a vehicle under these forces."""
        return RtnFrame.of(state_eci, self.acceleration(state_eci[:3], state_eci[3:]))

    def frame_acceleration(self, frame: RtnFrame) -> Array:
        """That frame's angular acceleration in its own axes, rad/s^2, (3,)."""
        position, velocity = frame.target_eci[:3], frame.target_eci[3:]
        rates = (velocity, self.acceleration(position, velocity))
        return frame.angular_acceleration(*jax.jvp(self.acceleration, (position, velocity), rates))

    def advance(self, state_eci: Array, dt: ArrayLike, thrust_eci: ArrayLike = 0.0) -> Array:
        """One RK4 step of an inertial state, with a constant added acceleration."""

        def rates(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            return state[1], self.acceleration(*state) + thrust_eci

        return jnp.concatenate(rk4(rates, jnp.zeros(()), (state_eci[:3], state_eci[3:]), dt))
