"""Checking a scenario without flying it."""

from typing import Any

from mcdisp.analysis.repetitions import repeats
from mcdisp.analysis.vehicles import legs_of, partner_name
from mcdisp.engine.components import rounded_constants
from mcdisp.engine.layout import lay_out
from mcdisp.files import PathLike
from mcdisp.scenario.document.owners import CHASER
from mcdisp.scenario.kinds.phases.base import Leg
from mcdisp.scenario.library import load
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.settings import Settings


def check(scenario: Scenario | PathLike) -> dict[str, Any]:
    """Validate and plan a scenario. Raises ScenarioError, or returns its outline and warnings.

    `phases` are the chaser's. If others have a flight, `vehicles` has each one's.
    """
    scenario = load(scenario)
    layout, views = lay_out(scenario), scenario.settings.views()
    vehicles = {
        name: {"partner": partner_name(view), "phases": _phases(view, legs_of(layout, name))}
        for name, view in views.items()
    }
    return {
        "name": scenario.name,
        "runs": scenario.settings.runs,
        "duration": layout.duration,
        "steps": layout.steps - 1,
        "records": len(layout.record_times),
        "phases": vehicles[CHASER]["phases"],
        **({"vehicles": vehicles} if scenario.settings.has_fleet else {}),
        "warnings": [
            *scenario.warnings,
            *layout.warnings,
            *rounded_constants(scenario.settings, layout),
        ],
    }


def _phases(view: Settings, legs: tuple[Leg, ...]) -> list[dict[str, Any]]:
    return [
        {
            "name": phase.name,
            "kind": phase.kind,
            "start": float(leg.start),
            "end": float(leg.end),
            "latest": bool(phase.until) or view.has_variable_start(phase.name),
            **repeats(phase),
        }
        for phase, leg in zip(view.all_phases(), legs, strict=False)
    ]
