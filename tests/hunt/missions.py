"""The missions that are generated. Each gives a scenario but for its runs and requirements.

Durations are whole numbers of steps, and are choices of structure, so that every step's command
is recorded and the draws of a structure share one time grid.
"""

import math

import numpy as np

from hunt import parts, worlds
from hunt.dice import Dice, Tables, rounded
from hunt.forces import BODIES, Forces, cross, place, state_of
from hunt.formations import convoy, fleet, helix, sightline, tug
from hunt.parts import near, phase, volumes


def _as_orbit(state_eci: np.ndarray, like: Tables) -> Tables:
    position, velocity = state_eci.reshape(2, 3).tolist()
    frame = {"frame": like["frame"]} if "frame" in like else {}
    return {"position": position, "velocity": velocity, **frame}


def encounter(dice: Dice) -> Tables:
    """A far chaser, on an orbit of its own, coasts past the target at speed."""
    regime = dice.pick("regime", (worlds.GEOSTATIONARY, worlds.HIGH_LUNAR, worlds.ECCENTRIC))
    step = regime.step(dice.pick("turn", (0.02, 0.05, 0.09)))
    steps = min(round(4 / regime.mean_motion / step), 400)
    tables = worlds.world(dice, regime, dice.pick("truth", worlds.NONLINEAR_TRUTHS), step)
    tables["phases"] = [phase("drift", "coast", steps * step)]
    forces, orbit = Forces(tables, steps * step), tables["target"]["orbit"]
    date = dice.uniform(0.4, 0.95) * steps * step
    target = forces.coast(state_of(orbit, forces.mu), 0, date, "target")
    # The chaser is then at its apoapsis.
    distance = np.linalg.norm(target[:3])
    periapsis = dice.scale(min(1.15 * forces.radius, 0.99 * distance), distance)
    speed = math.sqrt(2 * forces.mu * periapsis / (distance * (distance + periapsis)))
    ahead = cross(cross(target[:3], target[3:]), target[:3])
    position = target[:3] + dice.scale(10, 1e5) * dice.direction()
    chaser = np.concatenate([position, speed * ahead / np.linalg.norm(ahead)])
    tables["chaser"]["orbit"] = _as_orbit(forces.coast(chaser, date, 0, "chaser"), orbit)
    tables["safety"] = volumes(dice, 5)
    return tables


def flyby(dice: Dice) -> Tables:
    """Two vehicles in orbit about the Earth pass close to the Moon."""
    step, span = dice.pick("step", (60, 300, 900)), 86400
    tables = {
        "time": {"step": step, "record_every": step, "epoch": worlds.EPOCH},
        "environment": {
            "truth": dice.pick("truth", ("cowell", "nonlinear-rtn")),
            "third_bodies": ["moon", "sun"],
        },
        "target": {"orbit": {"frame": "icrf"}},
        "chaser": {"position": dice.vector(1000), "mass": 500.0},
        "phases": [phase("drift", "coast", span)],
        "safety": volumes(dice, 10),
    }
    forces, moon = Forces(tables, span), place("moon", "earth", worlds.EPOCH, span)
    while True:  # until the start is on an ellipse about the Earth that stays far from it
        date, distance, up = dice.uniform(0.5, 0.8) * span, dice.scale(2.2e6, 6e6), dice.direction()
        ahead = cross(up, dice.direction())
        ahead *= math.sqrt(1.95 * BODIES["moon"][0] / distance) / np.linalg.norm(ahead)
        perilune = np.concatenate([moon(date) + distance * up, moon(date, 1) + ahead])
        start = forces.coast(perilune, date, 0, "target")
        speed, momentum = np.linalg.norm(start[3:]), np.linalg.norm(cross(start[:3], start[3:]))
        if speed**2 < 1.3 * forces.mu / np.linalg.norm(start[:3]) and momentum > 2e11:
            tables["target"]["orbit"] = _as_orbit(start, tables["target"]["orbit"])
            return tables


