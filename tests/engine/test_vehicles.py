"""Several vehicles: against Orekit, SciPy, closed forms, and the same vehicle flown alone."""

import json

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mcdisp
from mcdisp.engine.campaign import Campaign
from mcdisp.kernels.roster import Roster
from support import ROOT, examples

REFERENCE = json.loads((ROOT / "tests" / "data" / "vehicles.json").read_text())
CASES = {case["name"]: case for case in REFERENCE["cases"]}
MU, RADIUS, J2 = (REFERENCE[key] for key in ("mu", "radius", "j2"))
A = 7e6
N = np.sqrt(MU / A**3)
ORBIT = {"a": A, "e": 0, "i": "50 deg"}
PD = {"kind": "pd", "natural_frequency": 0.02, "damping": 0.9}
GPS = {"gps": {"kind": "position", "sigma": 0.05}}
EKF = {"kind": "ekf", "model": "hcw", "position_sigma": 0.1, "velocity_sigma": 1e-3}
EKF |= {"process_noise": 1e-6}


def scenario(changes, duration=600, step=10):
    tables = {"runs": 8, "time": {"step": step, "duration": duration}}
    tables |= {"target": {"orbit": ORBIT}, "chaser": {"position": [0, -200, 0]}}
    return mcdisp.Scenario(tables | changes)


def hold(to, duration=600, **keys):
    return {"name": "stay", "kind": "hold", "to": to, "duration": duration, **keys}


def of_case(case, step, changes=None):
    def table(vehicle):
        state = vehicle["state"]
        return {
            "orbit": {"position": state[:3], "velocity": state[3:]},
            "burns": vehicle["impulses"],
        }

    target, chaser, *others = case["vehicles"]
    time = {"step": step, "duration": case["times"][-1], "record_every": case["times"][1]}
    tables = {"runs": 2, "time": time, "environment": {"j2": True}}
    tables |= {"target": table(target), "chaser": table(chaser)}
    tables["vehicles"] = {each["name"]: table(each) for each in others}
    return mcdisp.Scenario(tables | (changes or {}))


def axes(state):
    radial, normal = state[:3], np.cross(state[:3], state[3:])
    rows = np.array([radial, np.cross(normal, radial), normal])
    return rows / np.linalg.norm(rows, axis=1)[:, None]


def rates(_, state):
    radius = np.linalg.norm(state[:3])
    weights = np.array([1, 1, 3]) - 5 * (state[2] / radius) ** 2
    oblate = 1 + 1.5 * J2 * (RADIUS / radius) ** 2 * weights
    return np.r_[state[3:], -MU / radius**3 * oblate * state[:3]]


def by_scipy(state, burns, end):
    """The inertial state at `end`, after burns (time, delta-v) in the vehicle's own axes."""
    state, now = np.array(state), 0.0
    for time, delta_v in [*burns, (end, np.zeros(3))]:
        state = solve_ivp(rates, (now, time), state, "DOP853", rtol=1e-13, atol=1e-9).y[:, -1]
        state, now = np.r_[state[:3], state[3:] + delta_v @ axes(state)], time
    return state


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("target_burns", "cowell"),
        ("four_vehicles", "cowell"),
        ("far_range", "cowell"),
        pytest.param("four_vehicles", "gauss", marks=pytest.mark.validate),
        pytest.param("four_vehicles", "nonlinear-rtn", marks=pytest.mark.validate),
    ],
)
def test_paths_are_orekits(name, truth):
    case = CASES[name]
    result = mcdisp.run(of_case(case, 5, {"environment.truth": truth}))
    paths = result.vehicle_position[0, 1:] if "vehicle" in result.dims else result.position[:1]
    errors = np.linalg.norm(paths.values - [*case["rtn"].values()], axis=2)
    assert errors.max() < case["tolerance_m"]
    if "target_position_eci" in result:
        errors = result.target_position_eci[0].values - np.array(case["states"]["target"])[:, :3]
        assert np.linalg.norm(errors, axis=1).max() < case["position_tolerance_m"]


