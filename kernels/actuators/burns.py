"""Finite burns, and impulses whose burn durations are checked against the time available."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import (
    Actuator,
    Backlog,
    BurnStatus,
    Firing,
    OwnAxes,
    Thrust,
    Wrapper,
)
from mcdisp.kernels.actuators.ideal import Propulsion
from mcdisp.kernels.actuators.timing import beyond_mean, leads
from mcdisp.kernels.module import Tree, choose, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.timeline import SNAP, UNPLANNED, Tick

_NEGLIGIBLE = 1e-3  # m/s


class _Wrapper(Wrapper, Actuator):
    inner: Actuator  # takes commands, and gives impulses with their errors
    engine: Propulsion  # whose `max_thrust` is that of a burn


class RatedImpulses(_Wrapper):
    """Burns stay impulses, but a run fails if its engine could not have given them.

    Each needs an interval of its own that contains its time, ends within the flight, and lasts
    at most `longest`.
    """

    longest: Array  # s
    end: Array  # s, of the flight

    def init(self, noise: Noise) -> tuple[Tree, tuple[Array, Array]]:
        return self.inner.init(noise), (jnp.zeros(()), jnp.zeros(()))

    def step(
        self, state: Tree, tick: Tick, command: Thrust, spent: Array, noise: Noise
    ) -> tuple[Tree, Firing]:
        own, firing = self.inner.step(state[0], tick, command, spent, noise)
        free, last = state[1]  # s: the earliest that the last burn can end, and its time

        def booked() -> tuple[tuple[Array, Array], Array, Array]:
            assert firing.believed.impulse_rtn is not None
            size = safe.norm(firing.believed.impulse_rtn)
            length = self.engine.burn_length(size, spent)
            end = jnp.maximum(free, last) + length
            busy = jnp.where((free > 0) & (last < tick.time), free - tick.time, -jnp.inf)
            excess = jnp.maximum(busy, jnp.maximum(end - self.end, length - self.longest))
            return choose(length > 0, ((end, tick.time), excess, size * length / 2), idle)

        idle = (state[1], jnp.full((), -jnp.inf), jnp.zeros(()))
        booking, excess, overrun = when(tick.burn >= 0, booked, idle)
        return (own, booking), firing.failing(excess > 0)._replace(overrun=overrun, excess=excess)


class Burn(NamedTuple):
    """A burn, as it was commanded."""

    start: Array  # s
    length: Array  # s
    delivered_rtn: Array  # (3,) m/s, over its whole length
    believed_rtn: Array
    covariance: Array | None  # (3, 3), as believed
    phase: Array
    number: Array  # among its phase's burns
    own_axes: OwnAxes | None = None  # as they were when its vectors were last put in RTN

    def aimed(self, now: OwnAxes | None) -> "Burn":
        """With its vectors turned as the vehicle's own axes have, if it is held in those."""
        if now is None or (then := self.own_axes) is None:
            return self
        turn = jnp.where(then.hold_burn, now.dcm_rtn_own @ then.dcm_rtn_own.T, jnp.eye(3))
        return self._replace(
            delivered_rtn=turn @ self.delivered_rtn,
            believed_rtn=turn @ self.believed_rtn,
            covariance=None if self.covariance is None else turn @ self.covariance @ turn.T,
            own_axes=then._replace(dcm_rtn_own=now.dcm_rtn_own),
        )

    @property
    def end(self) -> Array:
        """s."""
        return self.start + self.length


Burns = tuple[Burn, Burn]  # the one that the latest had to wait for, and the latest


def _replaces(tick: Tick, burn: Burn) -> Array:
    """Whether this step's burn and that one belong to one phase's plan."""
    return (burn.phase == tick.phase) & (jnp.maximum(burn.number, tick.burn) != UNPLANNED)