def hops(dice: Dice) -> Tables:
    """Burns between points kilometres from the target, as impulses or at a finite thrust."""
    kind = dice.pick(
        "plan", ("transfer", "transfer", "transfer", "optimal-transfer", "reconfigure")
    )
    kind = dice.pick("match", ("match-energy", "match-inclination", kind, kind, kind, kind))
    regimes = (worlds.LOW, worlds.OVAL, worlds.LOW_LUNAR, worlds.MARTIAN, worlds.GEOSTATIONARY)
    regime = dice.pick("regime", regimes) if kind == "transfer" else worlds.LOW
    step = regime.step(dice.pick("turn", (0.02, 0.04, 0.09)))
    orbit = round(math.tau / regime.mean_motion / step) * step
    tables = worlds.world(dice, regime, worlds.any_truth(dice, step), step)
    distance = dice.scale(500, 50_000)
    speed = 0.1 * distance * regime.mean_motion
    tables["chaser"] |= {"position": near(dice, distance), "velocity": dice.vector(0.2 * speed)}
    goal = {"to": near(dice, 0.2 * distance)}
    aims = [{"model": "yamanaka-ankersen", "retarget": False}, {"corrections": 2}]
    if tables["environment"]["truth"] in worlds.LINEAR_TRUTHS:
        del aims[1]  # only without feedback can SciPy show a linear truth's own error
    orbits, keys = {
        "match-energy": (0.3, {}),
        "match-inclination": (0.7, {}),
        "optimal-transfer": (0.8, goal | {"max_burns": 2, "model": "hcw"}),
        "reconfigure": (
            2.5,
            {"to_roe": [0, -rounded(distance / 2), *dice.vector(distance / 20, 4)]},
        ),
        "transfer": (0.35, goal | dice.pick("aim", aims)),
    }[kind]
    if kind == "match-inclination":
        tables["target"]["orbit"]["i"] = dice.angle(10, 170)
    kick = [rounded(x) for x in speed * dice.direction()]
    tables["phases"] = [
        phase("kick", "burn", 3 * step, delta_v=kick),
        phase("wait", "coast", 8 * step),
        phase("hop", kind, round(orbits * orbit / step) * step, **keys),
    ]
    if dice.one_in("rest", 2):
        tables["phases"].append(phase("rest", "coast", 10 * step))
    # At this thrust the nominal kick nearly fills its phase, and a dispersed one may outlast it.
    thrust = rounded(tables["chaser"]["mass"] * speed / (dice.uniform(0.8, 3) * step))
    engines = [{}, {"burn_thrust": thrust}, {"burn_thrust": thrust}, {"max_thrust": 20 * thrust}]
    errors = [{}, {}, {"specific_impulse": 220}, {"gates": {"proportional_magnitude": 0.01}}]
    tables["actuator"] = (
        {"kind": "ideal"} | dice.pick("engine", engines) | dice.pick("error", errors)
    )
    low, high = np.sort([np.multiply(kick, 0.5), np.multiply(kick, 1.8)], axis=0).tolist()
    tables["dispersions"] = {"phases.kick.delta_v": {"kind": "uniform", "low": low, "high": high}}
    tables["safety"] = volumes(dice, 0.02 * distance)
    if dice.one_in("passive", 2):
        worlds.add_passive(tables, 2 * orbit, step)
    return tables


def keeping(dice: Dice) -> Tables:
    """A law keeps station on long steps, in any orbit, and thrust may be lost for days."""
    kind = dice.pick("phase", ("hold", "hold", "hold", "hold-roe", "circumnavigate"))
    regimes = (*worlds.REGIMES, worlds.HIGH_LUNAR)
    regime = dice.pick("regime", regimes if kind == "hold" else (worlds.LOW, worlds.GEOSTATIONARY))
    step = regime.step(dice.pick("turn", (0.02, 0.04, 0.09)))
    truth = dice.pick("truth", (*worlds.NONLINEAR_TRUTHS, "cowell", worlds.any_truth(dice, step)))
    tables = worlds.world(dice, regime, truth, step)
    distance = dice.scale(300, 5000)
    tables["chaser"]["position"] = start = near(dice, distance, 0.002)
    keys = {
        "hold": {"to": start},
        "hold-roe": {"to_roe": [0, -distance, *dice.vector(distance / 10, 4)]},
        "circumnavigate": {"semi_major_axis": distance, "normal_amplitude": rounded(distance / 3)},
    }
    laws = ("roe-lqr",) if kind == "hold-roe" else ("pd", "lyapunov", "lqr", "mpc")
    tables["control"] = parts.law(dice, step, laws)
    tables["phases"] = [phase("keep", kind, 100 * step, **keys[kind])]
    tables["safety"] = {"keep_out_radius": 100}
    worlds.add_passive(tables, dice.pick("horizon", (300, 1500)) * step, step)
    return tables


