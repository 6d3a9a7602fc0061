"""Burns that have no step of their own: scheduled ones, guidance's, and copies of the partner's."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.actuators.base import Telemetry, Thrust
from mcdisp.kernels.interface import Broadcast, Command, Unplanned
from mcdisp.kernels.module import Module, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.timeline import SNAP, Tick


class BurnSchedule(Module):
    """Entry k burns at `first[k] + j * every[k]`, for j from 0 to `count[k] - 1`."""

    first: Array  # (entries,) s
    every: Array  # (entries,) s
    count: Array  # (entries,)
    delta_v_own: Array  # (entries, 3) m/s, in the vehicle's own RTN axes
    is_told: tuple[bool, ...] = static()  # whether each is broadcast
    engines: tuple[int, ...] = static()  # negative for the phase's


class Progress(NamedTuple):
    """Of the schedule."""

    fired: Array  # (entries,)
    is_secret: Array  # whether the latest burn is not to be broadcast


class BurnSequencer(Module):
    """Gathers a step's unplanned burns into one, at their mean time, and says what is broadcast."""

    schedule: BurnSchedule
    copying: tuple[int, ...] = static()  # the phases that copy the partner's burns
    broadcasts: bool = static()  # whether all thrust but the schedule's is told
    spacing: float = static()  # s, of the regular grid

    def init(self) -> Progress:
        """The state at t = 0."""
        return Progress(jnp.zeros(len(self.schedule.is_told)), jnp.array(False))

    def command(
        self, state: Progress, tick: Tick, guided_rtn: Array | None, partner: Broadcast | None
    ) -> tuple[Progress, Unplanned]:
        """The burn of a step, given guidance's (3,) and what the partner has told of this step."""
        plan, end = self.schedule, tick.time + tick.dt
        passed = jnp.floor((end + 2 * SNAP * self.spacing - plan.first) / plan.every) + 1
        fired = jnp.clip(passed, 0.0, plan.count)
        due = fired - state.fired
        impulse_own = due @ plan.delta_v_own
        sizes = due * jax.lax.stop_gradient(abs(plan.delta_v_own).sum(axis=1))
        weight, moment = sizes.sum(), sizes @ (end - plan.first - (fired - 1) * plan.every)
        if self.copying and partner is not None:
            copy_own = jnp.where(tick.is_among(self.copying), partner.burn_own, 0.0)
            size = jax.lax.stop_gradient(abs(copy_own).sum())
            impulse_own, weight = impulse_own + copy_own, weight + size
            moment += size * partner.early
        engine = jnp.int32(-1)
        for k, own in enumerate(plan.engines):
            engine = jnp.where(due[k] > 0, jnp.int32(own), engine) if own >= 0 else engine
        impulse_rtn = jnp.zeros(3) if guided_rtn is None else guided_rtn
        burn = Unplanned(impulse_rtn, impulse_own, moment * safe.reciprocal(weight), due, engine)
        has_burn = (tick.burn >= 0) | (weight > 0) | (impulse_rtn != 0).any()
        is_secret = jnp.where(has_burn, self._scheduled(due, False).any(), state.is_secret)
        return Progress(fired, is_secret), burn

    def broadcast(
        self, state: Progress, tick: Tick, command: Command, telemetry: Telemetry, axes: Array
    ) -> Broadcast:
        """Of a step. `axes` (3, 3) turns the vehicle's own RTN into its partner's."""
        burn, believed = command.unplanned, telemetry.believed
        assert burn is not None
        planned_own = jnp.zeros(3)
        if command.thrust.impulse_rtn is not None:
            planned_own = jnp.where(tick.burn >= 0, command.thrust.impulse_rtn, 0.0)
            is_own = command.in_own_axes is not None and command.in_own_axes
            planned_own = jnp.where(is_own, planned_own, planned_own @ axes)
        told_own = self._scheduled(burn.scheduled, True)
        secret_own = self._scheduled(burn.scheduled, False)
        if self.broadcasts:
            told_own = planned_own + burn.impulse_rtn @ axes + burn.impulse_own - secret_own
        thrust = _turned(believed, axes.T)
        if telemetry.left is not None:  # a burn that takes time is told whole, or not at all
            is_burning = telemetry.left > 0
            is_scheduled = jnp.asarray(state.fired > 0).any() & is_burning
            is_told = (self.broadcasts | is_scheduled) & ~(state.is_secret & is_burning)
            return Broadcast(jax.tree.map(lambda x: is_told * x, thrust), told_own, burn.early)
        if thrust.impulse_rtn is None:
            return Broadcast(
                jax.tree.map(lambda x: self.broadcasts * x, thrust), told_own, burn.early
            )
        is_fired = (thrust.impulse_rtn != 0).any()
        told_own, secret_own = is_fired * told_own, is_fired * secret_own
        told = as_held(-secret_own if self.broadcasts else told_own, burn.early, tick.dt)
        covariance = thrust.impulse_covariance
        if self.broadcasts:
            told = Thrust(thrust.acceleration_rtn + told[0], _total(thrust.impulse_rtn, told[1]))
        if covariance is not None:
            told = told._replace(impulse_covariance=(told_own != 0).any() * covariance)
        return Broadcast(told, told_own, burn.early)

    def _scheduled(self, due: Array, told: bool) -> Array:
        """(3,) m/s: the sum of those of some burns that are told, or of those that are not."""
        return (due * (np.array(self.schedule.is_told, bool) == told)) @ self.schedule.delta_v_own


def as_held(impulse: Array, early: Array, dt: Array) -> Thrust:
    """An impulse (3,) `early` s before a step's end, as filters take thrust.

    An acceleration 2 dv early / dt^2 through the step moves the vehicle as far, and an impulse at
    its end gives the rest of dv.
    """
    share = 2 * early * safe.reciprocal(dt)
    return Thrust(share * safe.reciprocal(dt) * impulse, (1 - share) * impulse)


def relative(own: Thrust, partner: Thrust | None) -> Thrust:
    """The believed thrust of a vehicle less its partner's, whose errors are independent."""
    if partner is None:
        return own
    impulses = (own.impulse_rtn, jax.tree.map(jnp.negative, partner.impulse_rtn))
    covariances = (own.impulse_covariance, partner.impulse_covariance)
    return own._replace(
        acceleration_rtn=own.acceleration_rtn - partner.acceleration_rtn,
        impulse_rtn=_total(*impulses),
        impulse_covariance=_total(*covariances),
    )


def _total(first: Array | None, second: Array | None) -> Array | None:
    return second if first is None else first if second is None else first + second


def _turned(thrust: Thrust, dcm: Array) -> Thrust:
    impulse, covariance = thrust.impulse_rtn, thrust.impulse_covariance
    return Thrust(
        dcm @ thrust.acceleration_rtn,
        None if impulse is None else dcm @ impulse,
        None if covariance is None else dcm @ covariance @ dcm.T,
    )
