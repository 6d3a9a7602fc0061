"""A vehicle's actuator, wrapped in its faults and its tank."""

from mcdisp.kernels.actuators.base import Effector
from mcdisp.kernels.actuators.tank import Fuelled, Tank
from mcdisp.kernels.operations.faults import Fault
from mcdisp.kernels.operations.interruptions import Interrupted
from mcdisp.scenario.build import Build
from mcdisp.scenario.settings import Settings


def actuator(build: Build, true: Settings, faults: tuple[Fault, ...]) -> Effector:
    """The kernel, from the true scenario and the faults that strike it."""
    actuator: Effector = true.actuator.build(build)
    speed, chaser = true.actuator.propulsion(true).exhaust_speed, true.chaser
    tank = None if speed is None else Tank.of(chaser.mass, chaser.dry_mass, speed)
    emptying = tank if tank is not None and tank.stated else None
    if faults or emptying is not None:
        actuator = Interrupted(actuator, faults, emptying, build.frame_rate)
    return actuator if tank is None else Fuelled(actuator, tank)