def approach(dice: Dice) -> Tables:
    """The last hundreds of metres, with sensors, pulses, a gate, an abort and faults."""
    step = dice.pick("step", (2, 5, 10))
    regime = dice.pick("regime", (worlds.LOW, worlds.LOW, worlds.OVAL, worlds.LOW_LUNAR))
    tables = worlds.world(dice, regime, worlds.any_truth(dice, step), step)
    far = dice.uniform(150, 300)
    tables["chaser"]["position"] = near(dice, far, 0.05)
    tables["control"] = parts.law(dice, step, ("pd", "lyapunov", "lqr", "scheduled-lqr", "mpc"))
    gate = phase("gate", "hold", 60 * step, to=[0, -rounded(0.8 * far), 0])
    if not dice.one_in("timed", 3):
        gate["until"] = [
            {"signal": "tracking_error", "max": rounded(far * dice.uniform(0.05, 0.1))}
        ]
    goal = {"to": [0, -dice.uniform(40, 70), 0]}
    cycle = {"move": 15 * step, "observe": 5 * step, "max_step": rounded(far / 3)}
    kind, keys = dice.pick("close", [("glideslope", goal)] * 2 + [("waypoints", goal | cycle)])
    tables["phases"] = [gate, phase("close", kind, 80 * step, **keys)]
    tables["phases"].append(phase("rest", "coast", 20 * step))
    thrust = rounded(tables["chaser"]["mass"] * dice.uniform(5, 10) / step**2)
    if dice.one_in("pulses", 2):
        pulses = {"thrust": thrust, "specific_impulse": 220, "min_pulse": 0.002 * step}
        tables |= {"actuator": {"kind": "on-off", **pulses}, "pointing": {}}
    else:
        tables["actuator"] = {"kind": "ideal", "max_thrust": rounded(thrust / 5)}
    if not dice.one_in("perfect knowledge", 4):
        parts.add_navigation(dice, tables)
    if dice.one_in("abort", 3):
        retreat = phase("retreat", "hold", 150 * step, to=[0, -far, 0])
        when = [{"signal": "range", "max": dice.uniform(30, 80)}]
        tables["aborts"] = [{"name": "near", "when": when, "phases": [retreat]}]
    if not dice.one_in("sound", 3):
        part = dice.pick(
            "part", ["actuator", *[f"sensors.{s}" for s in tables.get("sensors", ())] * 2]
        )
        kind = dice.pick(
            "fault", [{"kind": "off"}, {"kind": "stuck"}, {"kind": "scale", "factor": 0.9}]
        )
        dates = {"start": dice.uniform(2, 60) * step, "duration": dice.uniform(3, 8) * step}
        tables["faults"] = [{"name": "glitch", "part": part, **kind, **dates}]
    tables["safety"] = volumes(dice, 10)
    parts.constrain(dice, tables, "keep_out", far / (30 * step))
    if dice.one_in("process noise", 4):
        tables["chaser"]["process_noise"] = 1e-4
    elif dice.one_in("passive", 3):
        worlds.add_passive(tables, 3000, 30)
    if "until" in gate:
        gate["until"] += _further_conditions(dice, tables)
    if dice.one_in("guard", 5):
        tables["guard"] = {"min_range": 50, "acceleration": rounded(1 / step**2)}
    return tables


def _further_conditions(dice: Dice, tables: Tables) -> list[Tables]:
    """More for a gate to wait for, of those that the scenario can give."""
    step, actuator = tables["time"]["step"], tables["actuator"]
    filters, is_oval = "navigation" in tables, tables["target"]["orbit"]["e"] > 0.05
    choices = [
        ({"signal": "time", "min": 25 * step}, True),
        ({"signal": "phase_time", "min": 20 * step}, True),
        ({"signal": "closing_rate", "min": -1 / step, "max": 1 / step}, True),
        ({"signal": "sunlit", "min": 1}, "epoch" in tables["time"]),
        ({"signal": "altitude", "min": 1e4}, True),
        ({"signal": "true_anomaly", "min": "200 deg", "max": "160 deg"}, is_oval),
        ({"signal": "position_sigma", "max": 5}, filters),
        ({"signal": "time_since_measurement", "max": step}, filters),
        ({"signal": "propellant", "max": 100}, "specific_impulse" in actuator),
    ]
    return [each for each, possible in choices if possible and dice.one_in(each["signal"], 3)]


