"""The repetitions of a phase, which tables and figures show as one."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # the command line starts without the scenario's tables
    from mcdisp.scenario.kinds.phases.base import PhaseSpec


def repeats(phase: "PhaseSpec") -> dict[str, str]:
    """As `{"repeats": "science"}` for `science_2`; empty for a phase that is flown once."""
    return {"repeats": phase.stands_in[-1]} if phase.stands_in else {}


def folded(phases: Iterable[tuple[str, Mapping[str, Any]]]) -> dict[str, list[Mapping[str, Any]]]:
    """Phases' records by name, with those that repeat one together, as "science x 12"."""
    groups = dict[str, list[Mapping[str, Any]]]()
    for name, record in phases:
        groups.setdefault(record.get("repeats", name), []).append(record)
    return {name + f" x {len(own)}" * ("repeats" in own[0]): own for name, own in groups.items()}
