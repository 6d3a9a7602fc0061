"""Checks across the tables that concern attitude."""

from collections.abc import Iterator

from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.tables.mount import mounts
from mcdisp.scenario.tables.ports import has_port


def check_rotation(settings: Context) -> Iterator[Problem]:
    """Keys of one table that another makes unused or wrong."""
    chaser, target = settings.chaser, settings.target
    for path in sorted(settings.varied_paths()):
        owner, _, key = path.rpartition(".")
        if key == "quaternion" and owner.endswith(("attitude", "goal")):
            is_start = owner in ("chaser.attitude", "target.attitude")
            whole = owner if is_start else f"{owner}.rotation"
            message = f'its four numbers cannot vary; name the rotation "{whole}" instead'
            yield Problem(path, message)
    if chaser.inertia is not None and settings.pointing is not None:
        yield Problem("pointing", "with chaser.inertia attitude is dynamic; use [attitude_control]")
    if chaser.inertia is None:
        for key in ("attitude_control", "attitude_sensors", "attitude_navigation"):
            if getattr(settings, key):
                yield Problem(key, "this needs chaser.inertia")
    lacks = {}
    bodies = (
        body for view in settings.whole.views().values() for body in (view.chaser, view.target)
    )
    if settings.environment.gravity_gradient and all(body.inertia is None for body in bodies):
        lacks["environment.gravity_gradient"] = "a vehicle's inertia"
    placed = chaser.port is not None or mounts(settings) or settings.actuator.thruster_names()
    if chaser.centre_of_mass is not None and not placed:
        lacks["chaser.centre_of_mass"] = "thrusters, a port or a mounted sensor"
    marked = any(mount.marker is not None for mount in mounts(settings))
    marked |= has_port(settings) and settings.rotates
    if target.centre_of_mass is not None and not marked:
        lacks["target.centre_of_mass"] = "a marker, or a port on a vehicle that rotates"
    if has_port(settings) and settings.safety.port.up is not None and not settings.rotates:
        lacks["safety.port.up"] = "a vehicle that rotates"
    read = () if settings.software is None else settings.software.inputs
    unread = any(f"attitude_sensors.{name}" not in read for name in settings.attitude_sensors)
    if unread and settings.attitude_navigation is None:
        lacks["attitude_sensors"] = "[attitude_navigation]"
    for key, lack in lacks.items():
        yield Problem(key, f"this has no effect without {lack}", warning=True)
