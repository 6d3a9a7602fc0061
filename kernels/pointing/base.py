"""The role of pointing: the flight software that decides where the chaser's body faces."""

from jax import Array

from mcdisp.kernels.interface import Command
from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.rotation.state import AttitudeStates
from mcdisp.kernels.sensors.base import Reading
from mcdisp.kernels.timeline import Tick


class Pointer(Module):
    """This base class leaves attitude out."""

    def init(self, estimate_rtn: Array) -> Tree:
        """Its state at t = 0."""
        return None

    def command(
        self,
        state: Tree,
        tick: Tick,
        command: Command,
        estimate_rtn: Array,
        believed: AttitudeStates | None,
    ) -> tuple[Tree, Command]:
        """Complete a command of thrust with an attitude, and with a torque if one is needed."""
        return state, command

    def observe(self, state: Tree, readings: tuple[Reading, ...], estimate_rtn: Array) -> Tree:
        """Take in the readings at the end of a step, and the estimate that followed."""
        return state

    def metrics(self, state: Tree) -> dict[str, Array]:
        """Its own per-run metrics at the end of a run."""
        return {}
