"""The `mpc` law in the closed loop, against Clarabel's loops, the LQR, and its own constraints."""

import jax
import numpy as np
import pytest
from scipy.linalg import expm

import mcdisp
from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.orbits.body import EARTH
from support import drift, reference

slow = pytest.mark.validate
LOOPS = {case["name"]: case for case in reference("mpc")["cases"]}
SCALES = {"position_scale": 10, "velocity_scale": 0.3, "acceleration_scale": 0.003}
LAW = {"kind": "mpc", "period": 10, "horizon": 15, "max_acceleration": 0.005, **SCALES}
PORT = {"position": [0, -5, 0], "axis": [0, -1, 0]}


def hold(to, duration=900, name="go", **keys):
    return {"name": name, "kind": "hold", "to": to, "duration": duration, **keys}


def flying(phases, law=None, **changes):
    """On HCW, with every step recorded. Underscores in the keys of `changes` are dots."""
    own = {key.replace("__", "."): value for key, value in changes.items()}
    common = {"time": {"step": 10}, "runs": 2, "control": LAW | (law or {}), "phases": phases}
    return drift(common | own)


def fly(*arguments, **changes):
    return mcdisp.run(flying(*arguments, **changes))


def starts(*positions):
    return {"chaser.position": {"kind": "table", "values": [*positions]}}


def is_clean(result):
    return not (result.mpc_unconverged.any() or result.mpc_softened.any() or result.status.any())


@pytest.mark.parametrize("name", LOOPS)
def test_the_reference_loops_are_followed(name):
    case, safety = LOOPS[name], None
    law = {
        "period": case["period"],
        "horizon": case["horizon"],
        "position_scale": case["max_position"],
        "velocity_scale": case["max_velocity"],
        "acceleration_scale": case["max_acceleration"],
        "max_acceleration": case["acceleration_limit"],
    }
    if case["speed_limit"]:
        law["max_speed"] = case["speed_limit"]
    if angle := case["cone_half_angle_deg"]:
        law["constraints"] = ["corridor"]
        safety = {
            "port": {"axis": [0, -1, 0]},
            "corridor": {"half_angle": f"{angle} deg", "range": 500},
        }
    result = fly(
        [hold(case["goal"][:3], case["steps"] * case["period"])],
        law,
        time={"step": case["period"]},
        target__orbit__a=(float(EARTH.mu) / case["mean_motion"] ** 2) ** (1 / 3),
        chaser={"position": case["state"][:3], "velocity": case["state"][3:]},
        safety=safety,
    )
    states = np.array(case["states"])
    for found, expected, tolerance in (
        (result.position_nominal, states[:, :3], case["tolerance_m"]),
        (result.velocity_nominal, states[:, 3:], case["tolerance_m_s"]),
        (result.command[0, 1:], case["commands"], case["tolerance_m_s2"]),
    ):
        assert np.linalg.norm(found - np.array(expected), axis=1).max() < tolerance
    assert abs(result.delta_v[0] - case["delta_v"]) < case["tolerance_delta_v"]
    assert (result.mpc_solves == case["steps"]).all()
    assert is_clean(result)


def hcw(period):
    """A and B, from a matrix exponential."""
    n, system = np.sqrt(float(EARTH.mu) / 7e6**3), np.eye(9, k=3)
    system[3:6, :6] = [
        [3 * n * n, 0, 0, 0, 2 * n, 0],
        [0, 0, 0, -2 * n, 0, 0],
        [0, 0, -n * n, 0, 0, 0],
    ]
    return np.split(expm(system * period)[:6], [6], axis=1)


