"""The `[[aborts]]` tables."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from mcdisp.scenario.context import Context, Problem, unknown_names
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.kinds.phases.base import PhaseSpec
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.section import ByKind, Section
from mcdisp.scenario.tables.conditions import SignalSpec, check_together, goal_paths


class AbortSpec(Section):
    """Phases that replace a run's remaining ones. The first abort to fire is the only one."""

    phase_keys = {"during": "all"}  # noqa: RUF012

    name: str
    """Its name in paths, metrics and `on_timeout`."""
    when: tuple[Annotated[SignalSpec, ByKind("signal")], ...] = ()
    """It fires when all of these hold. Without them, only a time-out or `[software]` starts it."""
    during: tuple[str, ...] = ()
    """The phases in which `when` or `[software]` can start it; all if omitted."""
    phases: Annotated[tuple[Annotated[PhaseSpec, ByKind("phase")], ...], Field(min_length=1)]
    """What is then flown, from where the run is."""

    def watched(self, settings: Context) -> list[PhaseSpec]:
        """The phases in which its conditions are judged."""
        is_watched = self.when or settings.software_gives("abort")
        return [
            p for p in settings.phases if is_watched and (not self.during or p.name in self.during)
        ]

    def origins(self, settings: Context) -> list[PhaseSpec]:
        """The phases that a run may leave for it, in their order."""
        watched = {phase.name for phase in self.watched(settings)}
        return [p for p in settings.phases if p.name in watched or p.on_timeout == self.name]

    def goal_paths(self, settings: Context) -> tuple[str, ...]:
        """The paths of the references that decide whether it fires."""
        paths = goal_paths(self.when, self.watched(settings), settings)
        for phase in (each for each in settings.phases if each.on_timeout == self.name):
            paths += goal_paths(phase.until, [phase], settings)
        return tuple(dict.fromkeys(paths))

    def metrics(self, settings: Context) -> dict[str, Metric]:
        every = (path for each in settings.aborts for path in each.goal_paths(settings))
        return {
            "aborted": Metric.flag(
                "whether the run aborted",
                goal=tuple(dict.fromkeys(every)),
                is_mishap=True,
                topic="sequence",
            ),
            "abort_time": Metric.size("s", "time of the abort", topic="sequence"),
            f"aborted_{identifier(self.name, settings.aborts)}": Metric.flag(
                f"whether abort {self.name} fired",
                goal=self.goal_paths(settings),
                implies=("aborted",),
                is_mishap=True,
                topic="sequence",
            ),
        }

    def check(self, settings: Context) -> Iterator[Problem]:
        names = [phase.name for phase in settings.phases]
        yield from unknown_names("during", self.during, names, "entry of [[phases]]")
        if not names:
            yield Problem("", "there is no phase to abort; add [[phases]]")
        elif not self.when and not self.origins(settings):
            yield Problem("when", "nothing starts this abort; give this, or name it in on_timeout")
        if self.during and not self.when and not settings.software_gives("abort"):
            yield Problem("during", "this says when `when` is watched, and there is none")
        if watched := self.watched(settings):
            yield from check_together("when", self.when, watched, settings)
        for phase in (phase for phase in self.phases if phase.on_timeout is not None):
            yield Problem(f"phases.{phase.name}.on_timeout", "an abort cannot itself be aborted")
