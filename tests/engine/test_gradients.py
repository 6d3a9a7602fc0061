"""Gradients against central differences of the campaign, through every kind of component.

A new kind joins one of the cases, with a parameter of its own if it has any, or its class sets
`differentiable = False`.
"""

import functools
from typing import NamedTuple

import jax
import numpy as np
import pytest

import mcdisp
from mcdisp.compile import xla
from mcdisp.engine import campaign, gradients
from mcdisp.scenario.document.paths import join, sections, traced_values
from mcdisp.scenario.section import Kind, kinds_of, roles
from mcdisp.scenario.user_laws import UserLawSpec
from support import drift

STEP = 1e-3  # of each value; the fourth-order difference then errs by about STEP**4
TOLERANCE = 1e-5

PD = {"kind": "pd", "natural_frequency": [0.02, 0.015, 0.01], "damping": 0.8}
LQR = {
    "kind": "lqr",
    "position_scale": [5, 4, 3],
    "velocity_scale": 0.2,
    "acceleration_scale": 1e-3,
}
HELD_LQR = {
    "kind": "lqr",
    "discrete": True,
    "position_weight": 0.1,
    "velocity_weight": 30,
    "acceleration_weight": [1e6, 2e6, 3e6],
}
FILTER = {"model": "hcw", "position_sigma": 2, "velocity_sigma": 0.02, "process_noise": 2e-4}
FIX = {"kind": "position", "sigma": 0.3}
VEHICLES = {
    f"{vehicle}.{key}": value
    for vehicle, area in (("target", 1), ("chaser", 20))
    for key, value in {"mass": 100, "area": area, "drag_coefficient": 2.2}.items()
}
ROE = [0, -60, 5, 5, 5, 5]