def test_it_sees_the_next_phase_and_past_the_last():
    """By least squares, on lines at 0.1 m/s and 0.2 m/s, and then at the goal's velocity."""
    lines = [
        {"name": "a", "kind": "glideslope", "to": [0, -80, 0], "duration": 200},
        {"name": "b", "kind": "glideslope", "to": [0, -80, 20], "duration": 100},
    ]
    lines[1]["velocity"] = [0.05, 0, 0]
    result = fly(lines, {"max_acceleration": 1.0}, time={"step": 2, "record_every": 10})

    def wanted(t):
        if t < 200:
            return [0, -100 + 0.1 * t, 0, 0, 0.1, 0]
        return (
            [0, -80, 0.2 * (t - 200), 0, 0, 0.2]
            if t < 300
            else [0.05 * (t - 300), -80, 20, 0.05, 0, 0]
        )

    (a, b), count = hcw(10), LAW["horizon"]
    powers = [np.linalg.matrix_power(a, k) for k in range(count + 1)]
    effect = np.block(
        [[powers[max(i - j, 0)] @ b * (j <= i) for j in range(count)] for i in range(count)]
    )
    scales = np.tile(np.repeat([10, 0.3], 3), count)
    matrix, state = np.vstack([effect / scales[:, None], np.eye(3 * count) / 0.003]), wanted(0)[:3]
    state = np.pad(state, (0, 3))
    for k in range(30):
        errors = np.ravel([wanted(10 * (k + j)) - powers[j] @ state for j in range(1, count + 1)])
        state = (
            a @ state + b @ np.linalg.lstsq(matrix, np.pad(errors / scales, (0, 3 * count)))[0][:3]
        )
        np.testing.assert_allclose(result.position_nominal[k + 1], state[:3], atol=1e-4)
    assert (result.mpc_solves == 30).all()


@slow
def test_with_the_terminal_cost_and_no_limit_one_period_is_the_lqr():
    phases = [hold([0, -60, 0])]
    law = {"kind": "mpc", "horizon": 1, "terminal_cost": True, **SCALES}
    lqr = {"kind": "lqr", "discrete": True, **SCALES}
    first, second = (fly(phases, control=each, chaser__position=[9, -99, 5]) for each in (law, lqr))
    np.testing.assert_allclose(first.position_nominal, second.position_nominal, atol=1e-8)


@slow
@pytest.mark.parametrize("model", LINEAR_MODELS)
def test_each_model_holds_a_point_that_needs_thrust_in_its_own_truth(model):
    """What is left is of second order in the separation, as 200 m squared over the radius."""
    e = 0.0 if model.startswith("hcw") else 0.4
    changes = {
        "environment__truth": model,
        "target__orbit": {"a": "12000 km", "e": e, "i": "50 deg"},
    }
    place = [30, -200, 10]
    errors = [
        fly(
            [hold(place, 2000)],
            {"model": each, "feed_forward": each, "max_acceleration": 0.05},
            chaser__position=place,
            **changes,
        ).max_tracking_error[0]
        for each in (model, "hcw")
    ]
    assert errors[0] < 0.01
    assert not e or errors[1] > 10 * errors[0]


def test_it_goes_round_keep_out_volumes_even_from_straight_ahead():
    """Along the orbit's normal, nothing leans it to either side."""
    safety = {"keep_out_radius": 30, "ellipsoid": [45, 20, 15]}
    common = {
        "safety": safety,
        "dispersions": starts([0, 0, -70], [20, -5, -60]),
        "time": {"step": 2},
    }
    law = {"constraints": ["keep_out"], "margin": 0.1}
    result = fly([hold([0, 0, 60], 1200)], law | {"feed_forward": "hcw"}, **common)
    bulge = np.sqrt(3) * 0.005 * 10**2 / 8
    assert (result.keep_out_margin > 0.1 - bulge).all()
    assert (result.ellipsoid_ratio > 1 + (0.1 - bulge) / 15).all()
    assert (result.keep_out_margin < 1).any()
    assert (result.miss_distance < 0.01).all()
    assert is_clean(result)


@slow
def test_it_does_not_jump_through_a_volume_between_two_periods():
    changes = {"safety__keep_out_radius": 2, "chaser__position": [0, 0, -200], "time": {"step": 1}}
    law = {"period": 20, "max_acceleration": 0.01, "position_scale": 3}
    through = fly([hold([0, 0, 200])], law, **changes)
    result = fly([hold([0, 0, 200])], law | {"constraints": ["keep_out"], "margin": 0.9}, **changes)
    assert through.min_range[0] < 0.01
    assert result.keep_out_margin[0] > 0
    assert result.miss_distance[0] < 10