def test_a_fast_pass_between_samples_is_found():
    case = CASES["four_vehicles"]
    result = mcdisp.run(of_case(case, 15)).isel(run=0)  # burns are off its grid
    assert list(result.vehicle.values) == ["target", "chaser", "bravo", "charlie"]
    for k, pair in enumerate(case["closest"]):
        assert result.pair[k] == "/".join(pair["pair"]).replace("alpha", "chaser")
        assert result.pair_min_range[k] == pytest.approx(
            pair["distance_m"], abs=case["tolerance_m"]
        )
        assert result.pair_min_range_time[k] == pytest.approx(pair["time"], abs=pair["tolerance_s"])
    assert result.min_separation == result.pair_min_range.min()
    nearest = result.vehicle_min_separation.values
    assert nearest == pytest.approx([224.2319, 185.4400, 10.8393, 10.8393], abs=1e-3)


def test_dispersed_times_fall_within_steps():
    case = CASES["four_vehicles"]
    spread = {"kind": "normal", "sigma": 40}
    paths = {"target.burns[0].time": spread, "vehicles.charlie.burns[0].time": spread}
    result = mcdisp.run(of_case(case, 5, {"dispersions": paths}))
    drawn = result.draw_target_burns_0_time, result.draw_vehicles_charlie_burns_0_time
    for run in range(2):
        target, charlie = (
            by_scipy(own["state"], [(float(time[run]), own["impulses"][0]["delta_v"])], 5760)
            for own, time in zip(case["vehicles"][::3], drawn, strict=True)
        )
        flown = result.final_vehicle_position.sel(run=run, vehicle="charlie")
        assert np.linalg.norm(flown - axes(target) @ (charlie - target)[:3]) < case["tolerance_m"]


def test_two_burns_in_one_step_are_both_flown():
    burns = [{"time": 101, "delta_v": [0, 1, 0]}, {"time": 108, "delta_v": [0, -1, 0]}]
    spread = {f"chaser.burns[{k}].time": {"kind": "normal", "sigma": 0.1} for k in range(2)}
    changes = {"chaser.burns": burns, "dispersions": spread, "environment.truth": "hcw"}
    result = mcdisp.run(scenario(changes))
    times = (result[f"draw_chaser_burns_{k}_time"].values for k in range(2))
    first, second = (hill(np.array([0, 0, 0, 0, 1, 0]), 600 - each)[:3].T for each in times)
    assert result.final_position.values == pytest.approx(first - second - [0, 200, 0], abs=1e-7)
    assert result.delta_v.values == pytest.approx(2)


def test_a_fault_meets_a_burn_at_its_own_time():
    changes = {"chaser.burns": [{"time": 115, "delta_v": [0, 1, 0]}], "runs": 32}
    changes["faults"] = [
        {"name": "f", "kind": "off", "part": "actuator", "start": 112, "duration": 5}
    ]
    changes["dispersions"] = {"chaser.burns[0].time": {"kind": "uniform", "low": 110, "high": 120}}
    result = mcdisp.run(scenario(changes))
    is_struck = abs(result.draw_chaser_burns_0_time.values - 114.5) < 2.5
    assert is_struck.any() and result.delta_v.values == pytest.approx(1.0 * ~is_struck)


@pytest.mark.parametrize("until", [[], [{"signal": "range", "max": 1}]])
def test_a_burn_at_the_start_of_a_phase_is_that_phases(until):
    burns = [{"time": 100 * k, "delta_v": [0, 0.01 * k, 0], "known": True} for k in (1, 2, 3)]
    phases = [{"name": name, "kind": "coast", "duration": 100} for name in "abc"]
    phases[0]["until"], phases[1]["copy_burns"] = until, True
    result = mcdisp.run(scenario({"target.burns": burns, "phases": phases}, 300), runs=1)
    spent = [
        result[name].item() for name in ("delta_v_a", "delta_v_b", "delta_v_c", "target.delta_v")
    ]
    assert spent == pytest.approx([0, 0.01, 0, 0.06])


