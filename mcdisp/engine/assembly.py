"""From a scenario's structure and numbers to the components of one run."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.engine import operations, phases, rotation
from mcdisp.engine.expansion import field_expansion
from mcdisp.engine.layout import Layout
from mcdisp.engine.padding import padded
from mcdisp.engine.structure import Structure
from mcdisp.kernels.actuators.base import Effector
from mcdisp.kernels.actuators.tank import Fuelled, Tank
from mcdisp.kernels.bodies.base import Body
from mcdisp.kernels.closed_loop import Loop
from mcdisp.kernels.dynamics.truth import ProcessNoise
from mcdisp.kernels.external import ExternalSoftware, Tap
from mcdisp.kernels.goals import Goals
from mcdisp.kernels.module import Module, static
from mcdisp.kernels.monitoring import Monitoring
from mcdisp.kernels.monitors.burns import BurnLog
from mcdisp.kernels.numerics.series import Series
from mcdisp.kernels.operations.faults import Fault, FaultySensor
from mcdisp.kernels.operations.interruptions import Interrupted
from mcdisp.kernels.sensors.base import Sensor
from mcdisp.kernels.sensors.suite import SensorSuite
from mcdisp.kernels.software import Software
from mcdisp.kernels.timeline import Timeline
from mcdisp.kernels.world import World
from mcdisp.scenario.build import Build, optional
from mcdisp.scenario.document.dispersed import FLIGHT_SOFTWARE, is_calibration
from mcdisp.scenario.document.paths import sections, traced_values, with_values
from mcdisp.scenario.kinds.phases.base import Leg
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.ranges import range_monitors


class Blueprint(Module):
    """What a run is assembled from. As a pytree, its leaves are the numbers."""

    structure: Structure = static()
    values: Mapping[str, Array]  # the nominal parameter tree, SI
    timeline: Timeline
    legs: tuple[Leg, ...]
    expansion: Series | None  # of a gravity field. Runs that are far from its track sum the field

    @classmethod
    def of(cls, settings: Settings, layout: Layout) -> "Blueprint":
        """The blueprint of a planned scenario."""
        values = {path: np.asarray(value) for path, value in traced_values(settings).items()}
        structure, timeline = Structure(settings, layout.span), layout.timeline
        timeline = timeline.replace(is_tabulated=layout.repays_tables(settings.runs))
        if structure.is_built_in:
            timeline = padded(timeline, layout.span)
        return cls(structure, values, timeline, layout.legs, field_expansion(structure, values))  # type: ignore[arg-type]

    def assemble(self, draws: Mapping[str, Array] | None = None) -> Loop:
        """One run's loop, with dispersed parameters at these values. It can be traced."""
        draws, settings = draws or {}, self.structure.settings
        told = settings.known_paths()
        known = {k: v for k, v in draws.items() if k.startswith(FLIGHT_SOFTWARE) or k in told}
        draws = {k: 0 * v if k in told and is_calibration(k) else v for k, v in draws.items()}
        values, draws, known = jax.tree.map(jnp.asarray, (dict(self.values), dict(draws), known))
        flight, true = with_values(settings, values | known), with_values(settings, values | draws)
        build = Build(flight, true, self.timeline, self.structure.span, expansion=self.expansion)
        body, pointing = rotation.body_and_pointing(build)
        attitude, legs = rotation.Estimation.of(build), self.legs
        pilot, goals = phases.pilot_and_goals(build, flight, legs)
        software = Software(
            None if flight.navigation is None else flight.navigation.build(build),
            operations.sequencer(build, flight, legs),
            pilot,
            pointing,
            attitude.navigation,
        )
        if flight.software is not None:
            software = _external(build, software, attitude)
        world = _world(build, true, body, attitude)
        return Loop(self.timeline, world, software, _monitoring(build, flight, goals, legs))


def _world(build: Build, true: Settings, body: Body, attitude: rotation.Estimation) -> World:
    chaser, environment, timeline = true.chaser, true.environment, build.timeline
    faults = tuple(fault.build(build) for fault in true.faults)
    sensors = {f"sensors.{name}": sensor.assemble(build) for name, sensor in true.sensors.items()}
    reentry_radius = environment.body.radius + environment.reentry_altitude
    return World(
        start_rtn=chaser.start_rtn(build.true_orbit),
        truth=environment.build_truth(build.true_orbit, timeline),
        process_noise=ProcessNoise(
            optional(chaser.process_noise, 3), chaser.step_noise, timeline.step
        ),
        reentry_radius=reentry_radius if environment.detects_reentry else None,
        actuator=_actuator(build, true, tuple(f for f in faults if "actuator" in f.parts)),
        sensors=_suite(sensors, faults),
        reads_state=true.navigation is None,
        body=body,
        target=rotation.target(build),
        attitude_sensors=_suite(attitude.sensors, faults),
        first_attitude_estimate=attitude.first_estimate,
    )


def _suite(sensors: dict[str, Sensor], faults: tuple[Fault, ...]) -> SensorSuite:
    wrapped = (FaultySensor.around(sensor, source, faults) for source, sensor in sensors.items())
    return SensorSuite(tuple(wrapped), tuple(sensors))


def _actuator(build: Build, true: Settings, faults: tuple[Fault, ...]) -> Effector:
    actuator: Effector = true.actuator.build(build)
    speed, chaser = true.actuator.propulsion(true).exhaust_speed, true.chaser
    tank = None if speed is None else Tank.of(chaser.mass, chaser.dry_mass, speed)
    emptying = tank if tank is not None and tank.stated else None
    if faults or emptying is not None:
        actuator = Interrupted(actuator, faults, emptying, build.frame_rate)
    return actuator if tank is None else Fuelled(actuator, tank)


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
        nominal_start_rtn=settings.chaser.start_rtn(build.orbit) if is_alone else None,
        propagator=build.propagator("ltv") if "estimate" in spec.outputs else None,
    )


def _monitoring(
    build: Build, settings: Settings, goals: Goals, legs: tuple[Leg, ...]
) -> Monitoring:
    monitors = [monitor for _, each in sections(settings) for monitor in each.monitors(build)]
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
    )
