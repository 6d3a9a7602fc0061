"""The phases' kernels: guidance for the pilot, and the true goals for the monitors."""

import copy

import jax
import jax.numpy as jnp
import numpy as np

from mcdisp.compile.rerolling import Alike, rerolled
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.goals import Goals, PhaseGoal
from mcdisp.kernels.guidance.coast import Coast
from mcdisp.kernels.guidance.frames import PORT, Frames
from mcdisp.kernels.per_phase import PerPhase
from mcdisp.kernels.pilot import Phase, Pilot
from mcdisp.kernels.predictive.preview import Preview
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context
from mcdisp.scenario.kinds.phases.base import Leg
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.celestial import celestial_frame
from mcdisp.scenario.tables.ports import docking_geometry

# Fewer like phases are compiled one by one, since a run then need not look up their numbers.
_FEWEST_STACKED = 5


def pilot_and_goals(build: Build, settings: Settings, legs: tuple[Leg, ...]) -> tuple[Pilot, Goals]:
    """Phases that are built by the same operations, from other numbers, share one copy of both."""
    specs = settings.all_phases()
    guard = (lambda _: None) if settings.guard is None else settings.guard.build
    laws = {id(law): law for phase in specs if (law := phase.law(settings)) is not None}
    laws.pop(id(settings.software), None)
    looks_ahead = settings.looks_ahead()
    _ = build.orbit, build.true_orbit  # outside any phase's trace, so that all share them

    def kernels(k: int, leg: Leg) -> tuple[Phase, PhaseGoal]:
        if k == len(specs):
            return Phase(Coast(), None, None, "", guard(None)), PhaseGoal()
        spec, own = specs[k], copy.copy(build)  # what it caches must not outlive this trace
        own = own.seen_by(spec)
        law, true = spec.law(settings), own.on_true_orbit()
        control = list(laws).index(id(law)) if id(law) in laws else None
        frame = spec.goal_frame if spec.guides_in_goal_frame else None
        goal_rtn = spec.goal_rtn() if looks_ahead and control is not None else None
        phase = Phase(spec.build(own, leg), goal_rtn, control, "", guard(spec.name), frame)
        state, moving = spec.built_goal_rtn(true, leg), spec.time_varying_goal(true)
        return phase, PhaseGoal(
            state,
            spec.goal_frame,
            spec.true_guidance(own, leg),
            moving if settings.sequenced else None,  # it holds a whole ephemeris
            state is not None and moving is not None,
        )

    phases, goals = _apart(rerolled(kernels, legs, _fewest))
    controls = tuple(law.build(build.seen_by(law)) for law in laws.values())
    thrusters = len(settings.actuator.thruster_names()) * settings.commands_duties()
    preview = _preview(settings, phases, legs) if looks_ahead else None
    kinds = any(spec.burns_unplanned for spec in specs), settings.burns_in_own_axes()
    frames = _frames(settings, build.orbit)
    pilot = Pilot(phases, controls, build.timeline.has_burns, thrusters, preview, *kinds, frames)
    return pilot, Goals(goals, _frames(build.true, build.true_orbit))


def _frames(settings: Context, orbit: ReferenceOrbit) -> Frames:
    names = sorted({phase.goal_frame for phase in settings.all_phases()} - {None})
    frames = (
        docking_geometry(settings).frame()
        if name == PORT
        else celestial_frame(name, settings, orbit.span)
        for name in names
    )
    return Frames(tuple(names), tuple(frames), orbit.target_forces if {*names} - {PORT} else None)


def _preview(settings: Settings, phases: PerPhase, legs: tuple[Leg, ...]) -> Preview:
    following, first = np.full(len(legs), -1, np.int32), 0
    for chain in (settings.phases, *(abort.phases for abort in settings.aborts)):
        for k, spec in enumerate(chain[:-1], first):
            if not spec.until and phases.form(k + 1).control is not None:
                following[k] = k + 1
        first += len(chain)
    starts, ends = jnp.array([leg[:2] for leg in legs]).T
    return Preview(starts, ends, jnp.asarray(following), settings.time.step)


def _fewest(kernels: tuple[Phase, PhaseGoal]) -> int:
    return 2 if getattr(kernels[0].guidance, "is_large", False) else _FEWEST_STACKED


def _apart(groups: list[Alike]) -> tuple[PerPhase, PerPhase]:
    """The first and the second of each phase's pair, grouped alike."""
    calls = tuple(group.calls for group in groups)
    firsts, seconds = zip(*(group.results for group in groups), strict=True)
    cuts = [(g.stacked, len(jax.tree.leaves(g.results[0]))) for g in groups]
    return (
        PerPhase(firsts, calls, tuple(stacked[:cut] for stacked, cut in cuts)),
        PerPhase(seconds, calls, tuple(stacked[cut:] for stacked, cut in cuts)),
    )
