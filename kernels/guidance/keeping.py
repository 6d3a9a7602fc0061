"""Impulsive formation keeping in mean relative elements (D'Amico and Montenbruck 2006).

On a near-circular orbit, an impulse dv at the argument of latitude u changes the elements (m) by

    along-track:  da by 2 dv / n,  (dex, dey) by (2 dv / n) (cos u, sin u)
    cross-track:  (dix, diy) by (dv / n) (cos u, sin u)

So two along-track burns half an orbit apart set da and the e vector, da steers dlambda, and one
cross-track burn sets the i vector. Plans count time in orbits, and burns in the metres they make.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.guidance.base import Guidance, Reference
from mcdisp.kernels.guidance.element_filter import SAMPLES_PER_ORBIT, ElementFilter
from mcdisp.kernels.module import Module, Tree, choose, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.angles import arctan2, sincos
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.orbits.kepler import mean_motion
from mcdisp.kernels.orbits.roe import (
    Nonsingular,
    RoeAxes,
    roe_control_matrix,
    roe_from_elements,
    roe_transition,
)
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.timeline import Tick

AIM = 0.8  # the share of the dead band that plans use; the rest is for errors
PAIR_SHIFT = 0.75 * math.pi  # of dlambda between a pair's burns, for each metre of the e vector
SHORTEST_CYCLE = 2.0  # orbits for which a plan is made, at the least
_RETURN = 4.0  # orbits in which dlambda is brought back from outside its band
_UNHURRIED = 16.0  # orbits that a return from within the band may take, however soon the phase ends
_SAMPLING = 1 / SAMPLES_PER_ORBIT
_SETTLING = 0.5  # orbits of samples before the first plan
_LONGEST_BURN = 0.1  # orbits; one that would last longer is cut to this
_NEVER = 1e30
_PER_IMPULSE = np.array([2.0, 2.0, 1.0])  # n times the metres that each burn makes of 1 m/s


class MeanOrbit(Module):
    """How mean relative elements are taken about a near-circular orbit, and how they drift."""

    axes: RoeAxes
    period: Array  # s
    rates: Array  # (7, 7) per orbit, of the elements and the decay: see `ElementFilter`
    j2: float = static()

    @classmethod
    def of(cls, orbit: ReferenceOrbit) -> "MeanOrbit":
        """From the partner's mean orbit at t = 0."""
        axes, zero = orbit.roe_axes(), jnp.zeros(())
        mean = axes.elements(orbit.target_eci, orbit.j2)._replace(ex=zero, ey=zero)
        period = math.tau / mean_motion(mean.a, orbit.body.mu)
        change = roe_transition(mean, jnp.ones(()), orbit.j2, axes)[:, :6] - jnp.eye(6)  # in 1 s
        return cls(axes, period, jnp.pad(period * change, (0, 1)).at[0, 6].set(1.0), orbit.j2)

    def is_sampled(self, time: Array, dt: Array) -> Array:
        """Whether the elements are due in a step. Only the time decides, so all runs agree."""
        rate = SAMPLES_PER_ORBIT / self.period
        return jnp.floor((time + dt) * rate) > jnp.floor(time * rate)

    def elements(self, frame: RtnFrame, state_rtn: Array) -> tuple[Array, Nonsingular]:
        """The mean relative elements (6,), m, of a relative state, and the vehicle's own."""
        pair_eci = jnp.stack([frame.target_eci, frame.inertial(state_rtn)])
        both = jax.lax.map(lambda state_eci: self.axes.elements(state_eci, self.j2), pair_eci)
        partner, own = (Nonsingular._make(each[k] for each in both) for k in range(2))
        return roe_from_elements(partner, own), own


class Burns(NamedTuple):
    """The pair's first and second, and the cross-track one."""

    due: Array  # (3,) orbits from t = 0; _NEVER for none
    sizes: Array  # (3,) m
    cycle: Array  # orbits from this pair to the next


class KeepingState(NamedTuple):
    filter: ElementFilter
    first: Array  # orbits: when the first sample was taken; _NEVER before it
    latest: Array  # when the latest was
    latitude: Array  # rad, the vehicle's mean one then
    ahead: Array  # rad, from its partner then
    burns: Burns
    change: Array  # (6,) m: of burns since the latest sample, referred back to that
    free: Array  # orbits: when the engine's last burn ends