def test_phases_that_change_together_copy_each_others_burns():
    go = {"name": "go", "kind": "transfer", "to": [0, 20, 0], "duration": 200}
    rest = {"name": "rest", "kind": "coast", "duration": 200}
    push = rest | {"name": "push", "kind": "burn", "delta_v": [0, 0, 0.5]}
    changes = {
        "target.phases": [go, push],
        "phases": [rest | {"copy_burns": True}, rest | {"name": "on"}],
    }
    changes["vehicles.bravo"] = BRAVO | {
        "phases": [rest, rest | {"name": "on", "copy_burns": True}]
    }
    result = mcdisp.run(scenario(changes, None), runs=1).isel(run=0)
    assert result.delta_v.item() == pytest.approx(result["target.delta_v_go"].item())
    assert result["bravo.delta_v"].item() == pytest.approx(0.5)


def test_any_vehicle_starts_from_an_orbit_file(tmp_path):
    lines = ["CCSDS_OPM_VERS = 2.0", "OBJECT_NAME = B", "CENTER_NAME = EARTH", "REF_FRAME = TEME"]
    lines += ["TIME_SYSTEM = UTC", "EPOCH = 2026-01-01T00:00:00", "X = 7000.1", "Y = 0", "Z = 0"]
    (tmp_path / "b.opm").write_text("\n".join([*lines, "X_DOT = 0", "Y_DOT = 7.5", "Z_DOT = 1\n"]))
    fleet = scenario({"vehicles.bravo": {"orbit": {"file": str(tmp_path / "b.opm")}}})
    assert fleet.get("vehicles.bravo.orbit.position") == pytest.approx([7000.1e3, 0, 0], abs=1e-6)


def test_the_only_pair_is_the_chasers():
    wanted = [
        {"metric": "min_separation", "min": 1},
        {"metric": "min_range", "min": 1, "vehicle": "target/chaser"},
    ]
    found = scenario({"requirements": wanted}).settings.requirements
    assert [each.metric for each in found] == ["min_range"] * 2


def test_a_burn_phase_in_own_axes_is_the_scheduled_burn():
    case = CASES["far_range"]
    burns = case["vehicles"][1]["impulses"]
    ends = [*(burn["time"] for burn in burns), case["times"][-1]]
    phases = [{"name": "wait", "kind": "coast", "duration": ends[0]}] + [
        {"name": f"b{k}", "kind": "burn", "frame": "own", "delta_v": burn["delta_v"]}
        | {"duration": ends[k + 1] - ends[k]}
        for k, burn in enumerate(burns)
    ]
    result = mcdisp.run(of_case(case, 5, {"chaser.burns": None, "phases": phases}))
    errors = np.linalg.norm(result.position[0].values - case["rtn"]["chaser"], axis=1)
    assert errors.max() < case["tolerance_m"]


@pytest.mark.parametrize("truth", ["hcw", "cowell"])
def test_repeated_burns_of_the_target_give_hills_solution(truth):
    burn = {"time": 33, "delta_v": [0, 0.01, 0], "every": 200, "times": 2}
    changes = {"target.burns": [burn], "environment.truth": truth, "chaser.position": [0, -2, 0]}
    changes["vehicles.bravo"] = {"position": [0, 3, 0], "partner": "chaser"}
    result = mcdisp.run(scenario(changes)).isel(run=0)
    angles = N * (600 - np.array([33, 233]))
    moved = 0.01 / N * np.array([2 - 2 * np.cos(angles), 4 * np.sin(angles) - 3 * angles]).sum(1)
    # The terms of second order are below (10 m)^2 / a.
    expected = np.array([[0, -2], [0, 3]]) - moved
    assert result.final_vehicle_position[1:, :2].values == pytest.approx(expected, abs=3e-5)
    assert result.vehicle_delta_v.values == pytest.approx([0.02, 0, 0])


@pytest.fixture(scope="module")
def watched():
    """A chaser with a filter, about a target that burns at a time of its own."""
    burn = {"time": 205, "delta_v": [0.01, 0.04, 0], "known": True}
    changes = {"target.burns": [burn], "sensors": GPS, "navigation": EKF, "runs": 200}
    changes["target.actuator"] = {"kind": "ideal", "gates": {"proportional_magnitude": 0.05}}
    changes["dispersions"] = {"target.burns[0].time": {"kind": "uniform", "low": 175, "high": 235}}
    return scenario(changes)