@slow
def test_keep_out_volumes_bind_only_in_their_phases_and_in_aborts_from_them():
    safety = {"keep_out_radius": 50, "during": ["go"]}
    phases = [hold([0, -55, 0], 400), hold([0, -20, 0], 900, "in")]
    law = {"constraints": ["keep_out"], "margin": 0.1}
    result = fly(phases, law, safety=safety)
    assert result.keep_out_margin[0] > 0
    assert result.miss_distance[0] < 0.01
    past = {
        "name": "past",
        "when": [{"signal": "time", "min": 100}],
        "phases": [hold([0, 80, 0], name="far")],
    }
    aborted = fly(phases, law, safety=safety, aborts=[past])
    assert 0 < aborted.keep_out_margin[0] < 5
    assert aborted.miss_distance[0] < 1


def docking(law=None, **changes):
    corridor = {"half_angle": "10 deg", "radius": 0.3, "range": 60}
    line = {"name": "go", "kind": "glideslope", "to": [0, -4, 0], "duration": 960}
    own = {"constraints": ["corridor"], "margin": 0.1, "feed_forward": "hcw"} | (law or {})
    safety = {"port": PORT, "corridor": corridor}
    return flying([line | {"velocity": [0, 0.1, 0]}], own, **({"safety": safety} | changes))


def test_it_enters_the_corridor_by_its_mouth_and_does_not_slow_the_contact():
    scenario = docking(dispersions=starts([70, -20, 0], [-30, 10, 60], [0, -100, 0]), runs=3)
    result = mcdisp.run(scenario)
    assert (result.corridor_margin > 0).all()
    np.testing.assert_allclose(result.contact_closing_rate, 0.1, rtol=0.05)
    assert (result.contact_lateral_offset < 0.2).all()
    assert is_clean(result)


@pytest.mark.parametrize(("speed", "start"), [(0.1, -11), (0.4, -100)])
def test_the_corridor_does_not_brake_a_chaser_that_is_on_its_reference(speed, start):
    """The first begins within a horizon of the port. The second passes the apex in one period."""
    changes = {"chaser": {"position": [0, start, 0], "velocity": [0, speed, 0]}}
    changes |= {"phases.go.duration": (-4 - start) / speed, "phases.go.velocity": [0, speed, 0]}
    result = mcdisp.run(docking().set(changes))
    np.testing.assert_allclose(result.contact_closing_rate, speed, rtol=1e-3)
    assert is_clean(result)


@slow
def test_it_does_not_follow_a_reference_through_the_target_from_behind():
    line = {"name": "go", "kind": "glideslope", "to": [0, -50, 0], "duration": 1000}
    changes = {"phases": [line, hold([0, -50, 0], name="stay")], "chaser.position": [0, 150, 0]}
    result = mcdisp.run(docking().set(changes))
    assert result.corridor_margin[0] > 0
    assert result.contact[0] == 0
    assert result.miss_distance[0] < 0.1


@slow
def test_it_does_not_rest_on_the_flat_side_of_an_ellipsoid():
    changes = {"safety__ellipsoid": [50, 100, 100], "chaser__position": [-80, 10, 5]}
    law = {"constraints": ["keep_out"], "margin": 0.5, "feed_forward": "hcw"}
    result = fly([hold([80, 0, 0], 3000)], law, **changes)
    assert result.ellipsoid_ratio[0] > 1
    assert result.miss_distance[0] < 0.01


@slow
def test_it_keeps_to_a_zone_that_it_is_told_of():
    radii = {"safety.keep_out_radius": {"kind": "table", "values": [20, 40], "known": True}}
    changes = {"safety__keep_out_radius": 30, "dispersions": radii}
    scenario = flying([hold([0, 100, 0])], {"constraints": ["keep_out"], "margin": 0.5}, **changes)
    assert not any("known" in each for each in scenario.warnings)
    assert (abs(mcdisp.run(scenario).keep_out_margin - 1) < 1).all()