class Drift(NamedTuple):
    """The error of dlambda: it falls at `gain` times `height`, which changes at `decay`."""

    along: Array  # m
    height: Array  # m: da, less the da at which dlambda stands still
    decay: Array  # m per orbit
    gain: Array  # per orbit: about 3 pi

    def after(self, orbits: Array | float) -> "Drift":
        """The same, later."""
        along = self.along - self.gain * orbits * (self.height + self.decay * orbits / 2)
        return self._replace(along=along, height=self.height + self.decay * orbits)

    def wanted_height(self, cycle: Array, limits: Array) -> Array:
        """That which, after `cycle` orbits, ends a parabola of dlambda that is centred on zero.

        It is less if the height, or the parabola's vertex, would be beyond `limits` (2,), m.
        """
        height = self.along / (self.gain * cycle) - 7 / 16 * self.decay * cycle
        side, decay = jnp.where(self.decay > 0, -1.0, 1.0), abs(self.decay)
        room = jnp.maximum(side * self.along + limits[1], 0.0) / self.gain
        vertex = jnp.minimum(safe.sqrt(_ratio(2 * room, decay)), cycle)
        most = room * safe.reciprocal(vertex) + decay * vertex / 2
        return jnp.clip(side * jnp.minimum(side * height, most), -limits[0], limits[0])


