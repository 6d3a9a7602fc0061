"""The metrics of following a reference, by any law."""

from typing import Any

from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.monitors.performance import LargestTrackingError, Tracking
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.metric import Metric


def tracking_metrics(settings: Context) -> dict[str, Metric]:
    """The tracking metrics of a scenario that has a law."""
    tracked = _tracked_phases(settings)
    paths = (path for _, phase, _ in tracked for path in phase.goal_paths(settings))
    own: dict[str, Any] = {"goal": tuple(dict.fromkeys(paths)), "scope": "while a law acts"}
    words = "distance from the true reference"
    metrics = {
        "tracking_error_rms": Metric.size("m", f"RMS {words}", **own),
        "max_tracking_error": Metric.size("m", f"largest {words}", yields_name=True, **own),
        "max_acceleration": Metric.size("m/s^2", "largest acceleration delivered"),
    }
    for _, phase, label in tracked:
        metrics[f"max_tracking_error_{label}"] = Metric.size(
            "m",
            f"largest {words} in phase {phase.name}",
            phase=phase.name,
            goal=phase.goal_paths(settings),
            needs_completion=True,
            yields_name=True,
            over_repeats="max",
        )
    return metrics


def tracking_monitors(law: object, build: Build) -> list[Monitor]:
    """The monitors of those metrics, which only the first law's table adds."""
    settings, tracked = build.settings, _tracked_phases(build.settings)
    laws = (phase.law(settings) for _, phase, _ in tracked)
    if law is not next(laws, law):  # one law's monitors watch them all
        return []
    largest = LargestTrackingError(tuple((k, label) for k, _, label in tracked))
    return [Tracking(pulsed=settings.with_engine(None).actuator.is_pulsed), largest]


def _tracked_phases(settings: Context) -> list[tuple[int, Any, str]]:
    """The number, the table and the label of each phase that has a law."""
    names, phases = settings.phase_names(), enumerate(settings.all_phases())
    return [(k, p, identifier(p.name, names)) for k, p in phases if p.law(settings) is not None]