def test_a_filter_that_is_told_of_a_burn_stays_consistent(watched):
    result = mcdisp.run(watched)
    # The mean of 200 chi-squares of 6 has a sigma of 0.25; there are 61 records.
    assert abs(result.nees_mean - 6).max() < 1.0
    spent = result.vehicle_delta_v.sel(vehicle="target") / np.hypot(0.01, 0.04)
    assert spent.std() == pytest.approx(0.05, rel=4 / np.sqrt(400))


@pytest.mark.parametrize(
    "change",
    [
        {"target.burns[0].known": False},
        {"dispersions.target.burns[0].delta_v": {"kind": "normal", "sigma": 0.03}},
    ],
)
def test_a_filter_is_not_told_of_the_rest(watched, change):
    with pytest.warns(mcdisp.ResultWarning, match="far too sure"):
        result = mcdisp.run(watched.set(change))
    assert result.nees_mean.sel(time=slice(0, 170)).max() < 7


@pytest.mark.validate
def test_a_burn_that_takes_time_is_told_whole_or_not_at_all(watched):
    later = {"time": 400, "delta_v": [0, 0.05, 0]}
    changes = {"target.mass": 100, "target.actuator": {"kind": "ideal", "burn_thrust": 0.1}}
    changes["target.burns"] = [{"time": 205, "delta_v": [0, 0.04, 0], "known": True}, later]
    with pytest.warns(mcdisp.ResultWarning, match="far too sure"):
        result = mcdisp.run(watched.set(changes))
    assert abs(result.nees_mean.sel(time=slice(0, 400)) - 6).max() < 1.0


def test_a_copy_keeps_the_formation_down_a_chain():
    copying = [{"name": "copy", "kind": "coast", "duration": 600, "copy_burns": True}]
    changes = {"phases": copying, "chaser.position": [0, -1, 0]}
    changes["target.burns"] = [
        {"time": 104, "delta_v": [0, 0.05, 0], "known": True},
        {"time": 600, "delta_v": [0.02, 0, 0]},
    ]
    changes["target.phases"] = [
        {"name": "wait", "kind": "coast", "duration": 255},
        {"name": "turn", "kind": "burn", "delta_v": [0, 0, 0.03], "duration": 100},
    ]
    for k, (name, partner) in enumerate([("b", "chaser"), ("c", "b"), ("d", "c")], 2):
        changes[f"vehicles.{name}"] = {"position": [0, -k, 0], "partner": partner}
        changes[f"vehicles.{name}.phases"] = copying
    changes["dispersions"] = {"target.burns[0].time": {"kind": "normal", "sigma": 20}}
    result = mcdisp.run(scenario(changes))
    assert abs(result.final_vehicle_position[:, :, 1] + np.arange(5)).max() < 1e-4
    assert result.vehicle_delta_v[0].values == pytest.approx([0.1, *[0.08] * 4], rel=1e-6)
    assert (2, 3, 4) in Campaign(scenario(changes)).nominal.members.batches


def guided(k):
    """A vehicle with burns of its own times, and then a law."""
    transfer = {"name": "go", "kind": "transfer", "to": [0, 60 * k, 0], "duration": 243 + 20 * k}
    return {"control": PD, "phases": [transfer, hold([0, 50 * k, 0], 200)]}


def test_a_vehicle_flies_as_it_would_alone():
    starts = {k: [5 * k, 100 * k, -3 * k] for k in (-1, 1, 2)}
    changes = guided(-1) | {"chaser.position": starts[-1]}
    changes["vehicles"] = {f"v{k}": guided(k) | {"position": starts[k]} for k in (1, 2)}
    fleet = scenario(changes, None)
    together = mcdisp.run(fleet, runs=1)
    assert Campaign(fleet).nominal.members.batches == ((0, 1, 2),)
    for name, k in (("chaser", -1), ("v1", 1), ("v2", 2)):
        # The others' burns cut its steps, at which its law is sampled, so a third party cuts them.
        cuts = [243 + 20 * j + late for j in starts for late in (0, 200)]
        nothing = [{"time": time, "delta_v": [0, 0, 0]} for time in cuts]
        alone = guided(k) | {"chaser.position": starts[k], "chaser.burns": nothing}
        alone, own = mcdisp.run(scenario(alone, 483), runs=1), together.sel(vehicle=name)
        assert own.vehicle_position.values == pytest.approx(alone.position.values, abs=1e-6)
        for metric in ("delta_v", "delta_v_go", "miss_distance_stay", "min_range"):
            assert own[f"vehicle_{metric}"].item() == pytest.approx(alone[metric].item(), abs=1e-6)
        assert own.vehicle_miss_distance == pytest.approx(alone.miss_distance_stay.item(), abs=1e-6)


