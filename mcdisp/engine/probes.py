"""The probes of a scenario's switches, and the switches that have none.

A section lists its switches in `switches`, or is not `differentiable` as a whole. It lists in
`searched_switches` those that need no diagnostic, with "" for the whole, and its method
`switch_probes(settings, path)` yields their probes.
"""

from collections.abc import Iterator

import numpy as np

from mcdisp.kernels.actuators.tank import Tank
from mcdisp.kernels.closed_loop import Loop
from mcdisp.kernels.module import parts_of
from mcdisp.kernels.operations.faults import faults_of
from mcdisp.kernels.operations.probes import (
    Blindness,
    EmptyTank,
    Probe,
    ReadingProbe,
    SampleInFault,
    ThrustInFault,
    Trigger,
)
from mcdisp.scenario.document.paths import join, sections
from mcdisp.scenario.settings import Settings


def probes_of(settings: Settings, loop: Loop) -> tuple[Probe, ...]:
    """Those that the sections declare, and those of the loop's own faults, tank and sequencer.

    `settings` is the view of the vehicle whose loop it is. Their paths are the whole scenario's.
    """
    probes: list[Probe] = [*_of_faults(settings, loop)]
    for path, section in sections(settings):
        probes += section.switch_probes(settings.seen_by(section), path)
    if any(tank.stated for tank in parts_of(loop.world, Tank)):
        probes.append(EmptyTank("chaser.dry_mass" if settings.chaser.dry_mass else "actuator"))
    probes = [probe.replace(path=settings.whole_path(probe.path)) for probe in probes]
    causes = [each for each in probes if isinstance(each, ReadingProbe)]
    for trigger in _triggers(settings, loop):
        probes += _ways_to(trigger, causes, loop)
    return tuple(probes)


def unprobed(settings: Settings) -> Iterator[str]:
    """The paths of the switches that are set, and that nothing leads a search to."""
    faults = [fault for view in settings.views().values() for fault in view.faults]
    for path, section in sections(settings):
        if any(section is fault for fault in faults):  # see `_of_faults`
            continue
        searched = section.searched_switches
        if not section.differentiable and "" not in searched:
            yield path
            continue
        for key in section.switches:
            value = getattr(section, key)
            if key not in searched and value is not None and np.any(value):
                yield join(path, key)


def _of_faults(settings: Settings, loop: Loop) -> Iterator[Probe]:
    """A fault whose time is dispersed may or may not meet a burn or a sample.

    An attitude sensor is read in every step or so, and its filter forgets one reading.
    """
    varied, sensors = settings.varied_paths(), loop.world.sensors.noise_sources
    for k, fault in enumerate(faults_of(loop.world)):
        path = f"faults.{fault.name}"
        if not {f"{path}.start", f"{path}.duration"} & varied:
            continue
        if fault.parts[0] in sensors:
            yield SampleInFault(path, sensors.index(fault.parts[0]), k)
        elif "actuator" in fault.parts:
            yield ThrustInFault(path, k)


def _triggers(settings: Settings, loop: Loop) -> Iterator[Trigger]:
    paths = settings.phase_paths()
    for k, phase in enumerate(settings.all_phases()):
        if phase.until:
            flag = f"timed_out_{loop.monitoring.phase_log.names[k]}"
            path = settings.whole_path(f"{paths[phase.name]}.until")
            yield Trigger(path, k, miss_flag=settings.whole_metric(flag))
    for k, abort in enumerate(settings.aborts):
        if abort.when:
            yield Trigger(settings.whole_path(f"aborts.{abort.name}"), k)


def _ways_to(trigger: Trigger, causes: list[ReadingProbe], loop: Loop) -> Iterator[Probe]:
    conditions = trigger.conditions(loop)
    if any(each.signal.is_continuous for each in conditions):
        yield trigger
    waiting = [each.signal for each in conditions if each.awaits_loss]
    for cause in causes if waiting else ():
        sensors = {k for signal in waiting for k in signal.sensors_lost(cause.sensor)}
        if cause.sensor in sensors:
            others = tuple(c for c in causes if c.sensor in sensors - {cause.sensor})
            path = f"{trigger.path} by {cause.path}"
            yield Blindness(path, trigger, cause, others, tuple(sorted(sensors)))
