"""Generated orbits, truth models and forces."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from hunt.dice import Dice, Tables, rounded
from hunt.forces import BODIES

NONLINEAR_TRUTHS = ("cowell", "gauss", "nonlinear-rtn")
# On steps of over a minute, or with passive safety, these take minutes to compile.
_ELEMENT_TRUTHS = ("schaub", "gim-alfriend", "roe-j2")
_CARTESIAN_TRUTHS = ("hcw", "hcw-curvilinear", "yamanaka-ankersen", "ltv")
LINEAR_TRUTHS = (*_CARTESIAN_TRUTHS, *_ELEMENT_TRUTHS)
EPOCH = "2026-03-20T12:00:00"


class Regime(NamedTuple):
    """A class of orbits."""

    body: str
    periapsis: float  # m; the least radius that is drawn
    e: float  # the greatest eccentricity that is drawn
    third_bodies: tuple[str, ...] = ()

    @property
    def mean_motion(self) -> float:
        """rad/s, roughly."""
        return math.sqrt(BODIES[self.body][0] * ((1 - self.e) / self.periapsis) ** 3)

    def step(self, turn: float) -> float:
        """Whole seconds in which the fastest of these orbits turns `turn` rad at periapsis."""
        return math.floor(turn / math.sqrt(BODIES[self.body][0] * (1 + self.e) / self.periapsis**3))


LOW = Regime("earth", 6.75e6, 0.002)
OVAL = Regime("earth", 7.0e6, 0.1)
ECCENTRIC = Regime("earth", 7.0e6, 0.7, ("moon",))
GEOSTATIONARY = Regime("earth", 4.2e7, 0.001, ("sun", "moon"))
LOW_LUNAR = Regime("moon", 1.8e6, 0.005)
HIGH_LUNAR = Regime("moon", 1.1e7, 0.05, ("earth",))
MARTIAN = Regime("mars", 3.75e6, 0.02, ("sun",))
REGIMES = (LOW, OVAL, ECCENTRIC, GEOSTATIONARY, LOW_LUNAR, HIGH_LUNAR, MARTIAN)


def any_truth(dice: Dice, step: float) -> str:
    """A linear truth for half of the structures."""
    if dice.one_in("linear", 2):
        return dice.pick("linear truth", LINEAR_TRUTHS if step <= 60 else _CARTESIAN_TRUTHS)
    return dice.pick("truth", NONLINEAR_TRUTHS)


def world(dice: Dice, regime: Regime, truth: str, step: float) -> Tables:
    """The tables `time`, `environment`, `target` and `chaser`, but for the chaser's state."""
    e = dice.uniform(0.7 * regime.e, regime.e)
    is_equatorial = dice.one_in("equatorial", 5)
    orbit = {
        "a": rounded(dice.uniform(1.001, 1.03) * regime.periapsis / (1 - e), 5),
        "e": e,
        "i": dice.pick("pole", ("0 deg", "180 deg")) if is_equatorial else dice.angle(10, 170),
        **{key: dice.angle() for key in ("raan", "argp", "true_anomaly")},
    }
    tables = {
        "time": {"step": step, "record_every": step},
        "environment": {"truth": truth, "central_body": regime.body},
        "target": {"orbit": orbit},
        "chaser": {"mass": dice.uniform(300, 600)},
    }
    if truth in ("gim-alfriend", "roe-j2"):
        tables["environment"]["j2"] = True
    elif truth in (*NONLINEAR_TRUTHS, "ltv"):
        _add_forces(dice, regime, tables)
    return tables


def _add_forces(dice: Dice, regime: Regime, tables: Tables) -> None:
    environment = tables["environment"]
    if regime.third_bodies:
        environment["third_bodies"], tables["time"]["epoch"] = list(regime.third_bodies), EPOCH
        tables["target"]["orbit"]["frame"] = "icrf"
    if regime.body == "earth" or not regime.third_bodies:
        environment["j2"] = not dice.one_in("spherical", 3)
    other = dice.pick("force", ("none", "none", "none", "air", "air", "push", "light", "field"))
    if other == "air" and regime is LOW:
        add_air(dice, tables, ("exponential",))
    elif other == "push":
        leak = {"kind": "constant", "acts_on": "chaser", "acceleration": dice.vector(1e-7)}
        environment["forces"] = {"leak": leak}
    elif other == "light":
        environment["solar_pressure"], tables["time"]["epoch"] = True, EPOCH
        _add_surfaces(dice, tables, reflectivity=1.3)
    elif other == "field":
        environment.pop("j2", None)
        environment["gravity"], tables["time"]["epoch"] = {"degree": 4}, EPOCH


def add_air(dice: Dice, tables: Tables, kinds: Sequence[str]) -> None:
    """An atmosphere of the Earth, of one of these kinds."""
    kind = dice.pick("atmosphere", kinds)
    exponential = {"density": dice.scale(1e-12, 1e-11), "altitude": 4e5, "scale_height": 6e4}
    keys = {
        "exponential": exponential | {"corotating": False},
        "table": {"scale": dice.scale(0.5, 2)},
        "nrlmsise00": {"f107": 150, "f107a": 150, "ap": 15, "scale": dice.scale(0.5, 2)},
    }
    tables["environment"]["atmosphere"] = {"kind": kind, **keys[kind]}
    tables["time"]["epoch"] = EPOCH
    _add_surfaces(dice, tables, drag_coefficient=2.2)


def _add_surfaces(dice: Dice, tables: Tables, **coefficient: float) -> None:
    tables["target"] |= {"mass": 1000.0, "area": dice.uniform(5, 20), **coefficient}
    tables["chaser"] |= {"area": dice.uniform(3, 6), **coefficient}


def add_passive(tables: Tables, horizon: float, step: float) -> None:
    """Passive safety, if the truth affords it."""
    if tables["environment"]["truth"] not in _ELEMENT_TRUTHS:
        tables["safety"]["passive"] = {"horizon": horizon, "step": step}
