"""What passes from a vehicle to those that fly about it, within a step."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Thrust
from mcdisp.kernels.closed_loop import Loop, Moved
from mcdisp.kernels.dynamics.inertial import InertialTruth
from mcdisp.kernels.interface import Broadcast
from mcdisp.kernels.module import Module, static
from mcdisp.kernels.monitors.base import PartnerStep
from mcdisp.kernels.monitors.between import roughness
from mcdisp.kernels.orbits.frames import dcm_rtn_eci


class Track(NamedTuple):
    """A vehicle's true motion in a step. States (6,) are as in `Truth.absolute`."""

    start: Array
    end: Array
    impulse: Array  # (3,) m/s, in the same axes: what it was given at the end
    forced: Array | None  # see `Truth.forced`
    roughness: Array  # m: see `PartnerStep`
    middle: Array | None  # NaN in a step that lacks it; None if all do
    partner: tuple[
        Array, Array, Array | None
    ]  # its partner's start, end and middle, had that coasted

    def of_partner(self) -> "Track":
        """That of a partner which coasts."""
        start, end, middle = self.partner
        return jax.tree.map(jnp.zeros_like, self)._replace(start=start, end=end, middle=middle)


class Relay(Module):
    """One vehicle's part in that exchange."""

    is_pulsed: bool = static()  # whether its thrust may come in a part of a step

    def track(self, loop: Loop, moved: Moved, partner: Track | None) -> Track:
        """Of a step that was flown about a coasting partner."""
        truth, tick, (firing, waypoint, *_) = loop.world.truth, moved.tick, moved.motion
        before, after, end = moved.before.world.truth, moved.world.truth, tick.time + tick.dt
        impulse = firing.delivered.impulse_rtn
        impulse, middle = jnp.zeros(3) if impulse is None else impulse, None
        first = last = coasted = None
        ends = jnp.zeros(6), jnp.zeros(6)
        if isinstance(truth, InertialTruth):
            ends = truth.inertial(before, tick.time)[0], truth.inertial(after, end)[0]
            if firing.delivered.impulse_rtn is not None:
                impulse = impulse @ dcm_rtn_eci(ends[1])
        elif partner is not None and partner.forced is not None:
            first, last = partner.start, partner.end - partner.forced
        if waypoint is not None:
            assert isinstance(truth, InertialTruth)  # only such a truth is flown in sub-steps
            coasted, middle = truth.inertial(waypoint.truth, tick.time + tick.dt / 2)
            middle = jnp.where(waypoint.elapsed > 0, middle, jnp.nan)
        return Track(
            truth.absolute(before, tick.time, first),
            truth.absolute(after, end, last),
            impulse,
            truth.forced(before, tick, after),
            jnp.asarray(roughness(firing, tick.dt, loop.timeline.step, self.is_pulsed), float),
            middle,
            (*ends, coasted),
        )

    def broadcast(self, loop: Loop, moved: Moved) -> Broadcast:
        """What its software tells of that step. Every vehicle's has the same form."""
        tick, software, truth = moved.tick, loop.software, loop.world.truth
        assert software.burns is not None and moved.software.burns is not None
        axes = jnp.eye(3)
        if isinstance(truth, InertialTruth):
            partner, own = map(dcm_rtn_eci, truth.inertial(moved.world.truth, tick.time + tick.dt))
            axes = partner @ own.T
        telemetry = moved.motion.firing.telemetry(tick.dt)
        told = software.burns.broadcast(moved.software.burns, tick, moved.command, telemetry, axes)
        acceleration, impulse, covariance = told.thrust[:3]
        impulse = jnp.zeros(3) if impulse is None else impulse
        covariance = jnp.zeros((3, 3)) if covariance is None else covariance
        return told._replace(thrust=Thrust(acceleration, impulse, covariance))

    def about(self, loop: Loop, moved: Moved, partner: Track) -> Moved:
        """The same step, relative to where the partner truly went."""
        world, tick, motion = loop.world, moved.tick, moved.motion
        truth, end, start_eci = world.truth, tick.time + tick.dt, None
        own, state_rtn = truth.about(moved.world.truth, end, partner.end, partner.forced)
        jump = jnp.pad(partner.impulse, (3, 0))
        jump_rtn, middle = -jump, motion.middle
        if isinstance(truth, InertialTruth):
            # A burn turns the frame as well, so the relative position jumps too.
            plain = truth.gravity.frame
            chaser_eci, start_eci = truth.inertial(own, end)[1], partner.start
            with_it, without = (
                plain(x).relative(chaser_eci) for x in (partner.end, partner.end - jump)
            )
            # The two may be rounded differently, and monitors ask whether there is a jump at all.
            jump_rtn = jnp.where((partner.impulse != 0).any(), with_it - without, 0.0)
        if middle is not None and partner.middle is not None:
            halfway, is_known = tick.time + tick.dt / 2, ~jnp.isnan(partner.middle[0])
            partner_eci = jnp.where(is_known, partner.middle, partner.end)
            middle_rtn = truth.about(middle.truth, halfway, partner_eci, partner.forced)[1]
            elapsed = jnp.where(is_known, middle.elapsed, -1.0)
            middle = middle._replace(elapsed=elapsed, state_rtn=middle_rtn)
        target = world.turned_target(moved.before.world, own, tick)
        return moved._replace(
            world=moved.world._replace(state_rtn=state_rtn, truth=own, target=target),
            motion=motion._replace(
                middle=middle,
                scene=motion.scene._replace(state_rtn=state_rtn),
                partner=PartnerStep(start_eci, jump_rtn, partner.roughness),
            ),
        )
