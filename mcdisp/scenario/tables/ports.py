"""The two docking ports, where they rotate with their vehicles."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.environment.centre import table_times
from mcdisp.kernels.bodies.target import Target, TargetState
from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.monitors.docking import Docking
from mcdisp.kernels.monitors.rotating_docking import PortError, RotatingDocking
from mcdisp.kernels.rotation.state import AttitudeState, DockingGeometry, PortFrame
from mcdisp.kernels.timeline import Tick
from mcdisp.scenario.context import Context
from mcdisp.scenario.metric import Error, Metric
from mcdisp.scenario.tables.accuracy import error_at_port
from mcdisp.scenario.tables.ranges import path_error

PORTS = ("safety.port", "chaser.port")
_PLANNING_STEP = 1.0  # s


def has_port(settings: Context) -> bool:
    """Whether the target has one."""
    return settings.safety is not None and settings.safety.port is not None


def docking_geometry(settings: Context) -> DockingGeometry:
    """Both ports. The chaser's defaults to its centre of mass, mated with parallel body axes."""
    port, own = settings.safety.port, settings.chaser.port
    target = (settings.target.arm(port.position), DockingGeometry.axes(port.axis, port.up))
    if own is None:
        arm, axis, up = jnp.zeros(3), -jnp.asarray(port.axis), port.up
    else:
        arm, axis, up = settings.chaser.arm(own.position), own.axis, own.up
    return DockingGeometry(*target, arm, DockingGeometry.axes(axis, up))


def rotating_docking(docking: Docking, settings: Context) -> Monitor:
    """A monitor of a port that is fixed in RTN, made to follow the target's body."""
    ports = docking_geometry(settings)
    docking = docking.replace(port=docking.port.replace(position_rtn=ports.target_port))
    step = settings.time.step
    centre = path_error(settings, settings.reference_orbit(step), step)
    rigid = (settings.chaser.inertia is not None, settings.target.inertia is not None)
    return RotatingDocking(docking, ports, PortError(centre, *rigid))


def alignment_metrics(settings: Context) -> dict[str, Metric]:
    """What rotation adds to the metrics of a contact."""
    if not settings.rotates:
        return {}
    metrics = {"port_error": Metric.size("m", "estimated error of the path from port to port")}
    if settings.chaser.inertia is None:
        return metrics
    angle, rate = (error_at_port(settings, "misalignment_error", each) for each in (False, True))
    return metrics | {
        "contact_misalignment": at_contact("rad", "misalignment", angle, math.pi),
        "contact_angular_rate": at_contact("rad/s", "angular rate", rate),
        "misalignment_error": Metric.size("rad", "estimated error of the misalignment at contact"),
    }


def at_contact(units: str, what: str, error: Error, greatest: float = math.inf) -> Metric:
    """A metric of the moment at which the ports meet. A run without one has no value."""
    return Metric(
        units,
        f"{what} at contact",
        bounds=(0.0, greatest),
        error=error,
        goal=PORTS,
        scope="at contact",
        topic="contact",
    )


def nominal_port(
    settings: Context, time: float, programs: dict[float, Any]
) -> tuple[PortFrame, AttitudeState]:
    """For planning: the port's frame, and the nominal target's attitude in RTN at `time` (s).

    `programs` keeps what is compiled for these settings, by the span (s) that it serves.
    """
    steps = max(math.ceil(time / min(settings.time.step, _PLANNING_STEP)), 1)
    span = float(table_times(time)[-3])

    def coasted(dt: Array, steps: Array) -> tuple[PortFrame, AttitudeState]:
        target = settings.target
        if not target.rotates:
            return docking_geometry(settings).frame(), AttitudeState.still()
        orbit = settings.reference_orbit(span)
        body = Target(orbit, target.initial_attitude(orbit), target.attitude_dynamics(settings))

        def step(k: Array, state: TargetState) -> TargetState:
            return body.step(state, Tick(k, k * dt, dt, k, k, k), None)

        last = jax.lax.fori_loop(0, steps, step, body.init())
        return docking_geometry(settings).frame(), last.attitude.seen_from(last.rtn)

    return programs.setdefault(span, jax.jit(coasted))(np.float64(time / steps), np.int64(steps))
