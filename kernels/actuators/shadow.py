"""An engine that draws its power from the Sun, and so rests in the central body's shadow."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Firing, Thrust, Vehicle, Wrapper
from mcdisp.kernels.dynamics.reference import Ephemeris
from mcdisp.kernels.dynamics.sunlight import lit_fraction
from mcdisp.kernels.module import Tree, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.numerics.series import Series
from mcdisp.kernels.timeline import Tick


class SolarPowered(Wrapper):
    """It is off for each step in whose middle over half of the Sun's disc is hidden.

    An impulse is then lost, and a burn that takes time waits. The software is told of both.
    """

    sun_eci: Series  # (3,) m, from the central body
    ephemeris: Ephemeris  # stands for the vehicle's orbit in a linear truth
    mu: Array | float  # m^3/s^2
    radius: float = static()  # m, of the body that casts the shadow
    loses_burns: bool = static()  # whether it has burns, and they are impulses

    def init(self, noise: Noise) -> Tree:
        return self.inner.init(noise), (jnp.zeros(()), jnp.zeros(()))

    def fire(
        self, state: Tree, tick: Tick, command: Thrust, vehicle: Vehicle, noise: Noise
    ) -> tuple[Tree, Firing]:
        (waited, lost), is_dark = state[1], self._is_dark(tick, vehicle)
        is_wanted = (command.acceleration_rtn != 0).any()
        acceleration_rtn = jnp.where(is_dark, 0.0, command.acceleration_rtn)
        command = command._replace(acceleration_rtn=acceleration_rtn, paused=is_dark)
        if command.impulse_rtn is not None and self.loses_burns:
            lost += is_dark & (tick.burn >= 0) & (command.impulse_rtn != 0).any()
            command = command._replace(impulse_rtn=jnp.where(is_dark, 0.0, command.impulse_rtn))
        own, firing = self.inner.fire(state[0], tick, command, vehicle, noise)
        if firing.left is not None:
            is_wanted |= firing.left > tick.dt
        return (own, (waited + jnp.where(is_dark & is_wanted, tick.dt, 0.0), lost)), firing

    def metrics(self, state: Tree, spent: Array) -> dict[str, Array]:
        waited, lost = state[1]
        own = {"shadowed_time": waited} | ({"shadowed_burns": lost} if self.loses_burns else {})
        return super().metrics(state, spent) | own

    def _is_dark(self, tick: Tick, vehicle: Vehicle) -> Array:
        half, state_eci = tick.dt / 2, vehicle.state_eci()
        if state_eci is None:
            position_eci = self.ephemeris.at(tick.time + half)[:3]
        else:
            fall = self.mu * half**2 / (2 * safe.norm(state_eci[:3]) ** 3)
            position_eci = (1 - fall) * state_eci[:3] + half * state_eci[3:]
        return lit_fraction(position_eci, self.sun_eci.at(tick.time + half), self.radius) < 0.5
