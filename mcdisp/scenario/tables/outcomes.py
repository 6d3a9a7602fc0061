"""The metrics of where and when a mission and its phases end, and of what they cost."""

from collections.abc import Sequence
from typing import Any

from mcdisp.scenario.context import Context
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.metric import Exposure, Metric, flown
from mcdisp.scenario.tables.conditions import goal_paths


def mission_metrics(settings: Context) -> dict[str, Metric]:
    """The metrics of the whole flight."""
    chains = (settings.phases, *(abort.phases for abort in settings.aborts))
    aimed = [[p for p in chain if p.has_goal or p.law(settings)] for chain in chains]
    paths = (path for phases in aimed if phases for path in phases[-1].goal_paths(settings))
    goal = tuple(dict.fromkeys(paths))
    words = (
        "the last goal" if goal else "its partner" if settings.is_about_another else "the target"
    )
    arrival = {"goal": goal, "needs_completion": True, "scope": "at the end of the mission"}
    return {
        "delta_v": Metric.size("m/s", "delta-v", is_budget=True),
        "miss_distance": Metric.size("m", f"final distance from {words}", **arrival),
        "miss_speed": Metric.size("m/s", f"final speed relative to {words}", **arrival),
        "end_time": Metric.size(
            "s",
            "end of the run",
            goal=_timing_goal(settings.all_phases(), settings),
            needs_completion=True,
            topic="sequence",
            yields_name=True,
        ),
    }


def _timing_goal(phases: Sequence[Any], settings: Context) -> tuple[str, ...]:
    """The paths of the goals that these phases wait to reach."""
    paths = (path for each in phases for path in goal_paths(each.until, [each], settings))
    return tuple(dict.fromkeys(paths))


def completed(name: str, settings: Context) -> tuple[Exposure, ...]:
    """The evidence that a run completes a phase: the part before an abort is no test of it."""
    if not settings.aborts:
        return ()
    names, k = settings.phase_names(), settings.phase_names().index(name)
    signs = [f"end_time_{identifier(each.name, names)}" for each in settings.phases[k + 1 : k + 2]]
    if settings.phases[k].until:
        signs.append(f"timed_out_{identifier(name, names)}")
    words = f"flies the phase {name!r} to its end"
    return (Exposure(tuple(signs), words, of_mission=True, unless="aborted"),)


def phase_metrics(settings: Context) -> dict[str, Metric]:
    """The metrics of each phase."""
    metrics, paths = {}, settings.phase_paths()
    for k, phase in enumerate(phases := settings.all_phases()):
        name, label = phase.name, identifier(phase.name, paths)
        own = {"phase": name, "needs_completion": True}
        metrics[f"delta_v_{label}"] = Metric.size(
            "m/s", f"delta-v in phase {name}", is_budget=True, over_repeats="sum", **own
        )
        if phase.has_goal:
            metrics[f"miss_distance_{label}"] = Metric.size(
                "m",
                f"miss after phase {name}",
                goal=phase.goal_paths(settings),
                over_repeats="max",
                **own,
            )
        if settings.sequenced:
            metrics[f"end_time_{label}"] = Metric.size(
                "s",
                f"end of phase {name}",
                goal=_timing_goal(phases[: k + 1], settings),
                is_deadline=bool(phase.until),
                topic="sequence",
                **own,
            )
        if phase.until:
            abort = phase.on_timeout
            implies = ("aborted", f"aborted_{identifier(abort, settings.aborts)}") if abort else ()
            metrics[f"timed_out_{label}"] = Metric.flag(
                f"whether phase {name} timed out",
                goal=_timing_goal([phase], settings),
                exposure=(flown(name, label),),
                implies=implies,
                is_mishap=True,
                over_repeats="max",
                topic="sequence",
                **own,
            )
    return metrics