def docking(dice: Dice) -> Tables:
    """A look from beside a port that may turn, and then the approach to it."""
    tables = worlds.world(dice, worlds.LOW, dice.pick("truth", ("cowell", "hcw", "gauss")), 1)
    port = {"position": [0, -dice.uniform(0.5, 2), 0], "axis": [0, -1, 0]}
    corridor = {"half_angle": dice.angle(10, 30), "radius": 0.3, "range": dice.uniform(4, 8)}
    tables["safety"] = {"port": port, "corridor": corridor}
    tables["control"] = parts.law(dice, 1, ("pd", "lyapunov", "mpc"))
    side, up = dice.uniform(3, 12), dice.uniform(-2, 2)
    tables["chaser"]["position"] = [side, -dice.uniform(3, 6), up]
    turns = dice.pick("target", ("still", "spins", "tumbles"))
    if turns != "still":
        rates = [dice.angle(-0.1, 0.1), dice.angle(-0.1, 0.1), dice.angle(-0.6, 0.6)]
        tables["target"]["rate"] = [f"{rate}/s" for rate in rates]
        tables["target"]["attitude"] = {"frame": "rtn"}
    if turns == "tumbles":
        tables["target"]["inertia"] = [2400, 2000, dice.uniform(2500, 4000)]
    if is_rigid := not dice.one_in("point mass", 3):
        parts.add_attitude(dice, tables)
    ahead, beyond = [0, -10, 0], [0, rounded(port["position"][1] + dice.uniform(-0.2, 1.5)), 0]
    frame = {}
    if turns != "still":
        ahead, beyond, frame = [10, 0, 0], [-dice.uniform(-0.2, 1.5), 0, 0], {"frame": "port"}
    tables["phases"] = [
        phase("look", "glideslope", 60, to=[side, dice.uniform(-4, 2), up]),
        phase("watch", "coast", 40),
        phase("back", "glideslope", 100, to=ahead, **frame),
        phase("final", "glideslope", dice.pick("haste", (30, 90)), to=beyond, **frame),
    ]
    parts.constrain(dice, tables, "corridor", 0.5)
    if "constraints" in tables["control"]:  # its goals must be within them
        tables["phases"][0]["to"][0] = max(side, 8.2)
    if dice.one_in("corridor abort", 4):
        when = [{"signal": "corridor_margin", "max": -0.2}]
        leave = phase("leave", "hold", 60, to=ahead, **frame)
        tables["aborts"] = [{"name": "wide", "when": when, "during": ["final"], "phases": [leave]}]
    has_goal = is_rigid and tables["attitude_control"]["goal"]["kind"] != "free"
    if has_goal and dice.one_in("aligned", 3):
        when = [{"signal": "attitude_error", "min": dice.angle(20, 170)}]
        wait = phase("wait", "hold", 60, to=ahead, **frame)
        abort = {"name": "askew", "when": when, "during": ["final"], "phases": [wait]}
        tables["aborts"] = [*tables.get("aborts", ()), abort]
    if is_rigid and dice.one_in("thrusters", 2):
        tables["actuator"] = parts.thrusters(dice.uniform(20, 60))
        tables["phases"].insert(0, phase("test", "fire", 1, thrusters=["jet0", "jet1"]))
        tables["dispersions"] = {
            f"actuator.thrusters.{name}.thrust": {
                "kind": "table",
                "values": [rounded(each["thrust"] * dice.uniform(0.95, 1.05)) for _ in range(RUNS)],
            }
            for name, each in list(tables["actuator"]["thrusters"].items())[:2]
        }
    return tables


def phasing(dice: Dice) -> Tables:
    """Differential drag alone closes a distance along the orbit."""
    tables = worlds.world(dice, worlds.LOW, "hcw", 60)
    tables["environment"] |= {"truth": dice.pick("truth", worlds.NONLINEAR_TRUTHS), "j2": True}
    worlds.add_air(dice, tables, ("exponential", "table", "nrlmsise00"))
    area, distance = tables["chaser"]["area"], dice.scale(500, 5000)
    tables["target"] |= {"area": area, "mass": tables["chaser"]["mass"]}
    tables["chaser"] |= {"roe": [0, -distance, 0, 0, 0, 0], "mean_roe": True}
    tables["actuator"] = {"kind": "drag", "min_area": area / 2, "max_area": 2 * area}
    tables["control"] = {"kind": "phasing", "acceleration": 2e-7, "time_constant": 20_000}
    tables["phases"] = [phase("close", "hold", 18_000, to=[0, -rounded(distance / 2), 0])]
    tables["safety"] = volumes(dice, 10)
    return tables


RUNS = 8
# Those with the most kinds and switches come up most often.
MISSIONS = (
    hops, approach, docking, keeping, encounter, hops, approach, flyby,
    docking, keeping, hops, approach, phasing, docking, keeping,
    fleet, convoy, tug, sightline, fleet, helix,
)  # fmt: skip
