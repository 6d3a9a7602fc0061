"""The propellant that a vehicle carries, as the delta-v that it can give."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Firing, Thrust, Vehicle, Wrapper
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.timeline import Tick

_LEAST_DRY_SHARE = 0.1  # of the mass: no vehicle is more than nine tenths propellant
_LEAST_MASS_SHARE = 1e-3  # keeps a tank finite that a draw has made heavier than its vehicle


class Tank(Module):
    """Thrust ends at the dry mass. Without one, a run fails that burns nearly all its mass."""

    capacity: Array  # m/s
    stated: bool = static()  # whether that is down to a stated dry mass, or a stated load

    @classmethod
    def of(cls, mass: Array, dry_mass: Array | None, exhaust_speed: Array) -> "Tank":
        """By the rocket equation, v_e ln(mass / dry_mass), with masses in kg and v_e in m/s."""
        share = _LEAST_DRY_SHARE if dry_mass is None else jnp.minimum(dry_mass / mass, 1.0)
        return cls(-exhaust_speed * jnp.log(share), dry_mass is not None)

    def limited(self, load: Array | None, mass: Array, first_mass: Array, speed: Array) -> "Tank":
        """If it holds no more than `load` kg, when the vehicle has this mass (kg)."""
        if load is None:
            return self
        least = jnp.maximum(mass - load, _LEAST_MASS_SHARE * first_mass)
        capacity = speed * jnp.log(first_mass / least)
        return Tank(jnp.minimum(capacity, self.capacity) if self.stated else capacity, True)

    def left(self, spent: Array) -> Array:
        """m/s, `spent` m/s into the run."""
        return jnp.maximum(self.capacity - spent, 0.0)

    def feed(self, firing: Firing, spent: Array) -> Firing:
        """A firing limited to the remaining propellant, `spent` m/s into the run."""
        left = self.left(spent)
        short = firing.delta_v > left
        if self.stated:
            fed = firing.scaled(jnp.where(short, left * safe.reciprocal(firing.delta_v), 1.0))
            # The last of the propellant gives a shorter pulse, not a weaker one.
            peak = None if firing.peak is None else jnp.where(left > 0, firing.peak, 0.0)
            return fed._replace(peak=peak)
        return firing.failing(short)

    def metrics(self, spent: Array) -> dict[str, Array]:
        """Its own per-run metrics at the end of a run."""
        empty = spent >= self.capacity * (1 - 1e-12)
        return {"out_of_propellant": empty.astype(float)} if self.stated else {}


class Fuelled(Wrapper):
    """An actuator that draws on a tank."""

    tank: Tank

    def init(self, noise: Noise) -> Tree:
        return self.inner.init(noise), ()

    def fire(
        self, state: Tree, tick: Tick, command: Thrust, vehicle: Vehicle, noise: Noise
    ) -> tuple[Tree, Firing]:
        own, firing = self.inner.fire(state[0], tick, command, vehicle, noise)
        return (own, ()), self.tank.feed(firing, vehicle.spent)

    def metrics(self, state: Tree, spent: Array) -> dict[str, Array]:
        return super().metrics(state, spent) | self.tank.metrics(spent)
