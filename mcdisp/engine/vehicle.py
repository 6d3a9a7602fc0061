"""One vehicle's loop, from its own scenario."""

import jax.numpy as jnp
from jax import Array

from mcdisp.engine import operations, phases, propulsion, rotation
from mcdisp.kernels.bodies.base import Body
from mcdisp.kernels.closed_loop import Loop
from mcdisp.kernels.dynamics.truth import ProcessNoise
from mcdisp.kernels.external import ExternalSoftware, Tap
from mcdisp.kernels.goals import Goals
from mcdisp.kernels.monitoring import Monitoring, Totals
from mcdisp.kernels.monitors.burns import BurnLog
from mcdisp.kernels.operations.faults import Fault, FaultySensor
from mcdisp.kernels.sensors.base import Sensor
from mcdisp.kernels.sensors.suite import SensorSuite
from mcdisp.kernels.software import Software
from mcdisp.kernels.world import World
from mcdisp.scenario.build import Build, optional
from mcdisp.scenario.document.paths import sections
from mcdisp.scenario.kinds.phases.base import Leg
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.ranges import range_monitors


def vehicle_loop(
    build: Build, flight: Settings, true: Settings, legs: tuple[Leg, ...], totals: Totals
) -> Loop:
    """`flight` and `true` are the two copies of the scenario that `build` has."""
    body, pointing = rotation.body_and_pointing(build)
    attitude = rotation.Estimation.of(build)
    pilot, goals = phases.pilot_and_goals(build, flight, legs)
    software = Software(
        None if flight.navigation is None else flight.navigation.build(build),
        operations.sequencer(build, flight, legs),
        pilot,
        pointing,
        attitude.navigation,
        operations.burn_sequencer(flight),
    )
    if flight.software is not None:
        software = _external(build, software, attitude)
    world = _world(build, true, body, attitude)
    return Loop(build.timeline, world, software, _monitoring(build, flight, goals, legs, totals))


def _world(build: Build, true: Settings, body: Body, attitude: rotation.Estimation) -> World:
    chaser, environment, timeline = true.chaser, true.environment, build.timeline
    faults = tuple(fault.build(build) for fault in true.faults)
    sensors = {f"sensors.{name}": sensor.assemble(build) for name, sensor in true.sensors.items()}
    reentry_radius = environment.body.radius + environment.reentry_altitude
    return World(
        start_rtn=true.start_rtn(build.true_orbit),
        truth=environment.build_truth(build.true_orbit, timeline),
        process_noise=ProcessNoise(
            optional(chaser.process_noise, 3), chaser.step_noise, timeline.step
        ),
        reentry_radius=reentry_radius if environment.detects_reentry else None,
        actuator=propulsion.actuator(
            build, true, tuple(f for f in faults if "actuator" in f.parts)
        ),
        sensors=_suite(sensors, faults),
        reads_state=true.navigation is None,
        body=body,
        target=rotation.target(build),
        attitude_sensors=_suite(attitude.sensors, faults),
        first_attitude_estimate=attitude.first_estimate,
        burn_errors=_burn_errors(build) if true.has_unplanned_burns() else None,
        orbit=build.true_orbit if true.tells_orbit() else None,
    )


def _burn_errors(build: Build) -> Array:
    true, stated = ([x.delta_v for x in own.chaser.burns] for own in (build.true, build.settings))
    return (jnp.array(true, float) - jnp.array(stated, float)).reshape(-1, 3)


def _suite(sensors: dict[str, Sensor], faults: tuple[Fault, ...]) -> SensorSuite:
    wrapped = (FaultySensor.around(sensor, source, faults) for source, sensor in sensors.items())
    return SensorSuite(tuple(wrapped), tuple(sensors))


def _external(build: Build, builtin: Software, attitude: rotation.Estimation) -> Software:
    settings, spec = build.settings, build.settings.software
    taps = (
        Tap(f"sensors.{name}", k, sensor.steps_late(settings.time) * build.timeline.step)
        for k, (name, sensor) in enumerate(settings.sensors.items())
    )
    attitude_taps = (Tap(source, k, 0.0) for k, source in enumerate(attitude.sensors))
    inputs, outputs = spec.layouts(settings)
    is_alone = (
        "estimate" in spec.outputs and settings.navigation is None and "estimate" not in spec.inputs
    )
    return ExternalSoftware(
        **vars(builtin),
        calls=build.timeline.calls,
        inputs=inputs,
        outputs=outputs,
        is_law=spec.is_law,
        aborts=len(settings.aborts),
        taps=tuple(tap for tap in taps if tap.name in spec.inputs),
        attitude_taps=tuple(tap for tap in attitude_taps if tap.name in spec.inputs),
        nominal_start_rtn=settings.start_rtn(build.orbit) if is_alone else None,
        propagator=build.propagator("ltv") if "estimate" in spec.outputs else None,
    )


def _monitoring(
    build: Build, settings: Settings, goals: Goals, legs: tuple[Leg, ...], totals: Totals
) -> Monitoring:
    monitors = [
        monitor for _, each in sections(settings) for monitor in each.monitors(build.seen_by(each))
    ]
    if settings.logs_burns and build.timeline.has_burns:
        monitors.append(BurnLog(tuple(len(leg.burn_times) for leg in legs)))
    return Monitoring(
        goals,
        operations.phase_log(settings, goals),
        (*range_monitors(build), *monitors),
        tuple(len(sensor.channels()) for sensor in settings.sensors.values()),
        any(spec.law(settings) is not None for spec in settings.all_phases()),
        rotation.attitude_log(build),
        operations.overrun_log(build, len(legs)),
        totals,
    )
