"""From a scenario's structure and numbers to the components of one run."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.engine import operations
from mcdisp.engine.layout import Layout
from mcdisp.engine.rotation import rotation
from mcdisp.kernels.actuators.tank import Tank
from mcdisp.kernels.dynamics.truth import ProcessNoise
from mcdisp.kernels.guidance.coast import Coast
from mcdisp.kernels.loop import Loop
from mcdisp.kernels.module import Module, static
from mcdisp.kernels.monitors.burns import BurnLog
from mcdisp.kernels.pilot import Phase, Pilot
from mcdisp.kernels.timeline import Timeline
from mcdisp.scenario.build import Build, optional
from mcdisp.scenario.document.dispersed import FLIGHT_SOFTWARE, is_calibration
from mcdisp.scenario.document.paths import identifier, sections, traced_values, with_values
from mcdisp.scenario.kinds.phases.base import Leg
from mcdisp.scenario.settings import CAMPAIGN_KEYS, Settings
from mcdisp.scenario.tables.ports import mating
from mcdisp.scenario.tables.ranges import range_monitors


class Structure:
    """All of a scenario but its traced numbers. Equal structures share one compiled loop."""

    def __init__(self, settings: Settings, span: float) -> None:
        self.settings, self.span = settings, span
        shapes = {path: np.shape(value) for path, value in traced_values(settings).items()}
        skeleton = with_values(settings, shapes | dict.fromkeys(CAMPAIGN_KEYS))
        classes = tuple(type(section) for _, section in sections(skeleton))
        self._key = (
            repr(skeleton),
            classes,
            span,
            settings.named_metrics(),
            settings.known_paths(),
        )

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Structure) and self._key == other._key


class Blueprint(Module):
    """What a run is assembled from. As a pytree, its leaves are the numbers."""

    structure: Structure = static()
    values: Mapping[str, Array]  # the nominal parameter tree, SI
    timeline: Timeline
    legs: tuple[Leg, ...]

    @classmethod
    def of(cls, settings: Settings, layout: Layout) -> "Blueprint":
        """The blueprint of a planned scenario."""
        values = {path: np.asarray(value) for path, value in traced_values(settings).items()}
        return cls(Structure(settings, layout.span), values, layout.timeline, layout.legs)  # type: ignore[arg-type]

    def assemble(self, draws: Mapping[str, Array] | None = None) -> Loop:
        """One run's loop, with dispersed parameters at these values. It can be traced."""
        draws, settings = draws or {}, self.structure.settings
        told = settings.known_paths()
        known = {k: v for k, v in draws.items() if k.startswith(FLIGHT_SOFTWARE) or k in told}
        draws = {k: 0 * v if k in told and is_calibration(k) else v for k, v in draws.items()}
        values, draws, known = jax.tree.map(jnp.asarray, (dict(self.values), dict(draws), known))
        flight, true = with_values(settings, values | known), with_values(settings, values | draws)
        build = Build(flight, true, self.timeline, self.structure.span)
        chaser, environment = true.chaser, true.environment
        monitors = [
            monitor for _, section in sections(flight) for monitor in section.monitors(build)
        ]
        if settings.logs_burns and self.timeline.has_burns:
            monitors.append(BurnLog(tuple(len(leg.burn_times) for leg in self.legs)))
        sequencer, phase_log = None, None
        if settings.sequenced:
            sequencer, phase_log = operations.sequencer(build, flight, self.legs)
        tank = None
        if (speed := true.actuator.propulsion(true).exhaust_speed) is not None:
            tank = Tank.of(chaser.mass, chaser.dry_mass, speed)
        interrupts = tank is not None and tank.stated
        interrupts |= any(fault.part.startswith("actuator") for fault in true.faults)
        reentry_radius = environment.body.radius + environment.reentry_altitude
        return Loop(
            timeline=self.timeline,
            start_rtn=chaser.start_rtn(build.true_orbit),
            truth=environment.build_truth(build.true_orbit, self.timeline),
            process_noise=ProcessNoise(
                optional(chaser.process_noise, 3), chaser.step_noise, self.timeline.step
            ),
            reentry_radius=reentry_radius if environment.detects_reentry else None,
            sensors=tuple(sensor.assemble(build) for sensor in true.sensors.values()),
            navigation=None if flight.navigation is None else flight.navigation.build(build),
            pilot=_pilot(build, flight, self.legs),
            actuator=true.actuator.build(build),
            monitors=(*range_monitors(build), *monitors),
            sensor_names=tuple(true.sensors),
            sensor_channels=tuple(len(sensor.channels()) for sensor in true.sensors.values()),
            pointing=None if true.pointing is None else true.pointing.build(build),
            tank=tank,
            faults=tuple(fault.build(build) for fault in true.faults),
            sequencer=sequencer,
            phase_log=phase_log,
            rotation=rotation(build) if true.rotates else None,
            frame_rate=build.frame_rate if interrupts else None,
            overrun_log=operations.overrun_log(build, len(self.legs)),
        )


def _pilot(build: Build, settings: Settings, legs: tuple[Leg, ...]) -> Pilot:
    specs, phases, true = settings.all_phases(), [], build.on_true_orbit()
    guard = (lambda _: None) if settings.guard is None else settings.guard.build
    laws = {id(law): law for phase in specs if (law := phase.law(settings)) is not None}
    for spec, leg in zip(specs, legs, strict=False):
        law = spec.law(settings)
        control = None if law is None else list(laws).index(id(law))
        guidance, goal_rtn = spec.build(build, leg), spec.built_goal_rtn(true, leg)
        port = mating(settings).frame() if spec.follows_port else None
        name = identifier(spec.name, settings.phase_names())
        scored = (spec.true_guidance(build, leg), spec.dated_goal(true))
        phases.append(Phase(guidance, goal_rtn, control, name, guard(spec.name), port, *scored))
    if len(legs) > len(phases):
        phases.append(Phase(Coast(), None, None, "", guard(None)))
    controls = tuple(law.build(build) for law in laws.values())
    return Pilot(tuple(phases), controls, build.timeline.has_burns, settings.sequenced)
