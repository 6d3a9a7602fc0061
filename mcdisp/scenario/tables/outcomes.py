"""The metrics of where and when a mission and its phases end, and of what they cost."""

from mcdisp.scenario.context import Context
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.metric import Metric, flown


def mission_metrics(settings: Context) -> dict[str, Metric]:
    """Of the whole flight."""
    chains = (settings.phases, *(abort.phases for abort in settings.aborts))
    aimed = [[p for p in chain if p.has_goal or p.law(settings)] for chain in chains]
    paths = (path for phases in aimed if phases for path in phases[-1].goal_paths(settings))
    goal = tuple(dict.fromkeys(paths))
    words = "the last goal" if goal else "the target"
    arrival = {"goal": goal, "needs_completion": True, "scope": "at the end of the mission"}
    return {
        "delta_v": Metric.size("m/s", "delta-v", is_budget=True),
        "miss_distance": Metric.size("m", f"final distance from {words}", **arrival),
        "miss_speed": Metric.size("m/s", f"final speed relative to {words}", **arrival),
        "end_time": Metric.size(
            "s", "end of the run", needs_completion=True, topic="sequence", yields_name=True
        ),
    }


def phase_metrics(settings: Context) -> dict[str, Metric]:
    """Of each phase."""
    metrics, paths = {}, settings.phase_paths()
    for phase in settings.all_phases():
        name, label = phase.name, identifier(phase.name, paths)
        own = {"phase": name, "needs_completion": True}
        metrics[f"delta_v_{label}"] = Metric.size(
            "m/s", f"delta-v in phase {name}", is_budget=True, **own
        )
        if phase.has_goal:
            metrics[f"miss_distance_{label}"] = Metric.size(
                "m", f"miss after phase {name}", goal=phase.goal_paths(settings), **own
            )
        if settings.sequenced:
            metrics[f"end_time_{label}"] = Metric.size(
                "s", f"end of phase {name}", is_deadline=bool(phase.until), topic="sequence", **own
            )
        if phase.until:
            abort = phase.on_timeout
            metrics[f"timed_out_{label}"] = Metric.flag(
                f"whether phase {name} timed out",
                exposure=(flown(name, label),),
                implies=("aborted", f"aborted_{identifier(abort, settings.aborts)}")
                if abort
                else (),
                is_mishap=True,
                topic="sequence",
                **own,
            )
    return metrics
