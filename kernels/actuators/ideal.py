"""A thruster that points anywhere at once and throttles from zero to its limit."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.actuators.base import Actuator, Firing, Thrust
from mcdisp.kernels.actuators.gates import Gates
from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.timeline import Tick


class Propulsion(Module):
    """A vehicle's mass and engine. A value that is None is not modelled."""

    mass: Array | None = None  # kg, at t = 0
    max_thrust: Array | None = None  # N
    exhaust_speed: Array | None = None  # m/s
    min_impulse: Array | None = None  # m/s
    gates: Gates | None = None

    def propellant(self, spent: Array) -> Array:
        """kg burnt for a delta-v in m/s, by the rocket equation."""
        assert self.mass is not None and self.exhaust_speed is not None
        exponent = -spent / self.exhaust_speed
        # Planning gives plain numbers, for which each operation of JAX would be compiled.
        return -self.mass * (jnp if isinstance(exponent, Array) else np).expm1(exponent)

    def limit(self, acceleration: Array, spent: Array) -> Array:
        """The acceleration (3,), shortened to what the engine can give at the present mass."""
        if self.max_thrust is None:
            return acceleration
        assert self.mass is not None
        mass = self.mass if self.exhaust_speed is None else self.mass - self.propellant(spent)
        most = self.max_thrust / mass
        return acceleration * (most / jnp.maximum(safe.norm(acceleration), most))

    def burn_length(self, delta_v: Array, spent: Array) -> Array:
        """s at full thrust to give a delta-v, m/s, after `spent` m/s (the rocket equation)."""
        assert self.mass is not None and self.max_thrust is not None
        if self.exhaust_speed is None:
            return self.mass * delta_v / self.max_thrust
        # As a product, since a fused difference is not exactly zero for no delta-v.
        burnt = (1 - self.propellant(spent) / self.mass) * self.propellant(delta_v)
        return burnt * self.exhaust_speed / self.max_thrust

    def fired(self, impulse: Array) -> Array:
        """The impulse (3,), or zero if it is less than the engine can give."""
        if self.min_impulse is None:
            return impulse
        return jnp.where(impulse @ impulse < self.min_impulse**2, 0.0, impulse)


class IdealActuator(Actuator):
    """Commands become forces at the nominal mass, so a heavier vehicle gets less than it asked.

    The software limits its command, the true engine limits it again, and the errors act on what
    is left. The thrust limit does not apply to impulses.
    """

    true: Propulsion
    nominal: Propulsion
    scale_error: Array | None = None  # the fraction by which thrust exceeds the command
    misalignment: Array | None = None  # (3, 3): rotates the commanded direction into the true one
    calibration: Array | None = None  # (3, 3): what those two do, as far as the software knows

    def _deliver(self, commanded: Array) -> Array:
        if self.true.mass is not None and self.nominal.mass is not None:
            commanded = commanded * (self.nominal.mass / self.true.mass)
        if self.scale_error is not None:
            commanded = commanded * (1 + self.scale_error)
        return commanded if self.misalignment is None else self.misalignment @ commanded

    def _undo(self, wanted: Array) -> Array:
        """The command C^-1 wanted. The calibration C is k times a rotation: C^-1 = C' / k^2."""
        if (known := self.calibration) is None:
            return wanted
        return wanted @ known / (known[0] @ known[0])

    def _burn(self, commanded: Array, noise: Noise) -> tuple[Array, Array, Array | None]:
        """The impulse delivered, the impulse believed, and the believed covariance."""
        delivered = self._deliver(self._undo(self.true.fired(commanded)))
        believed = self.nominal.fired(commanded)
        if self.true.gates is not None:
            delivered += self.true.gates.root(delivered) @ noise.normal(3)
        gates = self.nominal.gates
        return delivered, believed, None if gates is None else gates.covariance(believed)

    def step(
        self, state: Tree, tick: Tick, command: Thrust, spent: Array, noise: Noise
    ) -> tuple[Tree, Firing]:
        sent = self.nominal.limit(self._undo(command.acceleration_rtn), command.counted(spent))
        believed = sent if self.calibration is None else self.calibration @ sent
        engine = self.true.replace(mass=self.nominal.mass)  # commands are forces at that mass
        acceleration = self._deliver(engine.limit(sent, spent))
        delta_v = safe.norm(acceleration) * tick.dt
        if (commanded := command.impulse_rtn) is None:
            return state, Firing(Thrust(acceleration), Thrust(believed), delta_v)
        idle = jnp.zeros(3), jnp.zeros(3), None if self.nominal.gates is None else jnp.zeros((3, 3))
        impulse, *belief = when(tick.burn >= 0, lambda: self._burn(commanded, noise), idle)
        delta_v += safe.norm(impulse)
        return state, Firing(Thrust(acceleration, impulse), Thrust(believed, *belief), delta_v)

    def metrics(self, state: Tree, spent: Array) -> dict[str, Array]:
        return (
            {} if self.true.exhaust_speed is None else {"propellant": self.true.propellant(spent)}
        )
