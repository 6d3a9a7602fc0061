"""What a scenario in which a vehicle turns adds to the loop."""

from mcdisp.kernels.rotation.role import Rotation
from mcdisp.kernels.sensors.base import Sensor
from mcdisp.scenario.build import Build
from mcdisp.scenario.kinds.attitude.navigation import by_kind
from mcdisp.scenario.tables.ports import has_port, mating


def rotation(build: Build) -> Rotation:
    """The kernel."""
    settings, true, orbit = build.settings, build.true, build.true_orbit
    control, navigation = settings.attitude_control, settings.attitude_navigation
    sensors = dict[str, Sensor]()
    if navigation is not None:
        gyros, trackers, poses = by_kind(true)
        sensors |= {f"attitude_sensors.{k}": v.build(build) for k, v in (gyros | trackers).items()}
        sensors |= {f"sensors.{k}.attitude": v.attitude_half(build) for k, v in poses.items()}
    return Rotation(
        orbit,
        (true.chaser.start_pose(orbit), true.target.start_pose(orbit)),
        true.chaser.rigid(true),
        true.target.turning(true) if true.target.turns else None,
        None if control is None else control.build(settings),
        tuple(sensors.values()),
        None if navigation is None else navigation.build(build),
        mating(true) if has_port(true) else None,
        tuple(sensors),
        None if control is None else control.build(true),
    )
