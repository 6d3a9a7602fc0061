"""A vehicle's actuators, each wrapped in its need of sunlight, its faults and its tank."""

from mcdisp.kernels.actuators.base import Effector
from mcdisp.kernels.actuators.shadow import SolarPowered
from mcdisp.kernels.actuators.tank import Tank
from mcdisp.kernels.operations.engines import Engine, Engines, supplied
from mcdisp.kernels.operations.faults import Fault
from mcdisp.scenario.build import Build
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.kinds.actuators import assignment
from mcdisp.scenario.settings import Settings


def actuator(build: Build, true: Settings, faults: tuple[Fault, ...]) -> Effector:
    """The kernel, from the true scenario and the faults that strike it."""
    if true.actuators:
        return _engines(build, faults)
    kernel, tank = _powered(build), None
    speed, chaser = true.actuator.propulsion(true).exhaust_speed, true.chaser
    if speed is not None:
        tank = Tank.of(chaser.mass, chaser.dry_mass, speed)
        tank = tank.limited(true.actuator.tank_load(), chaser.mass, chaser.mass, speed)
    return supplied(kernel, faults, tank, build.frame_rate)


def _powered(build: Build) -> Effector:
    spec = build.true.actuator
    kernel = spec.build(build)
    if not spec.is_solar_powered():
        return kernel
    body = build.true_orbit.body
    loses = build.settings.demand().burns and spec.burn_engine(build.true) is None
    return SolarPowered(kernel, build.sun_eci(), build.ephemeris(), body.mu, body.radius, loses)


def _engines(build: Build, faults: tuple[Fault, ...]) -> Engines:
    settings, chaser, names = build.settings, build.true.chaser, list(build.settings.actuators)

    def engine(name: str) -> Engine:
        own = build.with_engine(name)
        spec = own.true.actuator
        return Engine(
            _powered(own),
            tuple(fault for fault in faults if fault.engine in (None, name)),
            spec.propulsion(own.true).exhaust_speed,
            own.settings.actuator.propulsion(own.settings).exhaust_speed,
            spec.tank_load(),
            identifier(name, names),
            spec.is_pulsed,
        )

    phases = (*settings.all_phases(), None)
    return Engines(
        tuple(map(engine, names)),
        chaser.mass,
        chaser.dry_mass,
        settings.actuator.propulsion(settings).exhaust_speed,
        build.frame_rate,
        tuple(names.index(assignment.for_thrust(phase, settings)) for phase in phases),
        tuple(names.index(assignment.for_burns(phase, settings)) for phase in phases),
    )
