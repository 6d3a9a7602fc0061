"""The missions with several vehicles or engines, scheduled burns, and goals that the sky fixes."""

import math

from hunt import parts, worlds
from hunt.dice import Dice, Tables, rounded
from hunt.layout import equipment_of, path_of, vehicles_of
from hunt.parts import near, phase, volumes

_SLOT = 4  # steps that are kept for one burn, since two in one step are fired as one
_SLOTS = 18


def _modelled_world(dice: Dice, regime: worlds.Regime, truth: str, step: float) -> Tables:
    """One without the forces that SciPy is not taught."""
    tables = worlds.world(dice, regime, truth, step)
    for key in ("gravity", "solar_pressure"):
        tables["environment"].pop(key, None)
    return tables


def _like_the_chaser(dice: Dice, tables: Tables, **keys: object) -> Tables:
    """A further vehicle, with what the forces need."""
    shared = tables["chaser"].keys() & {"area", "drag_coefficient", "reflectivity"}
    own = {key: tables["chaser"][key] for key in sorted(shared)}
    return own | {"mass": dice.uniform(300, 600), **keys}


def fleet(dice: Dice) -> Tables:
    """Up to four vehicles burn blindly, by schedule, in phases or as their partners do."""
    regimes = (worlds.LOW, worlds.OVAL, worlds.LOW_LUNAR, worlds.GEOSTATIONARY)
    regime = dice.pick("regime", regimes)
    step = regime.step(dice.pick("turn", (0.02, 0.05, 0.09)))
    truth = dice.pick("truth", (*worlds.NONLINEAR_TRUTHS, "cowell", "yamanaka-ankersen"))
    tables = _modelled_world(dice, regime, truth, step)
    distance, slot = dice.scale(100, 20_000), _SLOT * step
    speed = 0.3 * distance * regime.mean_motion

    def start() -> Tables:
        return {"position": dice.vector(distance), "velocity": dice.vector(speed)}

    tables["chaser"] |= start()
    others = ("bravo", "charlie")[: dice.pick("others", (0, 1, 1, 2))]
    if others:
        tables["vehicles"] = {name: _like_the_chaser(dice, tables, **start()) for name in others}
    vehicles, tables["dispersions"] = vehicles_of(tables), {}
    tables["phases"] = [phase("drift", "coast", _SLOTS * slot)]
    if others and dice.one_in("chaser follows", 3):
        vehicles["chaser"]["partner"] = "bravo"
    elif others:
        vehicles[others[-1]]["partner"] = dice.pick("partner", list(vehicles)[:-1])
    for k, (name, own) in enumerate(vehicles.items()):
        equipment = equipment_of(tables, name)
        if name == "target" and others and dice.one_in("target coasts", 3):
            continue
        # Vehicle k has the slots k + 1, k + 5 and so on.
        first = rounded((k + 1) * slot + dice.uniform(1.05, 2.95) * step, 6)
        once = {"time": first, "delta_v": dice.vector(speed)}
        again = {"time": (k + 5) * slot + step, "delta_v": dice.vector(speed), "every": 4 * slot}
        at_once = {"time": 0, "delta_v": dice.vector(speed)}
        more = ([], [again | {"times": 2}], [again | {"every": 20 * step}], [at_once])
        own["burns"] = [once, *dice.pick(f"{name} burns", more)]
        if dice.one_in(f"{name} is late", 2):
            dates = {"low": (k + 1) * slot + 0.1 * step, "high": (k + 2) * slot - 0.1 * step}
            tables["dispersions"][f"{path_of(name)}.burns.0.time"] = {"kind": "uniform", **dates}
        if dice.one_in(f"{name} errs", 3):
            equipment["actuator"] = {"kind": "ideal", "scale_error": dice.uniform(-0.1, 0.1)}
        if dice.one_in(f"{name} kicks", 2):
            frame = "own" if name == "target" else dice.pick(f"{name} axes", ("own", "own", "rtn"))
            equipment["phases"] = [
                phase("drift", "coast", (k + 13) * slot + 2 * step),
                phase("kick", "burn", step, delta_v=dice.vector(speed), frame=frame),
                phase("rest", "coast", (_SLOTS - k - 13) * slot - 3 * step),
            ][: 3 if name == "chaser" else dice.pick(f"{name} ends", (2, 3))]
    follower = list(vehicles)[-1]
    leader = vehicles[vehicles[follower].get("partner", "target")]
    if "burns" in leader and dice.one_in("copies", 2):
        leader["burns"][0]["known"] = True
        own = equipment_of(tables, follower).setdefault("phases", [dict(tables["phases"][0])])
        own[0]["copy_burns"] = True
    elif truth in worlds.NONLINEAR_TRUTHS and dice.one_in("ring", 2):
        tables["target"]["partner"] = follower
    tables["safety"] = volumes(dice, 0.02 * distance)
    if dice.one_in("passive", 3):
        worlds.add_passive(tables, 60 * step, step)
    return tables


