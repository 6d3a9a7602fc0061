"""The relations, where each applies, and which of them a scenario is checked against."""

import traceback
from collections.abc import Callable, Iterator
from typing import NamedTuple

from hunt import budgets, engines, faults, goals, invariances, oracle, pairs, rewritings, software
from hunt.dice import Dice, Tables
from hunt.flight import Flight, has_noise
from hunt.layout import has_fleet, written_out
from hunt.tracks import is_blind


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
    """A passive drift has no process noise, and a real one would. A partner's burns go on."""
    is_quiet = "process_noise" not in tables["chaser"] and not has_fleet(tables)
    return "passive" in tables.get("safety", {}) and is_quiet


def _thrusts(tables: Tables) -> bool:
    return _has_phase(lambda phase: phase["kind"] != "coast")(tables)


def _is_recorded(tables: Tables) -> bool:
    """Whether the chaser's records hold all thrust, of one engine, with zones in RTN."""
    is_kept = _has_phase(lambda phase: phase["kind"] == "keep-roe")(tables)
    has_more = has_fleet(tables) or "actuators" in tables or "frame" in tables.get("safety", {})
    return not (has_more or is_kept or "burns" in tables["chaser"])


def _is_stated(tables: Tables) -> bool:
    """Whether SciPy can fly every vehicle from the tables."""
    return has_fleet(tables) and is_blind(tables)


def _has_a_lone_burn(tables: Tables) -> bool:
    """Whether the chaser has a `burn` phase, which no vehicle follows and no noise strikes."""
    kinds = [phase["kind"] for phase in written_out(tables.get("phases", []))]
    return "burn" in kinds and not has_fleet(tables) and not has_noise(tables)


def _can_be_moved(tables: Tables) -> bool:
    """Another vehicle's noise is another stream."""
    return not has_fleet(tables) and not has_noise(tables)


def _in_sky_axes(tables: Tables) -> bool:
    last = tables.get("phases", [{}])[-1]
    return last.get("kind") == "hold" and last.get("frame") in ("sun", "inertial", "synodic")


RELATIONS = {
    each.name: each
    for each in (
        Relation(oracle.ranges, _is_recorded),
        Relation(oracle.contact, lambda tables: "port" in tables.get("safety", {})),
        Relation(budgets.delta_v, _thrusts),
        Relation(budgets.peak, lambda tables: _thrusts(tables) and _is_recorded(tables)),
        Relation(budgets.plume, lambda tables: "plume" in tables.get("safety", {})),
        Relation(faults.loss_of_thrust, lambda t: _drifts_freely(t) and "requirements" in t),
        Relation(pairs.paths, _is_stated),
        Relation(pairs.separations, _is_stated),
        Relation(pairs.drifts, lambda t: _is_stated(t) and "passive" in t.get("safety", {})),
        Relation(pairs.nearest_pair, has_fleet),
        Relation(pairs.partner_goal, lambda tables: "vehicles" in tables and "control" in tables),
        Relation(engines.tanks, lambda tables: "actuators" in tables),
        Relation(engines.sunlight, lambda tables: "actuator" in tables.get("control", {})),
        Relation(goals.sky_axes, _in_sky_axes),
        Relation(goals.dead_band, _has_phase(lambda phase: phase["kind"] == "keep-roe")),
        Relation(faults.evidence, lambda tables: "faults" in tables),
        Relation(invariances.record_every, is_dealt=True),
        Relation(invariances.longer_time_out, _has_phase(lambda phase: "until" in phase)),
        Relation(invariances.idle_abort, _has_phase(bool), is_dealt=True),
        Relation(invariances.idle_fault, _thrusts, is_dealt=True),
        Relation(invariances.split_coast, _has_phase(lambda p: p["kind"] == "coast"), True),
        Relation(invariances.renaming, is_dealt=True),
        Relation(invariances.gain_matrix, lambda tables: "control" in tables, is_dealt=True),
        Relation(software.own_software, lambda tables: "control" in tables, is_dealt=True),
        Relation(rewritings.bystander, is_dealt=True),
        Relation(rewritings.other_vehicle, _can_be_moved, is_dealt=True),
        Relation(rewritings.written_out, _has_phase(lambda p: p["kind"] == "repeat"), True),
        Relation(rewritings.named_engine, lambda tables: "actuator" in tables, is_dealt=True),
        Relation(rewritings.scheduled_burn, _has_a_lone_burn, is_dealt=True),
        Relation(rewritings.backend, is_dealt=True),
        Relation(rewritings.replay, is_dealt=True),
    )
}


def chosen(tables: Tables, dice: Dice) -> list[Relation]:
    """Those that apply to a scenario, but only one of those that are dealt."""
    applying = [each for each in RELATIONS.values() if each.applies(tables)]
    dealt = dice.pick("relation", [each for each in applying if each.is_dealt])
    return [each for each in applying if not each.is_dealt or each is dealt]
