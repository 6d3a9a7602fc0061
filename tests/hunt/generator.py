"""Valid scenarios, from a seed and a number."""

from typing import NamedTuple

import tomlkit

import mcdisp
from hunt.dice import Dice, Tables
from hunt.layout import has_fleet
from hunt.missions import MISSIONS, RUNS

DRAWS = 10  # of the values, for each structure
# One run that passes verifies it, so it is verified unless mcdisp has a doubt.
_LENIENT = {"probability": 0.01, "confidence": 0.5}


class Case(NamedTuple):
    """One generated scenario. Consecutive numbers share a structure, `DRAWS` at a time."""

    seed: int
    number: int

    @property
    def structure(self) -> int:
        """The number of its structure."""
        return self.number // DRAWS

    @property
    def mission(self) -> str:
        """The name of its mission."""
        return MISSIONS[self.structure % len(MISSIONS)].__name__

    def dice(self) -> Dice:
        """Its choices, from their start."""
        earlier = (MISSIONS[k % len(MISSIONS)].__name__ for k in range(self.structure))
        return Dice(self.seed, self.mission, list(earlier).count(self.mission), self.number % DRAWS)

    def tables(self) -> Tables:
        """Its scenario."""
        dice = self.dice()
        tables = {
            "runs": RUNS,
            "seed": self.number,
            **MISSIONS[self.structure % len(MISSIONS)](dice),
        }
        tables["dispersions"] = tables.get("dispersions", {}) | _dispersions(dice, tables)
        tables["requirements"] = [each | _LENIENT for each in _requirements(tables)]
        return tables


def toml(tables: Tables) -> str:
    """A scenario's file, with a line for each table or each entry of a list of tables."""

    def inline(value: object) -> str:
        if isinstance(value, dict):
            pairs = (f"{tomlkit.key(key).as_string()} = {inline(x)}" for key, x in value.items())
            return f"{{ {', '.join(pairs)} }}" if value else "{}"
        if isinstance(value, list):
            return f"[{', '.join(map(inline, value))}]"
        return tomlkit.item(value).as_string()

    def line(key: str, value: object) -> str:
        if isinstance(value, list):
            return "".join([f"{key} = [\n", *(f"  {inline(each)},\n" for each in value), "]\n"])
        return f"{key} = {inline(value)}\n"

    return "".join(line(key, value) for key, value in tables.items())


def scenario(tables: Tables) -> mcdisp.Scenario:
    """Raises ScenarioError if they are not valid."""
    return mcdisp.Scenario(toml(tables))


def _dispersions(dice: Dice, tables: Tables) -> Tables:
    metres = 0.1 if "port" in tables["safety"] else 1.0
    chosen = {"chaser.position": {"kind": "normal", "sigma": metres}}
    if "actuator" in tables and dice.one_in("mass", 3):
        chosen["chaser.mass"] = {"kind": "lognormal", "sigma": 0.02}
    return chosen


def _requirements(tables: Tables) -> list[Tables]:
    """One for each figure that a relation checks: a figure is vouched for only by a verdict."""
    safety = tables["safety"]
    wanted = [{"metric": "min_range", "min": 1e-3}, {"metric": "miss_distance", "max": 1e9}]
    if "ellipsoid" in safety:
        wanted.append({"metric": "ellipsoid_ratio", "min": 1e-3})
    if "passive" in safety:
        wanted.append({"metric": "passive_min_range", "min": 1e-3})
    if has_fleet(tables):
        wanted.append({"metric": "min_separation", "min": 1e-3})
        if "passive" in safety:
            wanted.append({"metric": "passive_min_separation", "min": 1e-3})
    if "roe" in tables["chaser"] and "control" not in tables:
        wanted.append({"metric": "min_rn_separation", "min": 1e-3})
    if "port" in safety:
        wanted.append({"metric": "contact_closing_rate", "max": 100})
        wanted.append({"metric": "contact_lateral_offset", "max": 9.99})
    for fault in tables.get("faults", ()):
        given = {"given": {f"fault_{fault['name']}": 1}}
        wanted.append({"name": "despite the fault", "metric": "min_range", "min": 1e-3, **given})
    return wanted
