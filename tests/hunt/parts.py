"""Generated phases, sensors, filters, control laws, actuators and rigid bodies."""

import itertools
from collections.abc import Sequence

from hunt.dice import Dice, Tables, rounded

_CAMERA = {"pixels": [640, 480], "pixel_pitch": 25e-6, "focal_length": 0.02}
_LINEAR_SENSORS = ("gps", "position")


def phase(name: str, kind: str, duration: float, **keys: object) -> Tables:
    """A phase's table."""
    return {"name": name, "kind": kind, "duration": duration, **keys}


def near(dice: Dice, distance: float, spread: float = 0.1) -> list[float]:
    """A position in RTN, about this far behind the target."""
    offset = dice.vector(spread * distance)
    return [offset[0], rounded(offset[1] - distance), offset[2]]


def volumes(dice: Dice, size: float) -> Tables:
    """A `safety` table with keep-out volumes of about this size."""
    axes = [rounded(size * dice.uniform(0.5, 2)) for _ in range(3)]
    return {"keep_out_radius": rounded(size), "ellipsoid": axes}


def sensor(dice: Dice, kind: str) -> Tables:
    """A sensor for ranges of some hundred metres."""
    metres, angle = dice.scale(0.05, 2), dice.angle(0.01, 0.1)
    keys = {
        "angles": {"angle_sigma": angle},
        "camera": _CAMERA | {"target_size": [2, 2, 4]},
        "camera-images": _CAMERA | {"target_size": [2, 2, 4]},
        "gps": {"position_sigma": metres, "velocity_sigma": 0.01},
        "lidar": {"range_sigma": metres, "angle_sigma": angle},
        "pose": {"position_sigma": 0.01, "attitude_sigma": angle},
        "position": {"sigma": metres},
        "range": {"range_sigma": metres},
    }
    return {"kind": kind, **keys[kind]}


def add_navigation(dice: Dice, tables: Tables) -> None:
    """Sensors, and for most structures a filter that suits them."""
    kind = dice.pick("filter", ("batch", "ekf", "kf", "ukf", "unfiltered", None))
    suits = [("lidar",), ("angles", "range"), ("camera",), ("camera-images",), ("gps", "lidar")]
    if kind in ("kf", "unfiltered", "batch"):
        suits = [(each,) for each in _LINEAR_SENSORS]
    kinds, step = dice.pick("sensors", suits), tables["time"]["step"]
    tables["sensors"] = {f"sensor{k}": sensor(dice, each) for k, each in enumerate(kinds)}
    if kinds[0].startswith("camera"):
        tables["pointing"] = {}
    if kind is not None:
        prior = {"position_sigma": dice.uniform(1, 5), "velocity_sigma": 0.01}
        tables["navigation"] = {"kind": kind, "model": "hcw", "process_noise": 1e-3, **prior}
    if kind == "batch":
        tables["navigation"]["window"] = 10 * step
    elif dice.one_in("latency", 4):
        tables["sensors"]["sensor0"] |= {"period": 2 * step, "latency": step}


def law(dice: Dice, step: float, kinds: Sequence[str]) -> Tables:
    """A law that settles in some tens of steps."""
    kind, rate = dice.pick("law", kinds), dice.uniform(0.1, 0.25) / step
    gains = {"natural_frequency": rounded(rate), "damping": dice.uniform(0.6, 1.1)}
    keys = {
        "lqr": {"position_scale": 1.0, "acceleration_scale": rounded(rate**2), "discrete": True},
        "lyapunov": gains,
        "mpc": {
            "model": dice.pick("prediction", ("hcw", "yamanaka-ankersen", "ltv")),
            "period": dice.pick("period", (1, 3)) * step,
            "horizon": dice.pick("horizon", (2, 8)),
            "terminal_cost": True,
            "position_scale": 1.0,
            "acceleration_scale": rounded(rate**2),
        },
        "pd": gains | {"feed_forward": dice.pick("feed forward", ("hcw", "yamanaka-ankersen"))},
        "roe-lqr": {"roe_weight": 1.0, "delta_v_weight": dice.scale(1e8, 1e9)},
        "scheduled-lqr": {
            "velocity_scale": rounded(100 * rate),
            "acceleration_scale": rounded(30 * rate**2),
            "effort_weight": dice.uniform(100, 300),
        },
    }
    return {"kind": kind, **keys[kind]}


def constrain(dice: Dice, tables: Tables, zone: str, speed: float) -> None:
    """Add a plume; and give a predictive law some of the limits that it can take."""
    tables["safety"]["plume"] = {"half_angle": dice.angle(10, 40), "range": dice.uniform(20, 200)}
    if "horizon" not in (law := tables["control"]):
        return
    law |= {"constraints": dice.pick("zones", ([zone], [zone, "plume"])), "margin": 0.1}
    law |= dice.pick("limit", ({}, {"max_speed": rounded(speed)}, {"fuel_weight": 3.0}))


def thrusters(thrust: float) -> Tables:
    """An actuator of twelve: a pair along each direction of each axis, which gives torque too."""
    table = {}
    for axis, sign, arm in itertools.product(range(3), (1, -1), (1, -1)):
        position, direction = [0.0] * 3, [0.0] * 3
        position[(axis + 1) % 3], direction[axis] = arm, sign
        table[f"jet{len(table)}"] = {"position": position, "direction": direction, "thrust": thrust}
    return {"kind": "thrusters", "thrusters": table}


def add_attitude(dice: Dice, tables: Tables) -> None:
    """Give the chaser an inertia, a port, a law of attitude and perhaps a filter of it."""
    port = {"position": [0, dice.uniform(0.3, 1), 0], "axis": [0, 1, 0]}
    tables["chaser"] |= {"inertia": [300, dice.uniform(320, 400), 450], "port": port}
    goals = [
        {"kind": "port"},
        {"kind": "point", "axis": [0, 1, 0]},
        {"kind": "hold", "frame": "rtn"},
        {"kind": "free"},
    ]
    laws = [
        {"kind": "quaternion", "natural_frequency": dice.uniform(0.1, 0.2), "damping": 0.9},
        {"kind": "phase-plane", "torque": 0.2, "dead_band": dice.angle(0.5, 2), "lead": 8.0},
    ]
    tables["attitude_control"] = dice.pick("attitude law", laws) | {
        "goal": dice.pick("goal", goals)
    }
    if dice.one_in("attitude filter", 3):
        tables["attitude_sensors"] = {
            "gyro": {"kind": "gyro", "noise": 1e-5},
            "stars": {"kind": "star-tracker", "sigma": dice.angle(0.005, 0.05)},
        }
        sigmas = {"attitude_sigma": "1 deg", "target_attitude_sigma": "1 deg"}
        tables["attitude_navigation"] = {"kind": "mekf", **sigmas}
        tables["sensors"] = {"pose": sensor(dice, "pose")}
        prior = {"position_sigma": 0.1, "velocity_sigma": 0.005, "process_noise": 1e-3}
        tables["navigation"] = {"kind": "ekf", "model": "hcw", **prior}
