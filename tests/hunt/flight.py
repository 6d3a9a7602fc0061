"""A flown scenario, and what mcdisp vouches for in it. Only the public interface is used."""

import functools
import warnings
from typing import Any

import numpy as np

import mcdisp
from hunt.dice import Tables
from hunt.generator import scenario
from hunt.layout import equipment_of, vehicles_of, written_out


class Flight:
    """A scenario's tables, and its result with every run's history."""

    def __init__(self, tables: Tables, backend: str = "auto") -> None:
        """Raises ScenarioError if mcdisp refuses the scenario."""
        self.tables = tables
        with warnings.catch_warnings(action="ignore", category=mcdisp.ResultWarning):
            self.result = mcdisp.run(scenario(tables), keep="all", threads=1, backend=backend)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.result[name].values

    def __contains__(self, name: str) -> bool:
        return name in self.result

    @property
    def completed(self) -> np.ndarray:
        """The numbers of the runs that did not fail."""
        return np.flatnonzero(self["status"] == 0)

    @property
    def phases(self) -> list[Tables]:
        """Those of the mission, and then those of its aborts."""
        return written_out(all_phases(self.tables))

    @functools.cached_property
    def verdicts(self) -> list[dict[str, Any]]:
        """On its requirements, in their order."""
        if not self.tables.get("requirements"):
            return []
        with warnings.catch_warnings(action="ignore", category=mcdisp.ResultWarning):
            return mcdisp.verify(self.result)["requirements"]

    def end_time(self, run: int) -> float:
        """s, up to which a run is scored."""
        return float(self["end_time"][run] if "end_time" in self else self["time"][-1])

    def draw(self, path: str, run: int, nominal: float) -> float:
        """A run's value of a parameter that may be dispersed."""
        name = f"draw_{path.replace('.', '_')}"
        return float(self[name][run]) if name in self else nominal

    def stated_error(self, metric: str, own: float) -> float | None:
        """The larger of a run's `own` error and the audit's; None if no verdict vouches for it."""
        for k, verdict in enumerate(self.verdicts):
            is_judged = verdict["verified"] or not verdict["doubt"]
            if verdict["metric"] == metric and not verdict["given"] and is_judged:
                audited = "requirement_method_error" in self
                return float(np.fmax(own, self["requirement_method_error"][k] if audited else 0))
        return None


def all_phases(tables: Tables) -> list[Tables]:
    """Those of the mission, and then those of its aborts."""
    of_aborts = (phase for abort in tables.get("aborts", ()) for phase in abort["phases"])
    return [*tables.get("phases", ()), *of_aborts]


def has_noise(tables: Tables) -> bool:
    """Whether anything is drawn in flight, which another sequence of steps would draw anew."""
    owners = [equipment_of(tables, name) for name in vehicles_of(tables)]
    return "process_noise" in tables["chaser"] or any(
        own.keys() & {"navigation", "attitude_navigation"} or "gates" in own.get("actuator", {})
        for own in owners
    )
