"""Pointing a rigid body, by torque."""

from jax import Array

from mcdisp.kernels.interface import Command
from mcdisp.kernels.module import Tree
from mcdisp.kernels.pointing.base import Pointer
from mcdisp.kernels.rotation.controller import AttitudeController
from mcdisp.kernels.rotation.state import AttitudeStates
from mcdisp.kernels.timeline import Tick


class TorquePointing(Pointer):
    """Thrust is resolved in the attitude that is predicted for the middle of the step."""

    controller: AttitudeController | None  # None leaves the chaser to rotate freely

    def command(
        self,
        state: Tree,
        tick: Tick,
        command: Command,
        estimate_rtn: Array,
        believed: AttitudeStates | None,
    ) -> tuple[Tree, Command]:
        assert believed is not None
        thrust = command.thrust
        if self.controller is not None:
            torque_body = self.controller.torque(tick.phase, believed, estimate_rtn)
            thrust = thrust._replace(torque_body=torque_body)
        dcm_body_rtn = believed.chaser.dcm_after(tick.dt / 2)
        return state, command._replace(thrust=thrust, dcm_body_rtn=dcm_body_rtn)