class FiniteBurns(_Wrapper):
    """A burn starts in its own step and is timed by the nominal thrust.

    Its direction is fixed in RTN, or in the vehicle's own RTN if it was stated so.
    Meanwhile the control law's command is ignored. An abort cuts it short, and a later burn of its
    own phase, which was targeted from where it had got to, replaces it. Any other burn waits for
    it, until the next node of the grid. A burn that is paused goes on later from where it was.
    """

    strength: Array  # the true thrust over the nominal
    frame_rate: Array  # rad/s, of RTN
    nominal_frame_rate: Array
    end: Array  # s, of the grid; a run fails whose burn it would cut short
    cutting: tuple[int, ...] = static()  # the phases with which aborts start
    spacing: float = static()  # s, of the regular grid
    has_own_axes: bool = static(default=False)  # whether commands carry them

    def init(self, noise: Noise) -> tuple[Tree, Burns]:
        covariance = None if self.engine.gates is None else jnp.zeros((3, 3))
        zero, none, first = jnp.zeros(()), jnp.zeros(3), jnp.int32(0)
        axes = OwnAxes(jnp.eye(3), jnp.array(False)) if self.has_own_axes else None
        burn = Burn(zero, zero, none, none, covariance, first, first, axes)
        return self.inner.init(noise), (burn, burn)

    def backlog(self, state: Tree, tick: Tick) -> Backlog:
        def pending() -> Backlog:
            burn = self._in_the_way(self._after_aborts(state[1], tick), tick)
            owed_rtn = self._owed(burn, tick) * burn.believed_rtn
            middle = (jnp.maximum(burn.start - tick.time, 0.0) + burn.end - tick.time) / 2
            # To first order it is an impulse at its middle, which a coast carries back to now.
            angle = 2 * self.nominal_frame_rate * middle
            coriolis = angle * jnp.array([owed_rtn[1], -owed_rtn[0], 0.0])
            change_rtn = jnp.concatenate([-middle * (owed_rtn - coriolis / 2), owed_rtn - coriolis])
            return Backlog(self._ignition(burn, tick) - tick.time, change_rtn)

        is_planned = (tick.burn >= 0) & (tick.burn != UNPLANNED)
        return when(is_planned, pending, Backlog(jnp.zeros(()), jnp.zeros(6)))

    def is_burning(self, state: Tree, tick: Tick) -> Array:
        return self._is_unfinished(self._after_aborts(state[1], tick)[1], tick)

    def step(
        self, state: Tree, tick: Tick, command: Thrust, spent: Array, noise: Noise
    ) -> tuple[Tree, Firing]:
        earlier, latest = (burn.aimed(command.own_axes) for burn in state[1])
        burns = self._after_aborts((earlier, latest), tick)
        burn = choose(tick.time >= burns[1].start - self._tolerance, burns[1], burns[0])
        burning = (tick.time < burn.end) & (tick.dt > 0)
        if command.paused is not None:
            burns = choose(command.paused, self._postponed(burns, tick), burns)
            burning &= ~command.paused
        withheld = jnp.where(burning, 0.0, command.acceleration_rtn)
        own, firing = self.inner.step(
            state[0], tick, command._replace(acceleration_rtn=withheld), spent, noise
        )
        burns, ignition, waiting = when(
            tick.burn >= 0,
            lambda: self._commanded(burns, tick, command, firing, spent),
            (burns, tick.time, jnp.full((), -jnp.inf)),
        )
        none, covariance = jnp.zeros(3), jax.tree.map(jnp.zeros_like, burn.covariance)
        idle = Firing(
            Thrust(firing.delivered.acceleration_rtn, none),
            Thrust(firing.believed.acceleration_rtn, none, covariance),
            tick.dt * safe.norm(firing.delivered.acceleration_rtn),
            jnp.zeros(6),
            believed_delta_v=tick.dt * safe.norm(firing.believed.acceleration_rtn),
        )
        firing = when(burning, lambda: self._firing(burn, tick), idle)
        latest, now = burns[1], tick.time + tick.dt
        unfired = (latest.end - now) * safe.norm(latest.believed_rtn)
        cut_off = (now >= self.end) & (unfired * safe.reciprocal(latest.length) > _NEGLIGIBLE)
        late = jnp.where((tick.burn >= 0) & (latest.length > 0), latest.end - self.end, -jnp.inf)
        return (own, burns), firing.failing((waiting > 0) | cut_off)._replace(
            excess=jnp.maximum(waiting, late),
            burning=burning,
            left=jnp.where(burning, burn.end, latest.end) - tick.time,
            burn=BurnStatus(burn.phase, burn.number, ignition, latest.end),
        )

    @property
    def _tolerance(self) -> float:
        return 4 * SNAP * self.spacing

    def _after_aborts(self, burns: Burns, tick: Tick) -> Burns:
        if not self.cutting:
            return burns
        cut = tick.entering & tick.is_among(self.cutting)
        earlier, latest = (
            burn._replace(
                start=jnp.where(cut, 0.0, burn.start), length=jnp.where(cut, 0.0, burn.length)
            )
            for burn in burns
        )
        return earlier, latest

    def _postponed(self, burns: Burns, tick: Tick) -> Burns:
        """With the burn that is under way put off by this step, and any that waits for it."""
        earlier, latest = (
            burn._replace(start=burn.start + self._is_unfinished(burn, tick) * tick.dt)
            for burn in burns
        )
        waits = burns[1].start > tick.time + self._tolerance
        node = jnp.maximum(self._ignition(earlier, tick), burns[1].start)
        return earlier, latest._replace(start=jnp.where(waits, node, latest.start))

    def _is_unfinished(self, burn: Burn, tick: Tick) -> Array:
        return burn.end > tick.time + self._tolerance

    def _in_the_way(self, burns: Burns, tick: Tick) -> Burn:
        """The latest burn that a new one would not replace, and so must wait for."""
        return choose(_replaces(tick, burns[1]), burns[0], burns[1])

    def _owed(self, burn: Burn, tick: Tick) -> Array:
        """The share of a burn's delta-v that is still to come."""
        share = 1 - self._done(burn, tick.time - burn.start)
        return jnp.where(self._is_unfinished(burn, tick), share, 0.0)

    def _ignition(self, earlier: Burn, tick: Tick) -> Array:
        node = jnp.ceil(earlier.end / self.spacing - SNAP) * self.spacing
        return jnp.where(self._is_unfinished(earlier, tick), node, tick.time)

    def _commanded(
        self, burns: Burns, tick: Tick, command: Thrust, firing: Firing, spent: Array
    ) -> tuple[Burns, Array, Array]:
        """The queue after a command, its ignition time (s), and the queue's overflow (s).

        The queue holds two burns, so a third is impossible until the first has ended.
        """
        believed_rtn, covariance = firing.believed.impulse_rtn, firing.believed.impulse_covariance
        assert believed_rtn is not None and firing.delivered.impulse_rtn is not None
        earlier = self._in_the_way(burns, tick)
        spent = command.counted(spent) + self._owed(earlier, tick) * safe.norm(earlier.believed_rtn)
        length = self.engine.burn_length(safe.norm(believed_rtn), spent)
        start = self._ignition(earlier, tick)
        delivered_rtn = self.strength * firing.delivered.impulse_rtn
        new = Burn(start, length, delivered_rtn, believed_rtn, covariance, tick.phase, tick.burn)
        new = new._replace(own_axes=command.own_axes if self.has_own_axes else None)
        is_third = ~_replaces(tick, burns[1]) & (burns[0].length > 0)
        waiting = jnp.where(is_third, burns[0].end - tick.time - self._tolerance, -jnp.inf)
        unlit = (burns, tick.time, jnp.full((), -jnp.inf))
        return choose(length > 0, ((earlier, new), start, waiting), unlit)

    def _firing(self, burn: Burn, tick: Tick) -> Firing:
        elapsed, rate = tick.time - burn.start, safe.reciprocal(tick.dt)
        on = jnp.clip(burn.length - elapsed, 0.0, tick.dt)
        share = self._done(burn, elapsed + on) - self._done(burn, elapsed)
        delivered, believed = share * burn.delivered_rtn, share * burn.believed_rtn
        rest = 1 - on * rate  # of the step, after the burn's end
        first, second = leads(0.0, on, tick.dt)
        # Filters take a steady thrust and an impulse at the end: these two move the chaser as far.
        covariance = None if burn.covariance is None else share * burn.covariance
        return Firing(
            Thrust(delivered * rate, jnp.zeros(3)),
            Thrust(believed * (1 + rest) * rate, -believed * rest, covariance),
            safe.norm(delivered),
            beyond_mean(first * delivered, second * delivered, self.frame_rate),
            believed_delta_v=safe.norm(believed),
        )

    def _done(self, burn: Burn, elapsed: Array) -> Array:
        """The delta-v fraction at a time fraction s: -ln(1 - s (1 - exp(-x))) / x, x = dv / v_e."""
        share = jnp.clip(elapsed * safe.reciprocal(burn.length), 0.0, 1.0)
        if self.engine.exhaust_speed is None:
            return share
        size = safe.norm(burn.believed_rtn) / self.engine.exhaust_speed
        return -jnp.log1p(share * jnp.expm1(-size)) * safe.reciprocal(size)
