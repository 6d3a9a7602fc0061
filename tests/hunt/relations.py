"""The relations, where each applies, and which of them a scenario is checked against."""

import traceback
from collections.abc import Callable, Iterator
from typing import NamedTuple

from hunt import budgets, faults, invariances, oracle, software
from hunt.dice import Dice, Tables
from hunt.flight import Flight


class Relation(NamedTuple):
    """What must hold of any right answer."""

    check: Callable[[Flight], Iterator[str]]  # yields each way in which it is broken
    applies: Callable[[Tables], object] = lambda tables: True
    is_dealt: bool = False  # whether structures take turns at it, since it compiles anew

    @property
    def name(self) -> str:
        """As findings and `--only` call it."""
        return self.check.__name__

    def problems(self, flight: Flight) -> list[str]:
        """How a flight breaks it. So does any error, a refusal of the changed scenario included."""
        try:
            return list(self.check(flight))
        except Exception as error:
            return [failure(error)]


def failure(error: Exception) -> str:
    """An exception, and where it was raised."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__} in {place.name}, line {place.lineno}: {error}"


def _has_phase(test: Callable[[Tables], bool]) -> Callable[[Tables], bool]:
    return lambda tables: any(map(test, tables.get("phases", ())))


def _drifts_freely(tables: Tables) -> bool:
    """A passive drift has no process noise, and a real one would."""
    return "passive" in tables.get("safety", {}) and "process_noise" not in tables["chaser"]


def _thrusts(tables: Tables) -> bool:
    return _has_phase(lambda phase: phase["kind"] != "coast")(tables)


RELATIONS = {
    each.name: each
    for each in (
        Relation(oracle.ranges),
        Relation(oracle.contact, lambda tables: "port" in tables.get("safety", {})),
        Relation(budgets.delta_v, _thrusts),
        Relation(budgets.peak, _thrusts),
        Relation(budgets.plume, lambda tables: "plume" in tables.get("safety", {})),
        Relation(faults.loss_of_thrust, lambda t: _drifts_freely(t) and "requirements" in t),
        Relation(faults.evidence, lambda tables: "faults" in tables),
        Relation(invariances.record_every, is_dealt=True),
        Relation(invariances.longer_time_out, _has_phase(lambda phase: "until" in phase)),
        Relation(invariances.idle_abort, _has_phase(bool), is_dealt=True),
        Relation(invariances.idle_fault, _thrusts, is_dealt=True),
        Relation(invariances.split_coast, _has_phase(lambda p: p["kind"] == "coast"), True),
        Relation(invariances.renaming, is_dealt=True),
        Relation(invariances.gain_matrix, lambda tables: "control" in tables, is_dealt=True),
        Relation(software.own_software, lambda tables: "control" in tables, is_dealt=True),
    )
}


def chosen(tables: Tables, dice: Dice) -> list[Relation]:
    """Those that apply to a scenario, but only one of those that are dealt."""
    applying = [each for each in RELATIONS.values() if each.applies(tables)]
    dealt = dice.pick("relation", [each for each in applying if each.is_dealt])
    return [each for each in applying if not each.is_dealt or each is dealt]
