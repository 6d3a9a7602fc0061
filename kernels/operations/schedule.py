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
    is_secret: Array  # whether any burn that is under way is not to be broadcast
    free: Array  # s: when all that have been commanded are over


class BurnSequencer(Module):
    """Lists a step's unplanned burns, and says what is broadcast."""

    schedule: BurnSchedule
    copying: tuple[int, ...] = static()  # the phases that copy the partner's burns
    broadcasts: bool = static()  # whether all thrust but the schedule's is told
    spacing: float = static()  # s, of the regular grid

    def init(self) -> Progress:
        """The state at t = 0."""
        return Progress(jnp.zeros(len(self.schedule.is_told)), jnp.array(False), jnp.zeros(()))

    def observe(self, state: Progress, telemetry: Telemetry) -> Progress:
        """Take in the end of a step."""
        return state if telemetry.burn is None else state._replace(free=telemetry.burn.free)

    def command(
        self, state: Progress, tick: Tick, guided_rtn: Array | None, partner: Broadcast | None
    ) -> tuple[Progress, Unplanned]:
        """Those of a step, given guidance's (3,) and what the partner has told of this step."""
        plan, end = self.schedule, tick.time + tick.dt
        # A burn at the end of a step belongs to the next, and so to a phase that starts with it.
        latest = end + 2 * SNAP * self.spacing * jnp.where(tick.dt > 0, -1.0, 1.0)
        passed = jnp.floor((latest - plan.first) / plan.every) + 1
        fired = jnp.clip(passed, state.fired, plan.count)
        due, none = fired - state.fired, jnp.zeros(3)
        guided_rtn, copy_own, early = none if guided_rtn is None else guided_rtn, none, 0.0
        if self.copying and partner is not None:
            copy_own = jnp.where(tick.is_among(self.copying), partner.burn_own, 0.0)
            early = jnp.where((copy_own != 0).any(), partner.early, 0.0)  # type: ignore[assignment]
        burns = Unplanned(
            jnp.append(due, ((guided_rtn != 0) | (copy_own != 0)).any()),
            jnp.pad(guided_rtn[None], ((len(due), 0), (0, 0))),
            jnp.vstack([due[:, None] * plan.delta_v_own, copy_own]),
            jnp.append(jnp.where(due > 0, end - plan.first - (fired - 1) * plan.every, 0.0), early),
            jnp.array([*plan.engines, -1], jnp.int32),
        )
        is_secret = (burns.due * ~self._is_told).any() | ((tick.burn >= 0) & (not self.broadcasts))
        is_secret |= state.is_secret & (tick.time < state.free)
        return state._replace(fired=fired, is_secret=is_secret), burns

    def broadcast(
        self, state: Progress, tick: Tick, command: Command, telemetry: Telemetry, axes: Array
    ) -> Broadcast:
        """Of a step. `axes` (3, 3) turns the vehicle's own RTN into its partner's."""
        burns, thrust = command.unplanned, _turned(telemetry.believed, axes.T)
        assert burns is not None
        is_told, each_own = self._is_told, burns.impulse_own + burns.impulse_rtn @ axes
        if thrust.impulse_rtn is not None and telemetry.left is None:  # else it is yet to come
            each_own *= (thrust.impulse_rtn != 0).any() | (burns.due.sum() > 1)
        sizes = jax.lax.stop_gradient(is_told * abs(each_own).sum(axis=1))
        told_own, early = is_told @ each_own, sizes @ burns.early * safe.reciprocal(sizes.sum())
        if self.broadcasts and (planned := command.thrust.impulse_rtn) is not None:
            is_own = command.in_own_axes is not None and command.in_own_axes
            is_lit = telemetry.left is not None or (thrust.impulse_rtn != 0).any()  # type: ignore[union-attr]
            told_own += ((tick.burn >= 0) & is_lit) * jnp.where(is_own, planned, planned @ axes)
        if thrust.impulse_rtn is None:
            return Broadcast(jax.tree.map(lambda x: self.broadcasts * x, thrust), told_own, early)
        if telemetry.left is not None:  # a burn that takes time is told whole, or not at all
            is_burning = (telemetry.left > 0) | burns.due.any()
            is_heard = jnp.where(is_burning, ~state.is_secret, self.broadcasts)
            return Broadcast(jax.tree.map(lambda x: is_heard * x, thrust), told_own, early)
        # It is all that is believed less the secret burns, or else the told ones alone.
        signs = is_told - 1.0 * self.broadcasts
        held = jax.vmap(as_held, (0, 0, None))(signs[:, None] * each_own, burns.early, tick.dt)
        told = Thrust(
            self.broadcasts * thrust.acceleration_rtn + held[0].sum(axis=0),
            self.broadcasts * thrust.impulse_rtn + jnp.asarray(held[1]).sum(axis=0),
        )
        if (covariance := thrust.impulse_covariance) is not None:
            told = told._replace(impulse_covariance=(told_own != 0).any() * covariance)
        return Broadcast(told, told_own, early)

    @property
    def _is_told(self) -> np.ndarray:
        """For each row of `Unplanned`."""
        return np.array([*self.schedule.is_told, self.broadcasts], bool)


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