def convoy(dice: Dice) -> Tables:
    """The chaser holds on a target that burns, and a third vehicle holds on either."""
    step = dice.pick("step", (5, 10))
    truth = dice.pick("truth", ("cowell", "cowell", "hcw", "gauss", "nonlinear-rtn", "ltv"))
    tables = worlds.world(dice, dice.pick("regime", (worlds.LOW, worlds.OVAL)), truth, step)
    far = dice.uniform(150, 300)
    tables["chaser"]["position"] = near(dice, far, 0.05)
    burn = {"time": dice.uniform(10, 50) * step, "delta_v": dice.vector(0.1)}
    tables["target"]["burns"] = [burn | {"known": dice.one_in("known", 2)}]
    bravo = _like_the_chaser(dice, tables, position=near(dice, 2 * far, 0.05))
    bravo["partner"] = dice.pick("partner", ("chaser", "target"))
    tables["vehicles"] = {"bravo": bravo}
    for own, distance in ((tables, far), (bravo, far * (1 + (bravo["partner"] == "target")))):
        own["control"] = parts.law(dice, step, ("pd", "lyapunov", "lqr"))
        own["actuator"] = {"kind": "ideal", "max_thrust": rounded(800 / step**2)}
        stay = phase("stay", "hold", 20 * step, to=near(dice, distance, 0.05))
        if dice.one_in("gate" if own is tables else "its gate", 3):
            stay["until"] = [{"signal": "tracking_error", "max": dice.uniform(1, 5)}]
        rest = phase("rest", "coast", 5 * step)
        if dice.one_in("nested", 3):
            rest = {"name": "pause", "kind": "repeat", "times": 2, "phases": [rest]}
        cycle = [stay, rest]
        own["phases"] = [{"name": "cycle", "kind": "repeat", "times": 3, "phases": cycle}]
    if dice.one_in("navigates", 2):
        parts.add_navigation(dice, own := {"time": tables["time"]})
        bravo |= {key: own[key] for key in own if key != "time"}
        if bravo["partner"] == "chaser" and dice.one_in("silent", 2):
            tables["chaser"]["broadcasts"] = False
    if dice.one_in("fault", 2):
        dates = {"start": dice.uniform(2, 40) * step, "duration": dice.uniform(3, 8) * step}
        bravo["faults"] = [{"name": "glitch", "part": "actuator", "kind": "off", **dates}]
    if dice.one_in("abort", 2):
        when = [{"signal": "time", "min": dice.uniform(30, 60) * step}]
        leave = phase("leave", "coast", 10 * step)
        bravo["aborts"] = [{"name": "late", "when": when, "phases": [leave]}]
    tables["safety"] = volumes(dice, 10)
    return tables


def tug(dice: Dice) -> Tables:
    """One engine burns and another holds, over and over, with tanks that may run dry."""
    step = dice.pick("step", (20, 40))
    truth = dice.pick("truth", ("cowell", "hcw", "gauss", "yamanaka-ankersen"))
    tables = _modelled_world(dice, worlds.LOW, truth, step)
    tables["time"]["epoch"], tables["target"]["orbit"]["frame"] = worlds.EPOCH, "icrf"
    far, mass = dice.uniform(500, 2000), tables["chaser"]["mass"]
    tables["chaser"]["position"] = near(dice, far, 0.05)
    main = {"kind": "ideal", "specific_impulse": dice.uniform(60, 300)}
    ion = {"kind": "ideal", "specific_impulse": 1500, "max_thrust": rounded(mass * 1e-3)}
    if dice.one_in("tank", 2):  # for one to four of the kicks
        main["propellant"] = rounded(mass * dice.uniform(0.1, 0.4) / main["specific_impulse"] / 9.8)
    if dice.one_in("finite", 3):
        main["burn_thrust"] = rounded(mass * 0.1 / (dice.uniform(0.5, 2.5) * step))
    if not dice.one_in("batteries", 3):
        ion["needs_sunlight"] = True
    if dice.one_in("duty", 2):
        ion["duty"] = dice.uniform(0.5, 0.95)
    tables["actuators"] = {"main": main, "ion": ion}
    tables["control"] = parts.law(dice, step, ("pd", "lqr")) | {"actuator": "ion"}
    kick = [rounded(x) for x in 0.1 * dice.direction()]
    cycle = [
        phase("kick", "burn", 4 * step, delta_v=kick, frame=dice.pick("axes", ("own", "rtn"))),
        phase("stay", "hold", 40 * step, to=near(dice, far, 0.05)),
    ]
    tables["phases"] = [{"name": "cycle", "kind": "repeat", "times": 3, "phases": cycle}]
    if "burn_thrust" not in main and dice.one_in("scheduled", 2):
        burn = {"time": 2 * step, "every": 44 * step, "times": 3, "actuator": "main"}
        tables["chaser"]["burns"] = [burn | {"delta_v": dice.vector(0.02)}]
    tables["safety"] = volumes(dice, 10)
    return tables


