"""The target's true attitude, and the RTN frame to which attitudes are referred."""

from typing import NamedTuple

from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.interface import OrbitFrame
from mcdisp.kernels.module import Module
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.rotation.dynamics import AttitudeDynamics, OrbitArc
from mcdisp.kernels.rotation.state import AttitudeState
from mcdisp.kernels.timeline import Tick


class TargetState(NamedTuple):
    """Attitudes are relative to the inertial frame."""

    frame: RtnFrame
    rtn: AttitudeState
    attitude: AttitudeState

    @property
    def orbit(self) -> OrbitFrame:
        """As the flight software is told it."""
        return OrbitFrame(self.frame.target_eci, self.rtn)


class Target(Module):
    """It is in the loop only if either vehicle rotates."""

    orbit: ReferenceOrbit  # true
    start: AttitudeState
    rotation: AttitudeDynamics | None  # None keeps its axes on RTN's

    def init(self) -> TargetState:
        """The state at t = 0."""
        frame = self.orbit.target_forces.frame(self.orbit.target_eci)
        return TargetState(frame, AttitudeState.of_frame(frame), self.start)

    def step(self, state: TargetState, tick: Tick, frame: RtnFrame | None) -> TargetState:
        """To the end of a step. `frame` is the truth's there; a linear truth has none."""
        if frame is None:
            forces = self.orbit.target_forces
            target_eci = forces.advance(state.frame.target_eci, tick.dt, time=tick.time)
            frame = forces.frame(target_eci, tick.time + tick.dt)
        rtn = AttitudeState.of_frame(frame)
        if self.rotation is None:
            return TargetState(frame, rtn, rtn)
        arc = OrbitArc(tick.dt, state.frame.target_eci, (state.rtn, rtn))
        return TargetState(frame, rtn, self.rotation.coast(state.attitude, arc))