@slow
def test_a_plan_that_did_not_converge_is_softened_too_if_it_breaks_a_constraint():
    law = {"max_speed": 0.1, "max_iterations": 1}
    result = fly([hold([0, -100, 0], 10)], law, chaser__velocity=[0, 0, 0.32])
    assert (result.mpc_softened == 1).all()


@slow
def test_it_leaves_the_corridor_by_its_mouth_for_a_goal_behind_the_target():
    changes = {"phases": [hold([0, 80, 0], 1500)], "chaser.position": [0, -10, 0]}
    result = mcdisp.run(docking().set(changes))
    assert result.corridor_margin[0] > 0
    assert result.miss_distance[0] < 0.1
    assert not result.mpc_unconverged.any()


@slow
def test_the_corridor_does_not_bind_beyond_its_range():
    phases = {"phases": [hold([60, -90, 0])]}
    bound = docking().set(phases)
    free = bound.set({"control.constraints": [], "control.margin": 0})
    np.testing.assert_allclose(*(mcdisp.run(x).position_nominal for x in (bound, free)), atol=1e-4)


@slow
def test_it_follows_the_corridor_of_a_turning_port():
    """The port turns through 250 degrees. Without the constraint, the same weights leave it."""
    changes = {
        "time": {"step": 2},
        "target.attitude": {"frame": "rtn"},
        "target.rate": [0, 0, "0.26 deg/s"],
        "chaser": {"position": [0, -50, 0], "velocity": [0.17, 0, 0]},
        "phases.go": {"name": "go", "kind": "glideslope", "to": [-1, 0, 0], "duration": 960},
        "phases.go.velocity": [-0.05, 0, 0],
        "phases.go.frame": "port",
        "control.feed_forward": None,
        "control.terminal_cost": True,
        "control.position_scale": 20,
    }
    result = mcdisp.run(scenario := docking().set(changes))
    assert result.corridor_margin[0] > 0
    assert result.contact[0] == 1
    assert is_clean(result)
    free = mcdisp.run(scenario.set({"control.constraints": [], "control.margin": 0}))
    assert free.corridor_margin[0] < 0


def test_it_brakes_without_striking_the_target():
    changes = {"safety__plume": {"half_angle": "25 deg", "range": 80}, "time": {"step": 2}}
    result = fly([hold([0, -20, 0])], {"constraints": ["plume"]}, **changes)
    position = result.position_nominal.values
    command = result.command.values[0, 1:]
    assert np.einsum("ti,ti->t", command, position[:-1]).max() > 0.05  # it does brake
    assert result.plume_impulse[0] == 0
    assert result.miss_distance[0] < 0.5
    assert is_clean(result)


@slow
def test_without_that_constraint_it_strikes():
    result = fly([hold([0, -20, 0])], safety__plume={"half_angle": "25 deg", "range": 80})
    assert result.plume_impulse[0] > 0.1


def test_without_a_limit_of_its_own_it_uses_all_of_the_actuators():
    engine = {"chaser__mass": 500, "actuator": {"kind": "ideal", "max_thrust": 1}}
    law = {key: value for key, value in LAW.items() if key != "max_acceleration"}
    result = fly([hold([40, -20, 40])], control=law, **engine)
    assert np.linalg.norm(result.command[0, 1:], axis=1).max() == pytest.approx(0.002, rel=1e-5)


@slow
def test_a_cost_on_fuel_makes_it_coast():
    plain, frugal = (fly([hold([0, -100, 30])], law) for law in ({}, {"fuel_weight": 100}))
    idle = [(abs(each.command[0, 1:, 2]) < 1e-7).mean() for each in (plain, frugal)]
    assert idle[0] < 0.05 < 0.2 < idle[1]
    assert frugal.delta_v[0] < plain.delta_v[0]


