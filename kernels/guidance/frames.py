"""The frames, other than RTN, in which a phase may state its goal and do its guidance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.guidance.base import Reference
from mcdisp.kernels.module import Module, static
from mcdisp.kernels.orbits.celestial import CelestialFrame, RotatingAxes
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.rotation.state import AttitudeState, PortFrame

PORT = "port"


class Partner(NamedTuple):
    """What places those frames at one instant. A part that none of them needs may be None."""

    time: Array | None  # s
    frame: RtnFrame | None
    attitude: AttitudeState | None  # in RTN


class PortAxes(NamedTuple):
    """The port's frame at one instant. It has the methods of `RotatingAxes`."""

    port: PortFrame
    target: AttitudeState

    def to_rtn(self, state_port: Array) -> Array:
        return self.port.to_rtn(state_port, self.target)

    def from_rtn(self, state_rtn: Array) -> Array:
        return self.port.from_rtn(state_rtn, self.target)

    def vector_rtn(self, vector_port: Array) -> Array:
        return self.port.vector_rtn(vector_port, self.target)

    def carrying_rtn(self, state_rtn: Array) -> Array:
        return self.port.carrying_rtn(state_rtn, self.target)


Axes = PortAxes | RotatingAxes


class Frames(Module):
    """Those that a vehicle's phases use."""

    names: tuple[str, ...] = static(default=())
    frames: tuple[PortFrame | CelestialFrame, ...] = ()
    forces: Forces | None = None  # on the partner; None if no frame is celestial

    def axes(self, name: str, partner: Partner, accelerating: bool = False) -> Axes:
        """One of them at an instant. `carrying_rtn` needs `accelerating`."""
        own, (time, frame, attitude) = self.frames[self.names.index(name)], partner
        if isinstance(own, PortFrame):
            assert attitude is not None
            return PortAxes(own, attitude)
        assert time is not None and frame is not None and self.forces is not None
        if not accelerating:
            return own.at(frame, time)
        state_eci = frame.target_eci
        acceleration_eci = self.forces.acceleration(state_eci[:3], state_eci[3:], time)
        jerk_eci = self.forces.jerk(state_eci, acceleration_eci, time)
        return own.accelerating(frame, time, acceleration_eci, jerk_eci)

    def coasted(self, partner: Partner, dt: Array) -> Partner:
        """With its time and its frame `dt` s later, if any of these needs them."""
        if self.forces is None:
            return partner
        assert partner.time is not None and partner.frame is not None
        frame = coasted(self.forces, partner.frame, partner.time, dt)
        return partner._replace(time=partner.time + dt, frame=frame)


def coasted(forces: Forces, frame: RtnFrame, time: Array, dt: Array, steps: int = 1) -> RtnFrame:
    """The frame, `dt` s after `time`, of a vehicle that does not thrust; in so many RK4 steps."""

    def advance(k: Array | int, state_eci: Array) -> Array:
        return forces.advance(state_eci, dt / steps, time=time + k * dt / steps)

    start = frame.target_eci
    end = advance(0, start) if steps == 1 else jax.lax.fori_loop(0, steps, advance, start)
    return forces.frame(end, time + dt)


def reference_in_rtn(reference: Reference, axes: Axes) -> Reference:
    """A reference that was worked out in other axes."""
    assert reference.state_rtn is not None
    state_rtn = axes.to_rtn(jnp.asarray(reference.state_rtn))
    acceleration_rtn, impulse_rtn = axes.carrying_rtn(state_rtn), None
    if reference.acceleration_rtn is not None:
        acceleration_rtn += axes.vector_rtn(reference.acceleration_rtn)
    if reference.impulse_rtn is not None:
        impulse_rtn = axes.vector_rtn(reference.impulse_rtn)
    return reference._replace(
        state_rtn=state_rtn, acceleration_rtn=acceleration_rtn, impulse_rtn=impulse_rtn
    )