def test_two_vehicles_that_fly_about_each_other_meet_halfway():
    changes = {"control": PD, "phases": [hold([0, -100, 0])], "target.partner": "chaser"}
    changes |= {"target.control": PD, "target.phases": [hold([0, 100, 0])]}
    result = mcdisp.run(scenario(changes, step=1), runs=1)
    assert result.final_position[0].values == pytest.approx([0, -100, 0], abs=0.2)
    target, chaser = result.vehicle_delta_v[0].values
    assert target == pytest.approx(chaser, rel=1e-4)  # their axes differ by 200 m / a


@pytest.fixture(scope="module")
def aborting():
    """Two like vehicles, whose sensors may fail, and who then back away."""

    def own(side):
        back = {"name": "back", "kind": "burn", "delta_v": [0, 0.1 * side, 0], "duration": 100}
        lost = [{"signal": "time_since_measurement", "min": 25}]
        return {
            "sensors": GPS,
            "navigation": EKF,
            "control": PD,
            "phases": [hold([0, 50 * side, 0], until=[{"signal": "range", "max": 60}])],
            "aborts": [{"name": "blind", "when": lost, "phases": [back]}],
            "faults": [
                {
                    "name": "dark",
                    "kind": "off",
                    "part": "sensors.gps",
                    "start": 50,
                    "probability": 0.25,
                }
            ],
        }

    changes = own(-1) | {"vehicles.bravo": own(1) | {"position": [0, 300, 0]}, "runs": 400}
    wanted = {"probability": 0.9, "vehicle": "bravo"}
    changes["requirements"] = [
        {"name": "fuel", "metric": "delta_v", "max": 20, "given": {"aborted": 0}, **wanted},
        {"name": "arrival", "metric": "miss_distance", "max": 1000, **wanted},
        {"name": "apart", "metric": "min_range", "min": 40, **wanted, "vehicle": "bravo/chaser"},
        {"name": "safe", "metric": "min_separation", "min": 10, "probability": 0.9},
    ]
    return mcdisp.run(scenario(changes, None))


def test_each_vehicle_has_its_own_faults_and_aborts(aborting):
    flags = aborting.vehicle_aborted.sel(vehicle=["chaser", "bravo"]).values
    assert (flags == aborting.vehicle_fault_dark.values[:, 1:]).all()
    shares = [*flags.mean(axis=0), flags.all(axis=1).mean()]
    assert shares == pytest.approx([1 / 4, 1 / 4, 1 / 16], abs=4 * np.sqrt(3 / 16 / 400))
    ends = aborting[["vehicle_end_time_stay", "vehicle_end_time_back"]].to_dataarray()
    assert (aborting.end_time == ends.max(["variable", "vehicle"])).all()


def test_a_requirement_judges_its_own_vehicle(aborting):
    aborted = int(aborting["bravo.aborted"].sum())
    assert aborting.requirement_runs.values.tolist() == [400 - aborted, 400, 400, 400]
    assert aborting.requirement_unresolved.sel(requirement="arrival") == aborted
    assert aborting.requirement_verified.values.tolist() == [True, False, True, True]
    # A step turns its thrust of up to 0.1 m/s^2 by a mean angle, and errs by a n dt^3 / 12.
    assert (
        0 < aborting.requirement_method_error.min() < aborting.requirement_method_error.max() < 0.1
    )


def test_a_replay_is_the_run(aborting, tmp_path):
    run = int(aborting["bravo.aborted"].argmax("run"))
    mcdisp.results.storage.save(aborting, tmp_path / "fleet.nc")
    again = mcdisp.replay(tmp_path / "fleet.nc", run)
    for name in ("final_vehicle_position", "pair_min_range", "vehicle_delta_v"):
        assert again[name].values[0] == pytest.approx(aborting[name].values[run], abs=1e-9)