JETS = {
    f"j{k}": {
        "position": side * np.eye(3)[k // 4],
        "direction": sense * np.eye(3)[k // 4 - 2],
        "thrust": 5,
    }
    for k, (side, sense) in enumerate([(0.5, 1), (0.5, -1), (-0.5, 1), (-0.5, -1)] * 3)
}
TILTED = {"kind": "hold", "frame": "rtn", "rotation": ["5 deg", 0, 0]}


def phase(name, kind, duration=100, **keys):
    return {"name": name, "kind": kind, "duration": duration, **keys}


class Case(NamedTuple):
    changes: dict
    paths: str
    rounding: float = 1e-12  # of the cost: a few thousand operations on numbers near 100
    step: float = STEP

    def scenario(self):
        base = {"time.duration": None, "time.record_every": None, "chaser.process_noise": 1e-4}
        weights = {"delta_v": 1, "miss_distance": {"cvar": 0.6}, "nav_position_rms": 1}
        tune = {"parameters": self.paths.split(), "minimize": weights}
        return drift(base | {"tune": tune} | self.changes)


CASES = {
    "vehicles": Case(
        {
            "environment.truth": "cowell",
            "control": PD,
            "phases": [
                {"name": "lap", "kind": "repeat", "times": 2}
                | {"phases": [phase("stay", "hold", to=[0, -90, 0], copy_burns=True)]}
            ],
            "target.burns": [{"time": 44, "delta_v": [0.01, 0.05, 0], "known": True}],
            "vehicles": {
                name: {"position": [5, along, 0], "control": PD, "partner": "chaser"}
                | {"phases": [phase("stay", "hold", 200, to=[0, along + 110, 0])]}
                for name, along in (("bravo", -130), ("charlie", -170))
            },
            "dispersions": {"target.burns[0].time": {"kind": "normal", "sigma": 0.5}},
            "tune.minimize": {"delta_v": 1, "charlie.delta_v": 1, "min_separation": -0.1},
        },
        """phases.lap.phases.stay.to[1] target.burns.0.delta_v[1] control.damping
        vehicles.bravo.control.damping vehicles.charlie.control.natural_frequency""",
    ),
    "ekf": Case(
        {
            "sensors.eye": {"kind": "lidar", "range_sigma": 0.5, "angle_sigma": "0.1 deg"},
            "navigation": {"kind": "ekf", **FILTER, "process_noise": [2e-4, 3e-4, 1e-4]},
            "control": PD,
            "phases": [
                phase("in", "glideslope", 200, to=[0, -60, 0], start_speed=0.3),
                phase("on", "glideslope", 200, to=[0, -40, 0], end_speed=0.05, control=LQR),
                phase("stay", "hold", to=[0, -40, 0], control=HELD_LQR),
            ],
            "dispersions": {"chaser.velocity": {"kind": "normal", "sigma": 0.01}},
            "tune.minimize.innovation_nll": 0.1,
        },
        """control.natural_frequency control.damping phases.in.start_speed phases.on.end_speed
        phases.on.control.position_scale phases.on.control.velocity_scale
        phases.on.control.acceleration_scale phases.stay.control.position_weight
        phases.stay.control.velocity_weight phases.stay.control.acceleration_weight
        phases.stay.to[1] navigation.process_noise navigation.position_sigma
        navigation.sensors.eye.noise_scale sensors.eye.range_sigma sensors.eye.angle_sigma""",
    ),
    "ukf": Case(
        {
            **VEHICLES,
            "environment": {"truth": "cowell", "j2": True},
            "environment.atmosphere": {
                "kind": "exponential",
                "density": 1e-9,
                "altitude": "620 km",
                "scale_height": "60 km",
            },
            "sensors.radio": {"kind": "range", "range_sigma": 0.2},
            "sensors.gps": {"kind": "gps", "position_sigma": 0.5},
            "navigation": {"kind": "ukf", **FILTER},
            "control": PD,
            "actuator": {"kind": "ideal", "scale_error": 0.2},
            "phases": [phase("stay", "hold", 200, to=[0, -90, 0]), phase("rest", "coast")],
        },
        """environment.atmosphere.density sensors.radio.range_sigma sensors.gps.position_sigma
        navigation.process_noise actuator.scale_error control.damping""",
        rounding=1e-8,  # the last place of an inertial position is 1e-9 m
    ),
    "angles": Case(
        {
            "sensors.eye": {"kind": "angles", "angle_sigma": "0.1 deg", "latency": 20},
            "sensors.eye.angle_bias_sigma": "0.2 deg",
            "navigation": {"kind": "ekf", **FILTER, "sensors": {"eye": {"bias_sigma": "3 mrad"}}},
            "navigation.initial_error": {"position_sigma": 3},
            "control": PD,
            "phases": [phase("stay", "hold", 200, to=[10, -80, 5])],
        },
        """sensors.eye.angle_sigma sensors.eye.angle_bias_sigma navigation.position_sigma
        navigation.sensors.eye.bias_sigma control.damping""",
    ),
    "kf": Case(
        {
            "time.step": 60,
            "sensors.fix": FIX,
            "navigation": {"kind": "kf", **FILTER},
            "actuator": {"kind": "ideal", "gates": {"proportional_magnitude": 0.05}},
            "phases": [
                phase("hop", "transfer", 1200, to=[0, -80, 5], corrections=1),
                phase(
                    "best", "optimal-transfer", 2400, to=[10, -60, 5], max_burns=2, corrections=1
                ),
                phase("stop", "match-energy", 120),
                phase("level", "match-inclination", 3000),
                phase("form", "reconfigure", 9000, to_roe=ROE),
            ],
        },
        """sensors.fix.sigma navigation.process_noise actuator.gates.proportional_magnitude
        phases.hop.to[1] phases.best.to[1] phases.form.to_roe[1]""",
        rounding=1e-8,  # elements pass through the inertial frame
    ),
    "mpc": Case(
        {
            "chaser.position": [25, -100, 5],
            "safety": {
                "port": {"axis": [0, -1, 0]},
                "corridor": {"half_angle": "15 deg", "range": 200},
            },
            "chaser.velocity": [0.03, 0.2, 0],
            "control": {
                **LQR,
                "kind": "mpc",
                "horizon": 8,
                "terminal_cost": True,
                "position_scale": 100,
                "max_acceleration": 0.003,
                "fuel_weight": 2,
                "constraints": ["corridor"],
                "margin": 0.5,
                "cone_margin": "0.2 deg",
            },
            "phases": [phase("near", "hold", 300, to=[0, -20, 0])],
            "tune.minimize": {"delta_v": 1, "miss_distance": 0.1},
        },
        """control.position_scale control.velocity_scale control.acceleration_scale control.margin
        control.cone_margin control.max_acceleration control.fuel_weight""",
        rounding=1e-9,  # the solver's, in a solution that is not degenerate
    ),
    "batch": Case(
        {
            **VEHICLES,
            "environment": {
                "truth": "nonlinear-rtn",
                "atmosphere": {"kind": "table", "scale": 1e4},
            },
            "sensors.fix": FIX,
            "navigation": {"kind": "batch", **FILTER, "window": 80},
            "navigation.initial_error": {"position_sigma": 2, "velocity_sigma": 0.02},
            "control": {
                "kind": "scheduled-lqr",
                "velocity_scale": 1,
                "acceleration_scale": 1e-3,
                "effort_weight": 2,
            },
            "phases": [
                phase(
                    "near",
                    "waypoints",
                    300,
                    to=[0, -60, 0],
                    max_step=8,
                    move=70,
                    observe=80,
                    control=PD,
                ),
                phase("round", "circumnavigate", 200, semi_major_axis=80),
            ],
        },
        """environment.atmosphere.scale navigation.initial_error.velocity_sigma sensors.fix.sigma
        control.effort_weight phases.near.max_step phases.round.semi_major_axis""",
        rounding=1e-9,
        step=1e-5,  # the table of gains has a kink at each node, which a longer step would span
    ),
    "operations": Case(
        {
            "chaser.mass": 100,
            "sensors.fix": FIX,
            "navigation": {"kind": "kf", **FILTER},
            "actuator": {"kind": "ideal", "burn_thrust": 1},
            "phases": [
                phase("wait", "coast", 200, until=[{"signal": "phase_time", "min": 45}]),
                phase("kick", "burn", delta_v=[0.02, 0.13, 0.01]),
                phase("hop", "transfer", 600, to=[0, -60, 5]),
            ],
        },
        "phases.kick.delta_v[1] phases.hop.to[1] actuator.burn_thrust sensors.fix.sigma",
    ),
    "drag": Case(
        {
            **VEHICLES,
            "time.epoch": "2026-03-20T12:00:00",
            "target.orbit.a": "6600 km",
            "environment": {
                "atmosphere": {
                    "kind": "nrlmsise00",
                    "f107": 150,
                    "f107a": 150,
                    "ap": 15,
                    "scale": 1,
                },
                "forces": {"leak": {"kind": "constant", "acceleration": [1e-5, 1e-5, 0]}},
            },
            "environment.forces.leak.acts_on": "chaser",
            "sensors.fix": FIX,
            "navigation": {"kind": "kf", **FILTER},
            "actuator": {"kind": "drag", "min_area": 19.9, "max_area": 2000},
            "control": {"kind": "phasing", "acceleration": 1e-4, "time_constant": 1000},
            "phases": [
                phase("on", "hold", 200, to=[0, 5000, 0]),
                phase("back", "hold", 200, to=[0, -5000, 0]),
            ],
        },
        """environment.atmosphere.scale environment.forces.leak.acceleration[1]
        control.acceleration control.time_constant actuator.min_area""",
        rounding=1e-8,
    ),
    "unfiltered": Case(
        {
            "environment.truth": "gauss",
            "sensors.fix": FIX,
            "navigation": {"kind": "unfiltered", **FILTER},
            "navigation.initial_error": {"position_sigma": 2, "velocity_sigma": 0.02},
            "control": {"kind": "roe-lqr", "roe_weight": 1e-4, "delta_v_weight": 1e4},
            "phases": [
                phase("form", "hold-roe", 200, to_roe=ROE),
                phase("stay", "hold", to=[0, -90, 0], control=PD | {"kind": "lyapunov"}),
            ],
        },
        """navigation.initial_error.velocity_sigma control.roe_weight phases.form.to_roe[1]
        phases.stay.control.damping""",
        rounding=1e-8,
    ),
    "rotation": Case(
        {
            "time.step": 1,
            "environment.gravity_gradient": True,
            "target": {"orbit": {"a": "7000 km", "e": 0.0, "i": "51.6 deg"}, "rate": [0, 0, 0.003]},
            "chaser": {"position": [1, -6, 0.5], "mass": 100, "inertia": [40, 60, 80]},
            "safety.port": {"position": [0, -1, 0], "axis": [0, -1, 0]},
            "sensors.pose": {"kind": "pose", "position_sigma": 0.05, "attitude_sigma": "0.5 deg"},
            "navigation": {"kind": "kf", **FILTER, "position_sigma": 0.2},
            "attitude_sensors.gyro": {"kind": "gyro", "noise": 1e-3},
            "attitude_sensors.stars": {"kind": "star-tracker", "sigma": "0.2 deg"},
            "attitude_navigation": {"kind": "mekf", "attitude_sigma": "0.3 deg"},
            "attitude_navigation.target_attitude_sigma": "0.5 deg",
            "control": PD,
            "attitude_control": {"kind": "quaternion", "natural_frequency": 0.1, "damping": 0.8},
            "attitude_control.goal": {"kind": "port"},
            "actuator": {"kind": "thrusters", "thrusters": JETS, "specific_impulse": 20},
            "phases": [
                phase("kick", "fire", 1, thrusters=["j0"]),
                phase("look", "coast", 8, attitude_goal={"kind": "point", "axis": [0.1, 1, 0.2]}),
                phase("drift", "coast", 2, attitude_goal={"kind": "free"}),
                phase("stay", "coast", 8, attitude_goal=TILTED),
                phase("near", "hold", 20, to=[3, 0, 0], frame="port"),
            ],
            # Delta-v has a corner wherever another thruster takes over, so it is left out.
            "tune.minimize": {"attitude_error_rms": 10, "miss_distance": 1},
        },
        """attitude_control.natural_frequency attitude_control.damping sensors.pose.attitude_sigma
        attitude_sensors.gyro.noise attitude_sensors.stars.sigma attitude_navigation.attitude_sigma
        actuator.thrusters.j0.thrust actuator.specific_impulse phases.look.attitude_goal.axis[2]
        phases.stay.attitude_goal.rotation[0] phases.near.to[0]""",
    ),
}


@pytest.fixture
def quick_compilation(monkeypatch):
    """These programs fly for milliseconds, so optimising them would be most of the test."""
    monkeypatch.setattr(xla, "jit", xla.jit_once)
    for module in (campaign, gradients):
        monkeypatch.setattr(module, "_programs", functools.cache(module._programs.__wrapped__))


@pytest.mark.usefixtures("x64", "quick_compilation")
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n == "ekf" else pytest.mark.validate) for n in CASES]
)
def test_gradients_match_central_differences(name):
    case = CASES[name]
    settings = (scenario := case.scenario()).settings
    start = {number.path: float(number.value) for number in settings.tune.numbers(settings)}
    cost = mcdisp.objective(scenario, runs=6, seed=0)
    gradient, floor, wrong = jax.grad(cost)(start), case.rounding / case.step, {}
    for path, value in start.items():
        costs = [cost(start | {path: value * (1 + k * case.step)}) for k in (-2, -1, 1, 2)]
        expected = np.dot(costs, [1, -8, 8, -1]) / (12 * case.step)
        found = float(gradient[path]) * value
        print(f"{path:50} {found:12.4e} {abs(found / expected - 1):9.1e}")
        # A slope that rounding could hide would prove nothing.
        if abs(expected) < 100 * floor or abs(found - expected) > TOLERANCE * abs(expected) + floor:
            wrong[path] = (found, expected)
    assert not wrong


def test_every_kind_joins_a_case_or_declares_that_it_is_not_differentiable():
    covered = set()
    for case in CASES.values():
        settings = case.scenario().settings
        varied = settings.tune.varied_paths(settings)
        for path, section in sections(case.scenario()._stated):
            own = {join(path, key) for key in traced_values(section)}
            if isinstance(section, Kind) and (not own or own & varied):
                covered.add(type(section))
    missing = [
        f"{role} {kind}"
        # Dispersions are drawn before the loop, and every key of a signal acts through a jump.
        for role in set(roles()) - {"dispersion", "signal"}
        for kind, spec in kinds_of(role).items()
        if spec.differentiable and spec not in covered and not issubclass(spec, UserLawSpec)
    ]
    assert not missing
