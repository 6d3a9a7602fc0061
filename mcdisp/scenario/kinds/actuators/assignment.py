"""Which of a vehicle's `[actuators]` gives what. A phase of None is the coast after the last."""

from typing import Any

from mcdisp.scenario.context import Context, Demand
from mcdisp.scenario.kinds.control.base import ControlSpec
from mcdisp.scenario.kinds.phases.base import PhaseSpec


def for_burns(phase: PhaseSpec | None, settings: Context) -> str:
    """The engine of a phase's burns: the one that it names, else the first."""
    named = None if phase is None else phase.inherited("actuator")
    return next(iter(settings.actuators)) if named is None else named


def for_thrust(phase: PhaseSpec | None, settings: Context) -> str:
    """The engine of a phase's continuous thrust: the one that its law names, else its own."""
    law = None if phase is None else phase.law(settings)
    named = law.inherited("actuator") if isinstance(law, ControlSpec) else None
    return for_burns(phase, settings) if named is None else named


def for_table(table: Any, settings: Context) -> str | None:
    """The one engine that a table is, or counts on; None if it has none or several."""
    if isinstance(table, PhaseSpec):
        if table.commands_duties:  # those reach the thrusters in any phase
            return None
        return (for_burns if table.has_burns else for_thrust)(table, settings)
    if isinstance(table, ControlSpec):
        names = {for_thrust(p, settings) for p in settings.all_phases() if p.law(settings) is table}
        return names.pop() if len(names) == 1 else table.inherited("actuator")
    return next((name for name, each in settings.actuators.items() if each is table), None)


def demand(name: str, settings: Context) -> Demand:
    """What is asked of the engine of this name."""
    phases, guard = settings.all_phases(), settings.guard
    own = tuple(phase for phase in phases if for_burns(phase, settings) == name)
    is_default = bool(own) or (not phases and name == for_burns(None, settings))

    def accelerates(phase: PhaseSpec | None) -> bool:
        is_guarded = guard is not None and guard.build(phase and phase.name) is not None
        has_law = phase is not None and phase.law(settings) is not None
        return is_guarded or has_law or settings.software_gives("acceleration")

    flown = phases or (None,)
    acceleration = any(accelerates(p) for p in flown if for_thrust(p, settings) == name)
    unplanned = any(p.burns_unplanned or p.inherited("copy_burns") for p in own) or any(
        is_default if burn.actuator is None else burn.actuator == name
        for burn in settings.chaser.burns
    )
    external = is_default and settings.software_gives("impulse")
    burns = unplanned or external or any(phase.has_burns for phase in own)
    duties = settings.commands_torque() or settings.commands_duties()
    by_thrusters = duties and bool(settings.actuators[name].thruster_names())
    return Demand(own, acceleration, burns, unplanned, acceleration or burns or by_thrusters)
