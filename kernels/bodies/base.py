"""The role of the chaser's body: how its true attitude follows from commands and torques."""

from jax import Array

from mcdisp.kernels.actuators.base import Firing
from mcdisp.kernels.attitude import Attitude
from mcdisp.kernels.bodies.target import TargetState
from mcdisp.kernels.interface import Command
from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.rotation.state import AttitudeState, AttitudeStates
from mcdisp.kernels.sensors.base import Scene
from mcdisp.kernels.timeline import Streams, Tick


class Body(Module):
    """This base class is a point mass, whose axes stay on RTN's."""

    @property
    def noise_sources(self) -> tuple[str, ...]:
        """The names of the streams that it draws from."""
        return ()

    def init(self) -> Tree:
        """Its state at t = 0."""
        return None

    def thrust_attitude(
        self, state: Tree, tick: Tick, target: Tree, command: Command, noise: Streams
    ) -> Attitude | None:
        """The attitude in which the actuator fires in this step."""
        return None

    def step(
        self, state: Tree, tick: Tick, target: Tree, state_rtn: Array, firing: Firing
    ) -> tuple[Tree, Firing]:
        """Rotate through a step, and resolve in RTN any thrust that is fixed in the body."""
        return state, firing

    def inertial(self, state: Tree, target: TargetState) -> AttitudeState:
        """Its attitude and rate relative to the inertial frame."""
        return target.rtn

    def scene(
        self, scene: Scene, states: tuple[Tree, Tree], true: Tree, believed: AttitudeStates | None
    ) -> Scene:
        """A scene as its sensors have it at the end of a step, given its states at both ends."""
        return scene
