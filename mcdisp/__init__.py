"""Monte Carlo dispersion analysis of spacecraft rendezvous and proximity operations.

The names below are the public interface. Each is imported on first use, so importing the package
is quick and changes no JAX setting.
"""

import importlib
import time
from typing import Any

from mcdisp import released

released.forward()
_IMPORTED_AT = time.time()  # a file that has changed since may not be the one that runs

_EXPORTS = {
    "InputError": "errors.InputError",
    "ResultError": "errors.ResultError",
    "ResultWarning": "errors.ResultWarning",
    "Scenario": "scenario.scenario.Scenario",
    "ScenarioError": "errors.ScenarioError",
    "check": "analysis.check.check",
    "compare": "analysis.compare.compare",
    "control_law": "scenario.user_laws.control_law",
    "elements": "analysis.elements.elements",
    "export": "reporting.export.export",
    "init": "starter.command.init",
    "lincov": "analysis.lincov.lincov",
    "list": "scenario.library.list_campaigns",
    "load": "scenario.library.load",
    "merge": "execution.shards.merge",
    "objective": "analysis.tuning.objective.objective",
    "open": "results.storage.load_result",
    "plan": "analysis.plan.plan",
    "rare": "analysis.rare.command.rare",
    "replay": "execution.run.replay",
    "report": "reporting.document.page.report",
    "run": "execution.run.run",
    "save": "results.storage.save",
    "schema": "scenario.library.schema",
    "sensitivity": "analysis.sensitivity.sensitivity",
    "simulator": "execution.simulator.simulator",
    "summary": "analysis.summary.summary",
    "sweep": "analysis.tuning.sweep.sweep",
    "tune": "analysis.tuning.tune.tune",
    "verify": "analysis.verify.verify",
}
# A star import must not hide the builtins.
__all__ = [name for name in _EXPORTS if name not in ("list", "open")]


def __getattr__(name: str) -> Any:
    if name == "gym":  # an extra, so it is in no list that a tool might import whole
        return importlib.import_module("mcdisp.gym")
    if name not in _EXPORTS:
        raise AttributeError(f"module 'mcdisp' has no attribute {name!r}")
    module, _, attribute = _EXPORTS[name].rpartition(".")
    return getattr(importlib.import_module(f"mcdisp.{module}"), attribute)


def __dir__() -> Any:
    return sorted(_EXPORTS)
