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
        thrust, mass = getattr(settings.actuator, "max_thrust", None), settings.chaser.mass
        if thrust is not None and mass is not None and self.acceleration > thrust / mass:
            message = f"the engine gives at most {thrust / mass:.3g} m/s^2; ask for no more"
            yield Problem("acceleration", message)
        timed = getattr(settings.actuator, "burn_thrust", None) is not None
        if timed and settings.commands_burns():
            yield Problem("", "it rests during each burn at actuator.burn_thrust", warning=True)
