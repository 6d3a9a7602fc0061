"""The `[guard]` table."""

from collections.abc import Iterator
from typing import Annotated, Any

from mcdisp.kernels.control.guard import RangeGuard
from mcdisp.kernels.operations.probes import Guarded, Probe
from mcdisp.scenario.context import Context, Problem, unknown_names
from mcdisp.scenario.fields import Length, Quantity
from mcdisp.scenario.section import Section


class GuardSpec(Section):
    """Overrides the control law to keep the estimated range above a limit."""

    differentiable = False
    searched_switches = ("",)

    min_range: Length
    """The limit. Allow for the navigation error."""
    acceleration: Annotated[Any, Quantity("m/s^2", above=0)]
    """Commanded away from the target when it fires. It counts on half of this to stop."""
    phase_keys = {"phases": "all"}  # noqa: RUF012

    phases: tuple[str, ...] = ()
    """The phases in which it is armed; the whole run if omitted."""

    def build(self, phase: str | None) -> RangeGuard | None:
        """The kernel for the phase of this name, or with None for a coast after the last."""
        armed = not self.phases or phase in self.phases
        return RangeGuard(self.min_range, self.acceleration) if armed else None

    def switch_probes(self, settings: Context, path: str) -> Iterator[Probe]:
        """The signal behind its firing."""
        yield Guarded(path)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from unknown_names("phases", self.phases, settings.phase_names(), "phase")
        armed = [p for p in settings.all_phases() if not self.phases or p.name in self.phases]
        for own in map(settings.with_engine_of, armed or [None]):
            yield from self._check_limit(own)
        for own in [*map(settings.with_engine, settings.actuators)] or [settings]:
            if getattr(own.actuator, "burn_thrust", None) is not None and own.demand().burns:
                message = f"it rests during each burn at {own.actuator_path}.burn_thrust"
                yield Problem("", message, warning=True)

    def _check_limit(self, settings: Context) -> Iterator[Problem]:
        engine, mass = settings.actuator, settings.chaser.mass
        if mass is None or (thrust := getattr(engine, "max_thrust", None)) is None:
            return
        if self.acceleration > (most := thrust / engine.rated(1.0) / mass):
            name = "" if settings.engine_name is None else f" {settings.engine_name!r}"
            message = f"the engine{name} gives at most {most:.3g} m/s^2; ask for no more"
            yield Problem("acceleration", message)
