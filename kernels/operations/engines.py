"""Several engines on one vehicle. Each has its own faults and tank, and all lighten one mass.

By the rocket equation, ln(m0 / m) is the sum of dv / v_e over all engines, in whatever order they
fire. So each is told v_e ln(m0 / m) as the delta-v spent: what it alone would have given to leave
the present mass.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Backlog, Effector, Firing, Thrust, Vehicle
from mcdisp.kernels.actuators.merging import merged
from mcdisp.kernels.actuators.tank import Fuelled, Tank
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.operations.faults import Fault
from mcdisp.kernels.operations.interruptions import Interrupted
from mcdisp.kernels.operations.probes import Moment, Probe, signed
from mcdisp.kernels.timeline import Tick

_ROUNDING = 1e-12  # of the mass


def supplied(
    actuator: Effector, faults: tuple[Fault, ...], tank: Tank | None, frame_rate: Array
) -> Effector:
    """An actuator, wrapped in its faults and its tank."""
    emptying = tank if tank is not None and tank.stated else None
    if faults or emptying is not None:
        actuator = Interrupted(actuator, faults, emptying, frame_rate)
    return actuator if tank is None else Fuelled(actuator, tank)


class Engine(Module):
    """One of several. Without an exhaust speed it uses no propellant."""

    actuator: Effector
    faults: tuple[Fault, ...]
    exhaust_speed: Array | None  # m/s
    nominal_speed: Array | None
    propellant: Array | None  # kg in a tank of its own
    label: str = static()  # its name in metrics
    is_pulsed: bool = static()


class EnginesState(NamedTuple):
    """The first three run over the engines."""

    own: tuple[Tree, ...]
    delta_v: tuple[Array, ...]  # m/s
    burnt: tuple[Array, ...]  # kg
    depletion: Array  # ln(m0 / m)
    believed_depletion: Array


class Engines(Effector):
    """Hands each part of a command to the engine that its phase has for it.

    Continuous thrust rests while any engine has a burn under way. At most one engine is pulsed.
    Telemetry gives the delta-v for which `reference_speed` would use the believed propellant.
    """

    engines: tuple[Engine, ...]
    mass: Array | None  # kg, true, at t = 0
    dry_mass: Array | None
    reference_speed: Array | None  # m/s
    frame_rate: Array  # rad/s, of RTN
    # The engine of each phase, and then of the coast that follows them.
    for_thrust: tuple[int, ...] = static()
    for_burns: tuple[int, ...] = static()

    def init(self, noise: Noise) -> EnginesState:
        zero = jnp.zeros(())
        own = tuple(self._supplied(each, zero, zero).init(noise) for each in self.engines)
        return EnginesState(own, (zero,) * len(own), (zero,) * len(own), zero, zero)

    def fire(
        self, state: EnginesState, tick: Tick, command: Thrust, vehicle: Vehicle, noise: Noise
    ) -> tuple[EnginesState, Firing]:
        thrusting, burning = _of_phase(self.for_thrust, tick), _of_phase(self.for_burns, tick)
        if command.engine is not None:
            burning = jnp.where(command.engine < 0, burning, command.engine)
        busy = [each.is_burning(own, tick) for each, own in self._with_states(state)]
        (depletion, believed), rows = state[3:], []
        for k, engine in enumerate(self.engines):
            others = (each for j, each in enumerate(busy) if j != k and each is not None)
            is_on = functools.reduce(lambda is_on, other: is_on & ~other, others, thrusting == k)
            asked = _part(command, is_on, burning == k)
            speed, nominal, spent = engine.exhaust_speed, engine.nominal_speed, state.delta_v[k]
            if speed is not None and nominal is not None:
                asked, spent = asked._replace(spent=nominal * believed), speed * depletion
            own, firing = self._supplied(engine, depletion, state.burnt[k]).fire(
                state.own[k], tick, asked, vehicle._replace(spent=spent), noise
            )
            burnt = state.burnt[k]
            if speed is not None and nominal is not None:
                burnt -= self._mass(depletion) * jnp.expm1(-firing.delta_v / speed)
                depletion += firing.delta_v / speed
                believed += firing.telemetry(tick.dt).delta_v / nominal
            rows.append((own, state.delta_v[k] + firing.delta_v, burnt, firing))
        states, delta_v, masses, firings = zip(*rows, strict=True)
        order = sorted(range(len(rows)), key=lambda k: not self.engines[k].is_pulsed)
        whole = merged([firings[k] for k in order], tick.dt)
        if self.reference_speed is not None:
            counted = self.reference_speed * (believed - state.believed_depletion)
            whole = whole._replace(believed_delta_v=counted)
        return EnginesState(states, delta_v, masses, depletion, believed), whole

    def backlog(self, state: EnginesState, tick: Tick) -> Backlog | None:
        """A burn waits only for its own engine, but must allow for what all have yet to give."""
        logs = (each.backlog(own, tick) for each, own in self._with_states(state))
        if not (owed := {k: log for k, log in enumerate(logs) if log is not None}):
            return None
        engine = _of_phase(self.for_burns, tick)
        waits = jnp.stack([jnp.where(engine == k, log.wait, 0.0) for k, log in owed.items()])
        return Backlog(waits.sum(), jnp.stack([log.change_rtn for log in owed.values()]).sum(0))

    def metrics(self, state: EnginesState, spent: Array) -> dict[str, Array]:
        """Each engine's delta-v and propellant. Metrics that several have are summed."""
        metrics, burnt = dict[str, Array](), dict[str, Array]()
        for k, (each, own) in enumerate(self._with_states(state)):
            engine = self.engines[k]
            for name, value in each.metrics(own, state.delta_v[k]).items():
                metrics[name] = metrics[name] + value if name in metrics else value
            metrics[f"engine_delta_v_{engine.label}"] = state.delta_v[k]
            if engine.exhaust_speed is not None:
                burnt[f"propellant_{engine.label}"] = state.burnt[k]
        if burnt:
            metrics |= burnt | {"propellant": functools.reduce(jnp.add, burnt.values())}
        if (reserve := self.reserve(state)) is not None:
            metrics["out_of_propellant"] = (reserve <= 0).astype(float)
        return metrics

    def reserve(self, state: EnginesState) -> Array | None:
        """kg left in the emptiest tank, less rounding; None if no tank is stated."""
        pairs = zip(self.engines, state.burnt, strict=True)
        left = [each.propellant - burnt for each, burnt in pairs if each.propellant is not None]
        if self.dry_mass is not None and self.reference_speed is not None:
            left.append(self._mass(state.depletion) - self.dry_mass)
        return jnp.stack(left).min() - _ROUNDING * self._mass(0.0) if left else None

    def _mass(self, depletion: Array | float) -> Array:
        assert self.mass is not None
        return self.mass * jnp.exp(-depletion)

    def _supplied(self, engine: Engine, depletion: Array, burnt: Array) -> Effector:
        """Its tank is empty at a mass that falls with all that the other engines use."""
        tank = None
        if engine.exhaust_speed is not None and self.mass is not None:
            own = None if engine.propellant is None else engine.propellant - burnt
            tank = Tank.of(self.mass, self.dry_mass, engine.exhaust_speed)
            tank = tank.limited(own, self._mass(depletion), self.mass, engine.exhaust_speed)
        return supplied(engine.actuator, engine.faults, tank, self.frame_rate)

    def _with_states(self, state: EnginesState) -> list[tuple[Effector, Tree]]:
        rows = zip(self.engines, state.burnt, state.own, strict=True)
        return [(self._supplied(each, state.depletion, burnt), own) for each, burnt, own in rows]


class EmptyTanks(Probe):
    """kg used, beyond what the emptiest tank of several engines holds."""

    def margin(self, moment: Moment) -> Array:
        reserve = moment.loop.world.actuator.reserve(moment.state.world.actuator)
        return signed(reserve <= 0, -reserve)


def _of_phase(table: tuple[int, ...], tick: Tick) -> Array:
    return jnp.int32(table[0]) if len(set(table)) == 1 else jnp.array(table, jnp.int32)[tick.phase]


def _part(command: Thrust, thrusts: Array, burns: Array) -> Thrust:
    """One engine's part of a command. Torques and duties are for whichever can give them."""
    impulse_rtn = command.impulse_rtn
    return command._replace(
        acceleration_rtn=jnp.where(thrusts, command.acceleration_rtn, 0.0),
        impulse_rtn=None if impulse_rtn is None else jnp.where(burns, impulse_rtn, 0.0),
    )
