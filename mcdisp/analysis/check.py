"""Checking a scenario without flying it."""

from typing import Any

from mcdisp.engine.components import rounded_constants
from mcdisp.engine.layout import lay_out
from mcdisp.files import PathLike
from mcdisp.scenario.library import load
from mcdisp.scenario.scenario import Scenario


def check(scenario: Scenario | PathLike) -> dict[str, Any]:
    """Validate and plan a scenario. Raises ScenarioError, or returns its outline and warnings."""
    scenario = load(scenario)
    layout = lay_out(scenario)
    return {
        "name": scenario.name,
        "runs": scenario.settings.runs,
        "duration": layout.duration,
        "steps": layout.steps - 1,
        "records": len(layout.record_times),
        "phases": [
            {
                "name": phase.name,
                "kind": phase.kind,
                "start": float(leg.start),
                "end": float(leg.end),
                "latest": bool(phase.until) or scenario.settings.has_variable_start(phase.name),
            }
            for phase, leg in zip(scenario.settings.all_phases(), layout.legs, strict=False)
        ],
        "warnings": [
            *scenario.warnings,
            *layout.warnings,
            *rounded_constants(scenario.settings, layout),
        ],
    }
