"""What a scenario's attitudes add to the world, the software and the records."""

from typing import NamedTuple

from mcdisp.kernels.attitude_navigation import AttitudeNavigation, FilteredAttitudes
from mcdisp.kernels.bodies.base import Body
from mcdisp.kernels.bodies.rigid import RigidBody
from mcdisp.kernels.bodies.target import Target
from mcdisp.kernels.module import Tree
from mcdisp.kernels.pointing.base import Pointer
from mcdisp.kernels.pointing.dynamic import TorquePointing
from mcdisp.kernels.rotation.log import AttitudeLog
from mcdisp.kernels.sensors.base import Sensor
from mcdisp.scenario.build import Build
from mcdisp.scenario.kinds.attitude.navigation import by_kind
from mcdisp.scenario.tables.ports import docking_geometry, has_port


def body_and_pointing(build: Build) -> tuple[Body, Pointer]:
    """The chaser's body, and the software that steers a body of that kind."""
    settings, true, control = build.settings, build.true, build.settings.attitude_control
    if true.pointing is not None:
        driver = settings.actuator.build(build.nominal())
        return true.pointing.build(build).parts(driver)
    if (dynamics := true.chaser.rigid(true)) is None:
        return Body(), Pointer()
    body = RigidBody(dynamics, true.chaser.initial_attitude(build.true_orbit))
    return body, TorquePointing(None if control is None else control.build(settings))


def target(build: Build) -> Target | None:
    """The kernel, if either vehicle rotates."""
    true, orbit = build.true, build.true_orbit
    if not true.rotates:
        return None
    rotation = true.target.attitude_dynamics(true) if true.target.rotates else None
    return Target(orbit, true.target.initial_attitude(orbit), rotation)


class Estimation(NamedTuple):
    """Attitude determination."""

    sensors: dict[str, Sensor]  # by noise source, in the order that the filter takes them
    navigation: AttitudeNavigation
    first_estimate: Tree

    @classmethod
    def of(cls, build: Build) -> "Estimation":
        """Without a filter, only sensors that external software reads are flown."""
        true, spec = build.true, build.settings.attitude_navigation
        if spec is None:
            read = () if true.software is None else true.software.inputs
            specs = {f"attitude_sensors.{k}": v for k, v in true.attitude_sensors.items()}
            flown = {source: each.build(build) for source, each in specs.items() if source in read}
            return cls(flown, AttitudeNavigation(), None)
        gyros, trackers, pose_sensors = by_kind(true)
        sensors = {f"attitude_sensors.{k}": v.build(build) for k, v in (gyros | trackers).items()}
        sensors |= {
            f"sensors.{k}.attitude": v.attitude_half(build) for k, v in pose_sensors.items()
        }
        mekf = spec.build(build)
        return cls(sensors, FilteredAttitudes(mekf.replace(start=None)), mekf.start)


def attitude_log(build: Build) -> AttitudeLog:
    """The kernel."""
    true, control = build.true, build.settings.attitude_control
    return AttitudeLog(
        (true.chaser.inertia is not None, true.target.rotates),
        None if control is None else control.build(true),
        docking_geometry(true) if true.rotates and has_port(true) else None,
    )