@pytest.fixture(scope="module")
def drifting():
    """Three vehicles on V-bar, of which one moves off on a burn that it later takes back."""
    burns = [{"time": 100, "delta_v": [0.05, 0, 0]}, {"time": 200, "delta_v": [-0.05, 0, 0]}]
    changes = {"vehicles.bravo": {"position": [0, 60, 0], "burns": burns}}
    changes["vehicles.charlie"] = {"position": [0, 50, 30]}
    changes["chaser.position"] = [0, -200, 0]
    changes["safety.passive"] = {"horizon": 6000, "step": 20}
    changes["requirements"] = [{"metric": "passive_min_range", "vehicle": "chaser/bravo", "min": 1}]
    return scenario(changes, 300)


def hill(state, time):
    c, s, t = np.cos(N * time), np.sin(N * time), N * time
    x, y, _, u, v, _ = state
    return np.array(
        [
            (4 - 3 * c) * x + (s * u + 2 * (1 - c) * v) / N,
            y + 6 * (s - t) * x + (2 * (c - 1) * u + (4 * s - 3 * t) * v) / N,
            0 * t,
            3 * N * s * x + c * u + 2 * s * v,
            6 * N * (c - 1) * x - 2 * s * u + (4 * c - 3) * v,
            0 * t,
        ]
    )


def test_passive_safety_covers_pairs_of_which_neither_is_the_others_partner(drifting):
    result = mcdisp.run(drifting, runs=1)
    burnt, times = np.array([0, 260, 0, 0.05, 0, 0]), np.linspace(0, 6200, 60_001)
    later = hill(burnt, 100.0)
    starts = [burnt] + [later - [0, 0, 0, 0.05 * share, 0, 0] for share in np.linspace(0, 1, 51)]
    expected = min(np.linalg.norm(hill(x, times)[:3], axis=0).min() for x in starts)
    found = result.pair_passive_min_range.sel(pair="chaser/bravo").item()
    assert found == pytest.approx(expected, abs=0.5)  # Hill's equations omit 12 pi (200 m)^2 / a
    assert found < result.pair_min_range.sel(pair="chaser/bravo") - 100
    assert result.passive_min_separation == result.pair_passive_min_range.min()
    assert result.requirement_method_error.item() < 0.05


@pytest.mark.validate
@pytest.mark.parametrize("names", ["ab", "ba"])
def test_either_of_two_that_burn_together_may_fail_to(names):
    burns = [{"time": 100, "delta_v": [0, -0.03, 0]}]
    starts = {"a": [0, 5000, 0], "b": [0, 5200, 0]}
    changes = {"vehicles": {name: {"position": starts[name], "burns": burns} for name in names}}
    changes["safety.passive"] = {"horizon": 12_000, "step": 20}
    result = mcdisp.run(scenario(changes, 200), runs=1).sel(pair="/".join(names))
    # A part of the burn drifts along the 200 m between them in one orbit, or in two.
    assert result.pair_passive_min_range < 1 and result.pair_min_range > 199


@pytest.mark.validate
def test_xla_agrees_with_the_kernel():
    fleet = mcdisp.load(ROOT / "tests" / "data" / "keys" / "vehicles.toml")
    kernel, xla = (mcdisp.run(fleet, runs=3, backend=name) for name in ("kernel", "xla"))
    for name in ("vehicle_position", "vehicle_delta_v", "pair_min_range"):
        assert xla[name].values == pytest.approx(kernel[name].values, abs=1e-5)


@pytest.mark.validate
def test_lincov_and_the_simulator_have_every_vehicle():
    changes = {"target.burns": [{"time": 100, "delta_v": [0, 0.05, 0]}]}
    changes["vehicles.bravo"] = {"position": [0, 300, 0], "partner": "chaser"}
    changes["dispersions"] = {
        "target.burns[0].time": {"kind": "normal", "sigma": 2},
        "vehicles.bravo.state": {"kind": "normal", "sigma": [0, 0, 3, 0, 0, 0]},
    }
    fleet = scenario(changes)
    slope = -hill(np.array([0, 0, 0, 0, 0.05, 0]), 500.0)[3:5]  # of the path, by the burn's time
    sigma = mcdisp.lincov(fleet).vehicle_position_std.sel(vehicle="bravo")[-1]
    assert sigma.values == pytest.approx([*abs(2 * slope), 3 * np.cos(N * 600)], rel=1e-3)
    with jax.enable_x64(True):
        sim = mcdisp.simulator(fleet)

        def along(time):
            flown = sim.rollout(
                {"target.burns.0.time": time}, np.arange(8), save="vehicle_position"
            )
            return flown["vehicle_position"][:, -1, 2, 1].mean()

        assert jax.grad(along)(100.0) == pytest.approx(-slope[1], rel=0.02)


