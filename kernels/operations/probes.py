"""Signed margins to a run's discrete events (switches): an abort, a gate, a limit of view.

Only the search for rare failures flies with these. They cannot affect the run.
"""

import functools
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Firing
from mcdisp.kernels.actuators.tank import Tank
from mcdisp.kernels.control.guard import RangeGuard
from mcdisp.kernels.module import Module, Tree, parts_of, static
from mcdisp.kernels.navigation.base import Innovation
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.operations.faults import FaultySensor, faults_of
from mcdisp.kernels.operations.signals import Condition, Knowledge, all_hold
from mcdisp.kernels.sensors.base import Reading
from mcdisp.kernels.timeline import Tick

_TINY = 1e-30


class Moment(NamedTuple):
    """The end of a step."""

    loop: Any  # the run's `Loop`: its components, with their dispersed values
    state: Any  # its `LoopState`
    tick: Tick
    estimate_rtn: Array  # (6,)
    firing: Firing
    readings: tuple[Reading, ...]
    innovations: tuple[Innovation, ...]
    known: Knowledge


class Probe(Module):
    """The continuous signal behind one switch. It defines `margin`, or `step` if it has memory."""

    path: str = static()  # of the key that sets the switch

    # Whether a run may depend on its triggering, so that the other case is searched too.
    is_awaited: ClassVar[bool] = False
    is_timed: ClassVar[bool] = False  # whether triggering later is nearer to never triggering
    miss_flag: str | None = static(default=None, kw_only=True)  # the metric of a wait in vain

    def init(self) -> Tree:
        """Its state at t = 0."""
        return ()

    def step(self, state: Tree, moment: Moment) -> tuple[Tree, Array]:
        """Its new state, and `margin`."""
        return state, self.margin(moment)

    def margin(self, moment: Moment) -> Array:
        """In any unit: above zero if the switch triggers, and -inf while it is not armed."""
        raise NotImplementedError


def armed(condition: Array | bool, margin: Array) -> Array:
    """A margin, or -inf unless the condition holds."""
    return jnp.where(condition, margin, -jnp.inf)


def signed(triggered: Array, margin: Array) -> Array:
    """A margin that is positive exactly if the switch triggers, whatever the rounding."""
    return jnp.where(triggered, jnp.maximum(margin, _TINY), jnp.minimum(margin, -_TINY))


class ReadingProbe(Probe):
    """A switch that loses one sensor's reading."""

    sensor: int = static()


class Limit(ReadingProbe):
    """One of `Reading.margins`. It is NaN if the sensor does not report that one."""

    key: str = static()

    def margin(self, moment: Moment) -> Array:
        return jnp.asarray((moment.readings[self.sensor].margins or {}).get(self.key, jnp.nan))


class Gate(ReadingProbe):
    """The length of an innovation, over the filter's gate."""

    def margin(self, moment: Moment) -> Array:
        innovation, navigation = moment.innovations[self.sensor], moment.loop.software.navigation
        gate = getattr(getattr(navigation, "filter", navigation), "gate", None)
        if gate is None:
            return jnp.array(jnp.nan)
        margin = signed(innovation.rejected, safe.sqrt(innovation.nis) / gate - 1)
        return armed(moment.readings[self.sensor].measured, margin)


class SampleInFault(ReadingProbe):
    """s by which a sample lies within the time of its sensor's fault."""

    fault: int = static()

    def margin(self, moment: Moment) -> Array:
        fault, due = faults_of(moment.loop.world)[self.fault], moment.readings[self.sensor].due
        time = moment.tick.time + moment.tick.dt - fault.latency
        happens = fault.states(moment.state.world)[0].happens
        return armed(happens if due is None else happens & due, _overlap(fault, time, time))


class ThrustInFault(Probe):
    """s by which a step with thrust, or a burn, reaches into the time of an actuator's fault."""

    is_awaited = True
    fault: int = static()

    def margin(self, moment: Moment) -> Array:
        tick, believed = moment.tick, moment.firing.believed
        parts = (believed.acceleration_rtn, believed.impulse_rtn, believed.torque_body)
        fires = sum(part @ part for part in parts if part is not None) > 0
        fault = faults_of(moment.loop.world)[self.fault]
        margin = _overlap(fault, tick.time, tick.time + tick.dt)
        return armed(fault.states(moment.state.world)[0].happens & fires, margin)


def _overlap(fault: Any, first: Array, last: Array) -> Array:
    begun = last - fault.start
    return begun if fault.end is None else jnp.minimum(begun, fault.end - first)


class EmptyTank(Probe):
    """m/s spent, beyond what the tank holds."""

    def margin(self, moment: Moment) -> Array:
        tank, spent = parts_of(moment.loop.world, Tank)[0], moment.state.world.delta_v
        return signed(tank.metrics(spent)["out_of_propellant"] > 0, spent - tank.capacity)