def sightline(dice: Dice) -> Tables:
    """The chaser goes to a point in axes that the sky fixes, with a zone in such axes too."""
    frame = dice.pick("frame", ("sun", "inertial", "synodic"))
    regimes = (worlds.LOW, worlds.OVAL, worlds.GEOSTATIONARY)
    regime = worlds.HIGH_LUNAR if frame == "synodic" else dice.pick("regime", regimes)
    step = regime.step(0.002)
    truth = dice.pick("truth", (*worlds.NONLINEAR_TRUTHS, "yamanaka-ankersen"))
    tables = _modelled_world(dice, regime, truth, step)
    tables["time"]["epoch"] = worlds.EPOCH
    if frame != "inertial":
        tables["target"]["orbit"]["frame"] = "icrf"
    else:  # the axes of the orbit are then the scenario's own
        tables["target"]["orbit"].pop("frame", None)
        tables["environment"].pop("third_bodies", None)
    tables["chaser"]["position"], goal = near(dice, 200), {"to": dice.vector(150), "frame": frame}
    gains = {"natural_frequency": rounded(0.2 / step), "damping": 1.0, "feed_forward": "ltv"}
    tables["control"] = {"kind": "pd", **gains}
    tables["phases"] = [
        phase("go", dice.pick("way", ("glideslope", "transfer")), 100 * step, **goal),
        phase("stay", "hold", 100 * step, **goal),
    ]
    if dice.one_in("target burns", 3) and truth in worlds.NONLINEAR_TRUTHS:
        speed = 200 * regime.mean_motion
        tables["target"]["burns"] = [{"time": 20 * step, "delta_v": dice.vector(speed)}]
    tables["safety"] = volumes(dice, 10) | {"frame": frame}
    return tables


def helix(dice: Dice) -> Tables:
    """Burns keep relative elements within a dead band for a day and a half, against J2."""
    tables = worlds.world(dice, worlds.LOW, "hcw", 60)
    tables["environment"] |= {"truth": dice.pick("truth", worlds.NONLINEAR_TRUTHS), "j2": True}
    tables["target"]["orbit"]["i"] = dice.angle(20, 160)
    if dice.one_in("air", 2):  # alike, so that drag takes an orbit or more to cross the band
        worlds.add_air(dice, tables, ("exponential",))
        area = rounded(tables["chaser"]["area"] * dice.uniform(0.99, 1.01))
        tables["target"] |= {"area": area, "mass": tables["chaser"]["mass"]}
    size, turn = dice.scale(200, 1000), dice.uniform(0, math.tau)
    way = [rounded(size * math.cos(turn)), rounded(size * math.sin(turn))]
    goal = [0, dice.uniform(-500, 500), *way, rounded(way[0] / 4), way[1]]
    band = rounded(size * dice.uniform(0.03, 0.06))
    tables["chaser"] |= {"roe": goal, "mean_roe": True}
    keys = {"to_roe": goal, "dead_band": [2 * band, 10 * band, band, band, band, band]}
    tables["phases"] = [phase("keep", "keep-roe", 2160 * 60, **keys)]
    engines = ({}, {"specific_impulse": 220}, {"burn_thrust": 1.0})
    tables["actuator"] = {"kind": "ideal"} | dice.pick("engine", engines)
    tables["safety"] = volumes(dice, 10)
    return tables