@pytest.mark.validate
def test_rare_finds_a_vehicles_own_fault_and_tail():
    own = {"position": [0, 300, 0], "burns": [{"time": 10, "delta_v": [0, 0.1, 0]}]}
    own["actuator"] = {"kind": "ideal", "gates": {"proportional_magnitude": 0.05}}
    own["faults"] = [{"name": "weak", "kind": "off", "part": "actuator", "probability": 1e-5}]
    limit = {"metric": "delta_v", "vehicle": "bravo", "min": 0.08, "failure_probability": 1e-3}
    result = mcdisp.rare(scenario({"vehicles.bravo": own, "requirements": [limit]}, 50))
    (verdict,) = mcdisp.verify(result)["requirements"]
    assert result.failure_probability.item() == pytest.approx(3.167e-5 + 1e-5, rel=0.3), verdict


def test_a_repeat_is_its_phases_written_out():
    out = {"name": "out", "kind": "transfer", "to": [0, -150, 0], "duration": 200}
    phases = [out, hold([0, -180, 0], 100)]
    changes = {"control": PD, "safety": {"keep_out_radius": 100, "during": ["stay"]}}
    changes["phases"] = [{"name": "lap", "kind": "repeat", "times": 3, "phases": phases}]
    changes["dispersions"] = {"phases.lap.phases.stay.to": {"kind": "normal", "sigma": 0}}
    repeated = mcdisp.run(scenario(changes, None), runs=1)
    changes["phases"] = [each | {"name": f"{each['name']}_{k}"} for k in "123" for each in phases]
    changes |= {"dispersions": {}, "safety.during": ["stay_1", "stay_2", "stay_3"]}
    written = mcdisp.run(scenario(changes, None), runs=1)
    for name in ("position", "keep_out_margin", "delta_v_out_2"):
        assert repeated[name].values == pytest.approx(written[name].values, abs=1e-9)
    for total, join in (
        ("delta_v_out", sum),
        ("max_tracking_error_stay", max),
        ("min_range_out", min),
    ):
        assert repeated[total].item() == pytest.approx(
            join(written[f"{total}_{k}"].item() for k in "123")
        )
    assert repeated.delta_v_lap.item() == pytest.approx(repeated.delta_v.item())


BRAVO = {"position": [0, 300, 0]}
REPEAT = {"name": "lap", "kind": "repeat", "times": 2}
REPEAT["phases"] = [{"name": "rest", "kind": "coast", "duration": 10}]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"vehicles.bravo": BRAVO | {"partner": "chasr"}}, "bravo.partner: no vehicle .*'chaser'"),
        ({"vehicles.bravo": BRAVO | {"partner": "bravo"}}, "cannot fly about itself"),
        ({"vehicles.bravo": {"position": [0, -200, 0]}}, "bravo: .*same place as chaser"),
        ({"vehicles.bravo": {"orbit": ORBIT}}, "same place as target"),
        ({"vehicles": {"a/b": BRAVO}}, "no dot or slash"),
        ({"vehicles": {"target": BRAVO}}, "is taken"),
        ({"vehicles": {f"v{k}": {"position": [k, 1, 0]} for k in range(31)}}, "the limit is 32"),
        (
            {"vehicles.bravo": BRAVO | {"actuator": {"kind": "ideal", "max_thrust": 1}}},
            "vehicles.bravo.actuator.max_thrust: this needs vehicles.bravo.mass",
        ),
        (
            {"requirements": [{"metric": "delta_v", "max": 1, "vehicle": "bravo"}]},
            "no vehicle is named 'bravo'",
        ),
        ({"phases": [REPEAT["phases"][0] | {"copy_burns": True}]}, "tells of no burn"),
        ({"target.burns": [{"time": 1, "delta_v": 0, "times": 2}]}, "needs `every`"),
        ({"phases": [REPEAT | {"duration": 5}]}, "a repeat has no `duration`"),
        ({"phases": [REPEAT | {"times": 1000, "phases": [REPEAT]}]}, "the limit is 1,000"),
        ({"target.partner": "chaser", "environment.truth": "hcw"}, "each other's partners"),
    ],
)
def test_bad_input_is_refused_by_name(changes, words):
    with pytest.raises(mcdisp.ScenarioError, match=words):
        scenario(changes)


