"""Any number of on-off thrusters that are fixed in the body."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.allocation import Allocator, Basis
from mcdisp.kernels.actuators.base import Actuator, Backlog, Firing, Health, Thrust
from mcdisp.kernels.actuators.ideal import Propulsion
from mcdisp.kernels.actuators.timing import Jets, lightening
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.timeline import SNAP, Tick


class Bank(Module):
    """The thrusters on their vehicle."""

    wrenches: Array  # (thrusters, 6): the force, N, and its torque about the centre of mass, N m
    thrusts: Array  # (thrusters,) N
    vehicle: Propulsion

    def mass(self, spent: Array) -> Array:
        """kg, after a delta-v in m/s."""
        mass, speed = self.vehicle.mass, self.vehicle.exhaust_speed
        assert mass is not None
        return mass if speed is None else mass * jnp.exp(-spent / speed)

    def output(self, duties: Array, dt: Array, spent: Array) -> tuple[Array, Array, Array]:
        """The mean acceleration and torque (3,) of a step, in body axes, and its delta-v."""
        wrench, impulse = duties @ self.wrenches, dt * (duties @ self.thrusts)
        lightness = 1 / self.mass(spent)
        lightness *= lightening(impulse * lightness, self.vehicle.exhaust_speed)
        return wrench[:3] * lightness, wrench[3:], impulse * lightness

    def jets(self, duties: Array, dt: Array, spent: Array, dcm_body_rtn: Array) -> Jets:
        """The pulses of a step, at the attitude of its middle."""
        mass, half = self.mass(spent), duties * (dt / 2)
        body = jnp.concatenate([self.wrenches[:, :3] / mass, self.wrenches[:, 3:]], axis=1)
        output = jnp.concatenate([body[:, :3] @ dcm_body_rtn, self.thrusts[:, None] / mass], axis=1)
        return Jets(dt / 2 - half, dt / 2 + half, output, body, self.vehicle.exhaust_speed)


class Modulation(NamedTuple):
    """What one step's choice of duties leaves to the next."""

    owed: Array | None  # (6,): the impulse that was withheld, N s and N m s
    basis: Basis | None


class Thrusters(Actuator):
    """Each fires one pulse in a step, centred in it, which acts as its mean over the step.

    A pulse that would be too short is not fired, and its impulse is owed to the next step. The
    delta-v is that of each thruster's own thrust, so it counts what opposed thrusters waste.
    """

    true: Bank
    nominal: Bank
    engine: Actuator  # turns commands and burns into accelerations in RTN
    allocator: Allocator | None  # None if commands give only duties
    min_pulse: Array | None  # s
    engine_is_real: bool = static(default=False)  # if so, the thrusters are asked for torque alone

    def init(self, noise: Noise) -> tuple[Tree, Modulation]:
        owed = None if self.min_pulse is None else jnp.zeros(6)
        basis = None if self.allocator is None else self.allocator.init()
        return self.engine.init(noise), Modulation(owed, basis)

    def step(
        self, state: Tree, tick: Tick, command: Thrust, spent: Array, noise: Noise
    ) -> tuple[Tree, Firing]:
        assert command.attitude is not None
        counted = command.counted(spent)
        own, firing = self.engine.step(
            state[0], tick, command, spent if self.engine_is_real else counted, noise
        )
        dcm_body_rtn, health = command.attitude.believed_body_rtn, command.health
        if health is None:
            health = Health.sound(len(self.true.thrusts))
        asked = firing.believed if self.engine_is_real else firing.delivered
        force = self.nominal.mass(counted) * (dcm_body_rtn @ asked.acceleration_rtn)
        torque = jnp.zeros(3) if command.torque_body is None else command.torque_body
        left, duties = self._modulated(state[1], tick, jnp.append(force, torque), health.usable)
        if command.duties is not None:
            duties = jnp.where(command.duties < 0, duties, command.duties * health.usable)
        opened = jnp.where(health.forced > 0, 1.0, duties)
        flown = health.gain * opened
        acceleration, torque, delta_v = self.true.output(flown, tick.dt, spent)
        believed, believed_torque, believed_delta_v = self.nominal.output(duties, tick.dt, counted)
        jets = self.true.jets(duties, tick.dt, spent, command.attitude.dcm_body_rtn)
        real = self.true.jets(opened, tick.dt, spent, command.attitude.dcm_body_rtn)
        real = real._replace(output=health.gain[:, None] * real.output)
        if self.engine_is_real:
            jets, real = (each.joined(firing.jets_in(tick.dt)) for each in (jets, real))
        else:
            impulse = None if command.impulse_rtn is None else jnp.zeros(3)
            idle = Thrust(jnp.zeros(3), impulse)
            firing = Firing(
                idle,
                idle,
                jnp.zeros(()),
                burning=firing.burning,
                left=firing.left,
                impossible=firing.impossible,
                excess=firing.excess,
                burn=firing.burn,
            )
        return (own, left), firing.with_exhaust(real)._replace(
            delivered=firing.delivered._replace(acceleration_body=acceleration, torque_body=torque),
            believed=firing.believed._replace(
                acceleration_rtn=firing.believed.acceleration_rtn + believed @ dcm_body_rtn,
                torque_body=believed_torque,
            ),
            delta_v=firing.delta_v + delta_v,
            believed_delta_v=firing.telemetry(tick.dt).delta_v + believed_delta_v,
            jets=jets,
            peak=real.peak(tick.dt, are_centred=not self.engine_is_real),
            hampered=False if command.health is None else (flown != duties).any(),
        )

    def backlog(self, state: Tree, tick: Tick) -> Backlog | None:
        return self.engine.backlog(state[0], tick)

    def is_burning(self, state: Tree, tick: Tick) -> Array | None:
        return self.engine.is_burning(state[0], tick)

    def metrics(self, state: Tree, spent: Array) -> dict[str, Array]:
        vehicle = self.true.vehicle
        return {} if vehicle.exhaust_speed is None else {"propellant": vehicle.propellant(spent)}

    def _modulated(
        self, state: Modulation, tick: Tick, wrench: Array, usable: Array
    ) -> tuple[Modulation, Array]:
        """Pulse-frequency modulation: what is carried over, and this step's duties."""
        owed, basis = state
        if self.allocator is None or basis is None:
            return state, jnp.zeros_like(usable)
        wanted = wrench if owed is None else wrench + owed * safe.reciprocal(tick.dt)
        basis, duties = self.allocator.step(basis, tick.index, wanted, usable)
        if owed is None or self.min_pulse is None:
            return Modulation(owed, basis), duties
        short = duties * tick.dt < self.min_pulse * (1 - SNAP)
        # Derivatives see the pulses as their mean, or a quiet loop would seem to be open.
        withheld = jax.lax.stop_gradient(jnp.where(short, duties, 0.0))
        owed = jnp.where(tick.dt > 0, tick.dt * (withheld @ self.nominal.wrenches), owed)
        return Modulation(owed, basis), duties - withheld