def test_a_limit_that_cannot_be_met_is_softened_at_full_thrust_and_counted():
    """0.32 m/s falls by 0.05 m/s in each period, so four plans begin above 0.1 m/s."""
    scenario = flying([hold([0, -100, 0], 100)], {"max_speed": 0.1}, chaser__velocity=[0, 0, 0.32])
    result = mcdisp.run(scenario)
    assert result.mpc_softened.values.tolist() == [4, 4]
    np.testing.assert_allclose(result.command[0, 1:5, 2], -0.005, rtol=1e-6)
    assert "mpc_softened: 2 of 2 runs had a plan that could not meet" in result.warnings


def test_a_solve_that_is_cut_short_is_counted_warned_of_and_within_the_limit():
    scenario = flying([hold([30, 0, 0], 100)], {"max_iterations": 2})
    result = mcdisp.run(scenario)
    assert (result.mpc_unconverged == 10).all()
    assert (result.mpc_iterations == 20).all()
    assert abs(result.command).max() <= 0.005
    assert "mpc_unconverged: 2 of 2 runs flew a plan that had not converged" in result.warnings


@slow
def test_a_requirement_on_the_solves_takes_the_place_of_the_warning():
    limit = {"metric": "mpc_unconverged", "max": 0, "probability": 0.5}
    scenario = flying([hold([30, 0, 0], 100)], {"max_iterations": 2}, requirements=[limit], runs=20)
    result = mcdisp.run(scenario)
    assert mcdisp.verify(result)["requirements"][0]["verdict"] == "failed"
    assert "mpc_unconverged:" not in result.warnings
    assert mcdisp.verify(mcdisp.run(scenario.set({"control.max_iterations": 100})))["verified"]


@slow
def test_it_solves_on_taking_over_between_periods_and_two_laws_add_their_counts():
    phases = [
        {"name": "wait", "kind": "coast", "duration": 13},
        hold([0, -90, 0], 40),
        hold([0, -80, 0], 27, "own", control=LAW | {"period": 4}),
    ]
    result = fly(phases, time={"step": 1})
    # At 13, 20, 30, 40 and 50 s; then at 53 s, and from 56 to 76 s.
    assert (result.mpc_solves == 5 + 7).all()
    assert not result.command[0, 1:14].any()
    assert result.command[0, 14, 1] > 0


@slow
def test_the_back_ends_and_plain_jax_agree():
    law = {"constraints": ["corridor", "plume"], "max_speed": 0.4, "fuel_weight": 5, "horizon": 8}
    noisy = {"chaser.position": {"kind": "normal", "sigma": 10}}
    plume = {"half_angle": "20 deg", "range": 30}
    scenario = docking(law, dispersions=noisy, runs=11, safety__plume=plume)
    kernel, xla = (mcdisp.run(scenario, backend=name) for name in ("kernel", "xla"))
    # Rounding can end a search one iteration sooner, so they agree to the solver's tolerance.
    np.testing.assert_allclose(kernel.delta_v, xla.delta_v, rtol=1e-4)
    np.testing.assert_array_equal(mcdisp.run(scenario, runs=3).delta_v, kernel.delta_v[:3])
    with jax.enable_x64(True):
        plain = mcdisp.simulator(scenario).rollout({}, runs=np.arange(11), seed=0)
    np.testing.assert_allclose(plain["delta_v"], kernel.delta_v, rtol=1e-4)


@slow
def test_lincov_has_the_sigmas_of_a_campaign_and_names_the_limit():
    noisy = {"chaser.position": {"kind": "normal", "sigma": 0.05}}
    scenario = flying([hold([0, -40, 0], 400)], dispersions=noisy, chaser__process_noise=1e-4)
    linear, runs = mcdisp.lincov(scenario), 4000
    flown = mcdisp.run(scenario, runs=runs)
    np.testing.assert_allclose(
        linear.position_std, flown.position_std, rtol=4.5 / (2 * runs) ** 0.5
    )
    assert "control.max_acceleration: saturates only" in linear.nonlinear
