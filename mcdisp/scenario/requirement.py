"""The `[[requirements]]` tables."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import model_validator

from mcdisp.errors import suggestion
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.section import Problem, Section
from mcdisp.scenario.units import to_si

if TYPE_CHECKING:
    from mcdisp.scenario.settings import Settings

Probability = Annotated[Any, Quantity(above=0, below=1, traced=False)]


class Requirement(Section):
    """A per-run metric must be within limits, with a probability shown at a confidence."""

    name: str = ""
    """Shown in verdicts; the metric's name if omitted."""
    metric: str
    """A per-run scalar of the dataset, such as `delta_v`."""
    min: Any = None
    """Least value that passes, in the metric's dimension."""
    max: Any = None
    """Greatest value that passes, in the metric's dimension."""
    probability: Probability = 0.9973
    """The share of all possible runs that must pass."""
    confidence: Probability = 0.9
    """One-sided confidence with which the campaign must show that."""

    @model_validator(mode="before")
    @classmethod
    def _named_after_metric(cls, table: Any) -> Any:
        return {"name": str(table.get("metric"))} | table if isinstance(table, dict) else table

    def limits(self, settings: "Settings") -> tuple[float, float]:
        """The least and the greatest value that pass, in SI; infinite where there is no limit."""
        return self._limit("min", settings), self._limit("max", settings)

    def _limit(self, key: str, settings: "Settings") -> float:
        if (written := getattr(self, key)) is None:
            return -math.inf if key == "min" else math.inf
        unit = settings.all_metrics()[self.metric].units
        return to_si(written, "" if unit == "1" else unit, settings.target.orbit.period())

    def check(self, settings: "Settings") -> Iterator[Problem]:
        if not self.name.strip() or len(self.name) > 200 or "\0" in self.name:
            yield Problem("name", "a name must have 1 to 200 characters, none of them NUL")
        elif next(r for r in settings.requirements if r.name == self.name) is not self:
            yield Problem("name", "two requirements have this name; give each its own")
        known = settings.all_metrics()
        if self.metric not in known:
            message = f"this scenario has no metric {self.metric!r}"
            yield Problem("metric", message + suggestion(self.metric, known, 40))
            return
        if self.min is None and self.max is None:
            yield Problem("", "give min, max or both")
        limits = []
        for key in ("min", "max"):
            try:
                limits.append(self._limit(key, settings))
            except ValueError as error:
                yield Problem(key, str(error))
        if limits != sorted(limits):
            yield Problem("min", "must not exceed max")