class BurnTime(Probe):
    """s by which a burn needs more time than its engine has for it, which fails the run."""

    def margin(self, moment: Moment) -> Array:
        return jnp.full((), -jnp.inf) if moment.firing.excess is None else moment.firing.excess


class BodyRate(Probe):
    """rad/s at which the chaser rotates, beyond a limit of an attitude sensor."""

    source: str = static()  # that sensor's noise source

    def margin(self, moment: Moment) -> Array:
        suite = moment.loop.world.attitude_sensors
        sensor = suite.sensors[suite.noise_sources.index(self.source)]
        tracker: Tree = sensor.inner if isinstance(sensor, FaultySensor) else sensor
        return safe.norm(moment.state.world.body.rate) - tracker.max_rate


class Guarded(Probe):
    """m by which the guard's distance to stop exceeds its room. Its state is the last estimate."""

    def init(self) -> Array:
        return jnp.zeros(6)

    def step(self, state: Array, moment: Moment) -> tuple[Array, Array]:
        tick, command_rtn = moment.tick, moment.state.monitoring.command.acceleration_rtn
        phases = moment.loop.software.pilot.phases
        guards = {k: phase.guard for k, phase in enumerate(phases) if phase.guard is not None}
        guard: RangeGuard = next(iter(guards.values()))
        change = command_rtn - guard.acceleration * safe.unit(state[:3])
        fired = safe.norm(change) <= 1e-9 * guard.acceleration
        margin = signed(fired, guard.shortfall(state, command_rtn, tick.dt))
        return moment.estimate_rtn, armed(tick.is_among(guards) & (tick.dt > 0), margin)


class Trigger(Probe):
    """The conditions of an abort, or of a phase's `until`: the least of their margins."""

    index: int = static()  # among the sequencer's aborts, or its phases
    is_awaited = is_timed = True

    @property
    def is_abort(self) -> bool:
        """Whether they are an abort's, which has no flag of a time-out."""
        return self.miss_flag is None

    def conditions(self, loop: Any) -> tuple[Condition, ...]:
        """Those that must all hold."""
        own = loop.software.sequencer
        return own.aborts[self.index].conditions if self.is_abort else own.until[self.index]

    def is_armed(self, moment: Moment) -> Array:
        """Whether the sequencer judges them in this step."""
        tick = moment.tick
        if not self.is_abort:
            return (tick.phase == self.index) & (tick.dt > 0)
        during = moment.loop.software.sequencer.aborts[self.index].during
        return tick.is_among(during) & (tick.burn < 0)

    def margin(self, moment: Moment) -> Array:
        conditions = self.conditions(moment.loop)
        least = functools.reduce(jnp.minimum, (each.margin(moment.known) for each in conditions))
        margin = signed(all_hold(conditions, moment.known), jnp.minimum(least, 1.0))
        return armed(self.is_armed(moment), margin)


class Blindness(Probe):
    """A continuous margin to a trigger on lost readings, for one cause of their loss.

    The time without a reading moves in whole steps. So this adds the fraction of a step by which
    the readings at either end of the gap were nearly lost too. The state is each sensor's last
    accepted reading: its time, and that fraction.
    """

    trigger: Trigger
    cause: ReadingProbe
    others: tuple[ReadingProbe, ...]  # the causes of other sensors' losses
    sensors: tuple[int, ...] = static()  # that must all be lost

    def init(self) -> Tree:
        return tuple((jnp.zeros(()), jnp.zeros(())) for _ in self.sensors)

    def step(self, state: Tree, moment: Moment) -> tuple[Tree, Array]:
        known = moment.known
        spacing, new, gaps = moment.loop.timeline.step, [], []
        for k, (last, opening) in zip(self.sensors, state, strict=True):
            causes = (each for each in (self.cause, *self.others) if each.sensor == k)
            worst = jnp.array([-jnp.inf, *(each.margin(moment) for each in causes)]).max()
            heard, closing = known.heard[k] > last, 1 / (1 - jnp.minimum(worst, 0.0))
            fraction = jnp.where(heard, jnp.maximum(opening, closing) - 1, opening)
            gaps.append((known.time - last) / spacing + fraction)
            new.append((known.heard[k], jnp.where(heard, closing, opening)))
        conditions = self.trigger.conditions(moment.loop)
        rest = [each.holds(known) for each in conditions if not each.awaits_loss]
        gap = jnp.maximum(functools.reduce(jnp.minimum, gaps), -1.0)
        margin = jnp.where(all_hold(conditions, known), 1.0, -1 / (2 + gap))
        is_armed = functools.reduce(jnp.logical_and, rest, self.trigger.is_armed(moment))
        return tuple(new), armed(is_armed, margin)