def test_partners_step_first():
    roster = Roster(("",) * 6, ("",) * 6, (3, 0, 1, 4, 3, 0), ())
    assert roster.circling == (3, 4)
    assert roster.batches([(0, 1, 2, 5), (3,), (4,)]) == ((3,), (4,), (0, 1, 2), (5,))
    assert roster.batches([(0, 2), (1, 5), (3,), (4,)]) == ((3,), (4,), (0,), (1, 5), (2,))


def test_the_manuals_scenarios_are_sound():
    fleet, laps = map(mcdisp.Scenario, examples("vehicles", "toml"))
    assert fleet.warnings == laps.warnings == ()
    assert [each.metric for each in fleet.settings.requirements] == [
        "min_separation",
        "bravo.delta_v",
    ]
    assert mcdisp.Scenario(fleet.to_toml()).to_toml() == fleet.to_toml()
    assert laps.settings.phase_names()[:3] == ("out_1", "back_1", "out_2")


def test_tuning_names_a_vehicles_metric_in_any_of_three_ways():
    aims = {"bravo": {"delta_v": 1}, "miss_speed": {"vehicle": "bravo"}, "chaser.miss_speed": 2}
    tune = {"parameters": ["vehicles.bravo.position"], "minimize": aims}
    tuned = scenario({"vehicles.bravo": BRAVO, "tune": tune})
    assert list(tuned.settings.tune.minimize) == ["bravo.delta_v", "bravo.miss_speed", "miss_speed"]


class Push:
    """Software that thrusts along the track at its parameter, and counts its own calls."""

    def __init__(self, sign):
        self.sign = sign

    def init(self, parameters):
        return parameters[:, 0], 0

    def step(self, state, inputs):
        level, calls = state
        return (level, calls + 1), np.outer(self.sign * level * (calls < 10), [0, 1, 0])


def test_each_vehicle_flies_its_own_software():
    def software(level):
        return {"inputs": ["time"], "outputs": ["acceleration"], "parameters": {"level": level}}

    changes = {"vehicles.bravo": BRAVO | {"software": software(2e-3)}}
    alone = mcdisp.run(scenario(changes, 200), software=Push(1))
    assert alone.attrs["backend"] == "kernel"
    assert alone.vehicle_delta_v[0].values == pytest.approx([0, 0, 0.2])
    both = scenario(changes | {"software": software(1e-3)}, 200)
    result = mcdisp.run(both, software={"chaser": Push(-1), "bravo": Push(1)})
    assert result.vehicle_delta_v[0].values == pytest.approx([0, 0.1, 0.2])
    assert np.sign(result.final_vehicle_velocity[0, 1:, 1]).values.tolist() == [-1, 1]
    with pytest.raises(mcdisp.ScenarioError, match=r"vehicles\.bravo\.software: .*bravo=PATH"):
        mcdisp.run(both, software={"chaser": Push(1)})


@pytest.mark.validate
def test_the_swarm_keeps_its_nested_ellipses_apart():
    result = mcdisp.run("swarm", runs=16)
    assert not result.attrs["warnings"] and not result.requirement_failures.any()
    # Parallel e and i vectors of one length keep a pair that far apart across the track. Each
    # vehicle's may be 15 sqrt(2) m off, and its da 20 m.
    across = np.array([200, 200, 400, 400, 200, 600])
    nearest = result.vehicle_position.isel(time=slice(-100, None))[:, :, :, [0, 2]].values
    first, second = np.triu_indices(4, 1)
    apart = np.linalg.norm(nearest[:, first] - nearest[:, second], axis=3).min(axis=(0, 2))
    assert apart == pytest.approx(across, abs=2 * (15 * np.sqrt(2) + 20))
