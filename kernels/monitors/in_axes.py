"""Zones that are fixed in celestial axes."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Tree
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.orbits.celestial import CelestialFrame
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.timeline import Tick


class InAxes(Monitor):
    """Presents the true path to other monitors in these axes, in place of RTN."""

    monitors: tuple[Monitor, ...]
    frame: CelestialFrame
    start: RtnFrame  # the partner's, at t = 0

    def init(self, state_rtn: Array) -> Tree:
        state_axes = self.frame.at(self.start, 0.0).from_rtn(state_rtn)
        return tuple(monitor.init(state_axes) for monitor in self.monitors)

    def step(self, state: Tree, tick: Tick, view: StepView) -> Tree:
        assert view.frames is not None
        first, last = map(self.frame.at, view.frames, (tick.time, tick.time + tick.dt))
        thrust, partner = view.firing.delivered, view.partner
        if thrust.impulse_rtn is not None:
            thrust = thrust._replace(impulse_rtn=thrust.impulse_rtn @ last.dcm_rtn_axes)
        if partner is not None:  # its burn turns RTN but not these axes, so no position jumps
            jump_axes = jnp.pad(partner.jump_rtn[3:] @ last.dcm_rtn_axes, (3, 0))
            partner = partner._replace(jump_rtn=jump_axes)
        view = view._replace(
            before_rtn=first.from_rtn(view.before_rtn),
            after_rtn=last.from_rtn(view.after_rtn),
            firing=view.firing._replace(delivered=thrust),
            partner=partner,
        )
        pairs = zip(self.monitors, state, strict=True)
        return tuple(monitor.step(own, tick, view) for monitor, own in pairs)

    def metrics(self, state: Tree) -> dict[str, Array]:
        pairs = zip(self.monitors, state, strict=True)
        return {k: v for monitor, own in pairs for k, v in monitor.metrics(own).items()}
