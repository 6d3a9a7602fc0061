"""What conditions, aborts and burns that take time add to the grid and to the loop."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.goals import Goals
from mcdisp.kernels.operations.overrun import OverrunLog
from mcdisp.kernels.operations.phase_log import PhaseLog
from mcdisp.kernels.operations.schedule import BurnSequencer
from mcdisp.kernels.operations.sequencer import (
    NEVER,
    Abort,
    Schedule,
    Sequencer,
    Sequencing,
    Timetable,
)
from mcdisp.kernels.per_phase import PerPhase
from mcdisp.scenario.build import Build
from mcdisp.scenario.document.owners import TARGET
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.kinds.phases.base import Leg
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.burns import schedule
from mcdisp.scenario.views import partner_of


def shared_legs(settings: Settings, legs: list[Leg], end: float, others: Any) -> list[Leg]:
    """The legs that cut the grid: those with shared times, and then one for all the rest.

    Wherever a run may have a burn of its own, they offer a step for it. `others` (s) are times
    at which the grid is cut as well.
    """
    phases, step = settings.all_phases(), settings.time.step
    shared = [
        leg for p, leg in zip(phases, legs, strict=False) if not settings.has_variable_start(p.name)
    ]
    if end > shared[-1].end:
        shared.append(Leg._make((shared[-1].end, np.float64(end), np.zeros(0), None)))
    leaving = {p.name for abort in settings.aborts for p in abort.origins(settings)}
    first = next(k for k, p in enumerate(phases) if p.until or p.name in leaving)
    count = _burns_at_once(settings, legs)
    for k, leg in enumerate(shared[first:], first):
        start, stop = float(leg.start), float(leg.end)
        nodes = np.arange(np.floor(start / step), np.ceil(stop / step) + 1) * step
        nodes = np.append(nodes, others)
        cuts = np.unique([start, *leg.burn_times, *nodes[(nodes > start) & (nodes < stop)], stop])
        offered = np.repeat(cuts if k == len(shared) - 1 else cuts[:-1], count)
        shared[k] = leg._replace(burn_times=np.sort([*leg.burn_times, *offered]))  # type: ignore[arg-type]
    return shared


def overtime(settings: Settings, legs: list[Leg], end: float) -> float:
    """s after `end` that the grid keeps for burns that outlast their phases; zero if none can.

    A burn has three times its phase's length, but at most a quarter of an orbit; or a quarter of
    that length, if that is more. One that pauses in the shadow has half an orbit besides.
    """
    if settings.actuator.burn_engine(settings) is None:
        return 0.0
    quarter = settings.target.orbit.period() / 4
    spans = [(float(leg.end), float(leg.end - leg.start)) for leg in legs if len(leg.burn_times)]
    latest = (stop + max(min(3 * length, quarter), length / 4) for stop, length in spans)
    unplanned = [end + quarter] * settings.has_unplanned_burns()
    pause = 2 * quarter * settings.actuator.is_solar_powered()
    return max([end, *(time + pause for time in (*latest, *unplanned))]) - end


def overrun_log(build: Build, phases: int) -> OverrunLog | None:
    """The kernel, if burns take time."""
    true = build.true
    if true.actuator.burn_engine(true) is None or not build.timeline.has_burns:
        return None
    if true.rotates:  # attitudes are known only at the ends of steps
        return OverrunLog(None, phases)
    model = LINEAR_MODELS.get(true.environment.truth, LINEAR_MODELS["yamanaka-ankersen"])
    return OverrunLog(model.about(build.true_orbit), phases)


def _burns_at_once(settings: Settings, legs: list[Leg]) -> int:
    """The most burns with a run's own times that can fall on one node of the grid."""
    by_name, most = dict(zip(settings.phase_names(), legs, strict=False)), 0
    for chain in (settings.phases, *(abort.phases for abort in settings.aborts)):
        floating = (
            by_name[phase.name] for phase in chain if settings.has_variable_start(phase.name)
        )
        times = np.array([time for leg in floating for time in leg.burn_times])
        together = abs(times[:, None] - times) < settings.time.step
        most = max(most, int(together.sum(axis=1).max(initial=0)))
    return most


def phase_log(settings: Settings, goals: Goals) -> PhaseLog:
    """The kernel."""
    names, firsts = settings.phase_names(), _first_phases(settings)
    labels = tuple(identifier(name, names) for name in names)
    aborts = tuple((identifier(name, firsts), first) for name, first in firsts.items())
    phases = PerPhase.of(goals.phases)
    aimed = (label for k, label in enumerate(labels) if phases.form(k).state is not None)
    return PhaseLog(labels, aborts, None if settings.sequenced else tuple(aimed))


def _first_phases(settings: Settings) -> dict[str, int]:
    return {
        each.name: settings.phase_names().index(each.phases[0].name) for each in settings.aborts
    }


def sequencer(build: Build, settings: Settings, legs: tuple[Leg, ...]) -> Sequencing:
    """The kernel. `settings` is the flight software's copy."""
    if not settings.sequenced:
        return Timetable.of(build.timeline)
    phases, names, firsts = settings.all_phases(), settings.phase_names(), _first_phases(settings)
    coast, lasts = len(phases), {k - 1 for k in firsts.values()}
    following = [coast if k in lasts else min(k + 1, coast) for k in range(coast + 1)]
    timeouts = [
        firsts[p.on_timeout] if p.on_timeout else following[k] for k, p in enumerate(phases)
    ]
    width = max(len(leg.burn_times) for leg in legs) + 1
    burns = [
        jnp.pad(leg.burn_times - leg.start, (0, width - len(leg.burn_times)), constant_values=NEVER)
        for leg in legs
    ]
    plan = Schedule(
        jnp.stack([leg.start for leg in legs]),
        jnp.array([*(leg.end - leg.start for leg in legs[:-1]), NEVER]),
        jnp.stack(burns),
        jnp.array([*map(settings.has_variable_start, names), False]),
        jnp.array(following, jnp.int32),
        jnp.array([*timeouts, coast], jnp.int32),
    )
    aborts = tuple(
        Abort(
            tuple(condition.assemble(build) for condition in abort.when),
            tuple(names.index(phase.name) for phase in abort.watched(settings)),
            firsts[abort.name],
        )
        for abort in settings.aborts
    )
    until = tuple(tuple(condition.assemble(build) for condition in p.until) for p in phases)
    assert build.timeline.earliest_end is not None
    return Sequencer(plan, until, aborts, build.timeline.step, build.timeline.earliest_end)


def burn_sequencer(settings: Settings) -> BurnSequencer | None:
    """The kernel, for a vehicle that has unplanned burns or tells others of its thrust."""
    if not settings.has_unplanned_burns() and not tells_thrust(settings):
        return None
    return BurnSequencer(
        schedule(settings.chaser.burns, list(settings.actuators)),
        tuple(k for k, phase in enumerate(settings.all_phases()) if phase.inherited("copy_burns")),
        settings.chaser.broadcasts is not False,
        settings.time.step,
    )


def tells_thrust(settings: Settings) -> bool:
    """Whether a vehicle broadcasts. If one but the target must, all do, to stay alike."""
    whole, name = settings.whole, settings.chaser.known_as
    partners = {partner_of(whole, each) for each in whole.vehicle_names()}
    return TARGET in partners if name == TARGET else bool(partners - {TARGET, None})