class Keeping(Guidance):
    """Burns when an element is about to leave its dead band, and aims at the band's far side."""

    is_large = True

    goal: Array  # (6,) m
    band: Array  # (6,) m, to either side
    orbit: MeanOrbit
    end: Array  # s, of the phase as planned
    least_impulse: Array | None  # m/s
    acceleration: Array | None  # m/s^2 of the engine, if that is limited
    burns_last: bool = static()  # whether burns take their time, from when they are commanded
    spacing: float = static()  # s, of the regular grid

    def init(self) -> KeepingState:
        zero, never = jnp.zeros(()), jnp.full((), _NEVER)
        burns = Burns(jnp.full(3, _NEVER), jnp.zeros(3), jnp.full((), _UNHURRIED))
        vague = ElementFilter.vague(self.band.min() / 4)
        return KeepingState(vague, never, zero, zero, zero, burns, jnp.zeros(6), zero)

    def step(self, state: Tree, tick: Tick, estimate_rtn: Array) -> tuple[Tree, Reference]:
        frame, period = tick.frame, self.orbit.period
        assert frame is not None
        time = tick.time if tick.delay is None else tick.time + tick.delay
        now, then = time / period, (time + tick.dt) / period

        def sampled() -> KeepingState:
            left = (self.end - tick.time - 2 * self.spacing) / period
            left -= 0.0 if self.acceleration is None else _LONGEST_BURN  # one may wait for another
            after = self._planned(self._sampled(state, now, frame, estimate_rtn), left)
            return choose(now >= state.free, after, state)  # not from the middle of a burn

        after = when(self.orbit.is_sampled(time, tick.dt), sampled, state)
        # A burn goes to the nearest end of a step, and waits for the one before it.
        is_due = after.burns.due <= then + self.spacing / (2 * period)
        fires = is_due.any() & (tick.dt > 0) & (then >= after.free)
        kept = (after.burns, after.change, after.free, jnp.zeros(3))
        burns, change, free, impulse_rtn = when(
            fires, lambda: self._fired(after, is_due, then), kept
        )
        after = after._replace(burns=burns, change=change, free=free)
        return after, Reference(unplanned_rtn=impulse_rtn)

    def _sampled(
        self, state: KeepingState, now: Array, frame: RtnFrame, estimate_rtn: Array
    ) -> KeepingState:
        roe, own = self.orbit.elements(frame, estimate_rtn)
        gap = jnp.where(state.first < _NEVER, now - state.latest, 0.0)
        prior = state.filter.after_burns(state.change).predicted(self.orbit.rates, gap)
        prior = prior._replace(mean=jnp.where(gap > 0, prior.mean, jnp.append(roe, 0.0)))
        return state._replace(
            filter=prior.updated(roe),
            first=jnp.minimum(state.first, now),
            latest=now,
            latitude=own.mean_latitude,
            ahead=roe[1] / own.a,
            change=jnp.zeros(6),
        )

    def _planned(self, state: KeepingState, left: Array) -> KeepingState:
        """Plan what is needed and can be finished in the `left` orbits of the phase."""
        (due, sizes, cycle), now, mean = state.burns, state.latest, state.filter.mean
        error, rate = mean[:6] - self.goal, self.orbit.rates @ mean
        gain = -self.orbit.rates[1, 0]
        drift = Drift(error[1], -rate[1] / gain, mean[6], gain)
        is_settled = now - state.first > _SETTLING - _SAMPLING / 2

        # The second burn of a pair makes up for the error of the first.
        second = drift.after(jnp.clip(due[1] - now, 0.0, 1.0))
        mended = self._rounded(
            second.wanted_height(cycle, AIM * self.band[:2]) - second.height, 2.0
        )
        sizes = sizes.at[1].set(jnp.where(due[0] < _NEVER, sizes[1], mended))

        is_needed, waits, pair, planned = self._pair(state, drift, error, rate, left)
        starts = is_needed & is_settled & (due[1] >= _NEVER)
        starts &= waits[1] + self._length(pair[1], 2.0) < left
        is_needed, wait, size = self._cross_track(error[4:], rate[4:6], state.latitude, left)
        crosses = is_needed & is_settled & (due[2] >= _NEVER)
        crosses &= wait + self._length(size, 1.0) < left

        is_new, new = jnp.stack([starts, starts, crosses]), jnp.append(pair, size)
        lead = self._length(new, _PER_IMPULSE) / 2 * self.burns_last
        due = jnp.where(is_new, now + jnp.append(waits, wait) - lead, due)
        burns = Burns(due, jnp.where(is_new, new, sizes), jnp.where(starts, planned, cycle))
        return state._replace(burns=burns)

    def _pair(
        self, state: KeepingState, drift: Drift, error: Array, rate: Array, left: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Whether a pair is needed; its waits (2,), its sizes (2,) and the cycle that it starts."""
        band, notice = self.band, 1 + _SAMPLING  # the first burn may be an orbit away
        vector, turning = error[2:4], rate[2:4]
        wanted = _far_side(turning, band[2:4], left) - vector - 0.75 * turning
        # Between the burns da is off by half the change, and dlambda runs away meanwhile.
        most = AIM * jnp.minimum(band[0], band[1] / PAIR_SHIFT)
        outside = safe.norm(jnp.maximum(abs(vector + notice * turning) - band[2:4], 0.0))
        size = jnp.minimum(safe.norm(wanted), most + outside)
        size = self._within_thrust(size, 4.0)
        room = band[2:4] - jnp.sign(turning) * (vector + size * safe.unit(wanted))
        # The slower dlambda returns the less it costs, until the error of da could turn it round.
        slowest = band[1] / (3 * drift.gain * state.filter.da_sigma)
        slowest = jnp.clip(slowest, _RETURN, jnp.maximum(left, _UNHURRIED))
        limits = (
            jnp.where(abs(drift.along) > band[1] / AIM, _RETURN, slowest),
            _ratio(room, abs(turning)).min() - notice,
            jnp.sqrt(_ratio(16 * AIM * band[1], drift.gain * abs(drift.decay))),
            # Half of a change of da moves the e vector, until the second burn undoes that.
            _ratio(AIM * jnp.minimum(2 * band[0], 1.5 * band[2:4].min()), abs(drift.decay)),
        )
        cycle = jnp.maximum(jnp.stack(limits).min(), SHORTEST_CYCLE)

        def starting(wait: Array, change: Array) -> tuple[Array, Array, Array]:
            """Its sizes and the share of the band it needs, if the first burn is for `change`."""
            free = drift.after(wait + 0.5)
            free = free._replace(along=free.along - drift.gain * change / 4)
            # Half of the total comes half an orbit early, and moves dlambda too.
            total = free.wanted_height(cycle, AIM * band[:2]) - free.height
            ended = free._replace(along=free.along - drift.gain * total / 4)
            total = ended.wanted_height(cycle, AIM * band[:2]) - free.height
            first = self._rounded((total + change) / 2, 2.0)
            sizes = jnp.stack([first, self._rounded(total - first, 2.0)])
            between = vector + (wait + 0.5) * turning + first * jnp.sign(change) * safe.unit(wanted)
            strays = jnp.append(between / band[2:4], ended.along / band[1])
            return wait, sizes, abs(strays).max()

        wait, sign = _next_chance(wanted, state.latitude)
        sooner, later = starting(wait, sign * size), starting(wait + 0.5, -sign * size)
        is_later = (sooner[2] > jnp.maximum(AIM, later[2])) & (wait + 1 < left)
        wait, sizes, _ = choose(is_later, later, sooner)
        soon = drift.after(notice)
        is_slow = sizes.sum() * soon.height > soon.height**2  # on its way back
        is_needed = (abs(soon.along) > band[1]) & ((soon.along * soon.height < 0) | is_slow)
        is_needed |= (abs(soon.height) > band[0]) | (outside > 0)
        return is_needed, jnp.stack([wait, wait + 0.5]), sizes, cycle

    def _cross_track(
        self, error: Array, rate: Array, latitude: Array, left: Array
    ) -> tuple[Array, Array, Array]:
        """Whether the i vector needs a burn, the wait for it, and its size."""
        wanted = _far_side(rate, self.band[4:], left) - error - 0.25 * rate
        wait, sign = _next_chance(wanted, latitude)
        is_needed = (abs(error + (0.5 + _SAMPLING) * rate) > self.band[4:]).any()
        return is_needed, wait, self._rounded(sign * safe.norm(wanted), 1.0)

    def _fired(
        self, state: KeepingState, is_due: Array, time: Array
    ) -> tuple[Burns, Array, Array, Array]:
        """The burns that are left, the `change`, when the engine is free, and the impulse (3,)."""
        n = math.tau / self.orbit.period
        is_due = is_due.at[2].set(is_due[2] & ~is_due[:2].any())  # together they may be too long
        first, second, across = jnp.where(is_due, state.burns.sizes, 0.0) * n / _PER_IMPULSE
        impulse_own = jnp.array([0.0, first + second, across])
        length = self._length(safe.norm(impulse_own) / n, 1.0)
        elapsed = time + length / 2 * self.burns_last - state.latest
        change = roe_control_matrix(n, state.latitude + math.tau * elapsed) @ impulse_own
        change -= elapsed * self.orbit.rates[:6, :6] @ change
        sin, cos = sincos(state.ahead)
        impulse_rtn = jnp.array([-sin * impulse_own[1], cos * impulse_own[1], across])
        burns = state.burns._replace(due=jnp.where(is_due, _NEVER, state.burns.due))
        return burns, state.change + change, time + length, impulse_rtn

    def _length(self, size: Array, per_impulse: Tree) -> Array:
        """Orbits that the engine needs for a burn."""
        if self.acceleration is None:
            return jnp.zeros_like(size)
        return abs(size) * math.tau / (per_impulse * self.acceleration * self.orbit.period**2)

    def _within_thrust(self, size: Array, per_impulse: float) -> Array:
        return size / jnp.maximum(self._length(size, per_impulse) / _LONGEST_BURN, 1.0)

    def _rounded(self, size: Array, per_impulse: float) -> Array:
        """The nearest burn that the engine can give."""
        size = self._within_thrust(size, per_impulse)
        if self.least_impulse is None:
            return size
        # A little more, so that rounding cannot put it under the least.
        least = (1 + 1e-9) * per_impulse * self.least_impulse * self.orbit.period / math.tau
        return jnp.where(abs(size) < least / 2, 0.0, jnp.sign(size) * jnp.maximum(abs(size), least))


def _far_side(rate: Array, band: Array, left: Array) -> Array:
    """The error (2,) from which a vector that drifts at `rate` crosses its band, if it has time."""
    return -rate * jnp.minimum(_ratio(AIM * band, abs(rate)).min(), left / 2)


def _next_chance(change: Array, latitude: Array) -> tuple[Array, Array]:
    """Orbits until a burn changes a vector along `change` (2,), and the sign that it needs."""
    turn = (arctan2(change[1], change[0]) - latitude) / math.tau
    turn -= jnp.floor(turn)
    return jnp.where(turn < 0.5, turn, turn - 0.5), jnp.where(turn < 0.5, 1.0, -1.0)


def _ratio(distance: Array, speed: Array) -> Array:
    """Their ratio, which is _NEVER at no speed."""
    return jnp.where(speed > 0, distance * safe.reciprocal(speed), _NEVER)
