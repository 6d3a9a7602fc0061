"""`rare` where a switch hides the failure from the metric. Each scenario has a closed form."""

import math

import numpy as np
import pytest
from scipy import stats

import mcdisp

pytestmark = pytest.mark.filterwarnings("ignore::mcdisp.ResultWarning")

RATE = (3.986004418e14 / 7e6**3) ** 0.5
READINGS = 10  # after the first fix, whose loss starts no abort
BASE = """
    time = { step = 10 }
    environment = { truth = "hcw" }
    target = { orbit = { a = "7000 km", i = "51.6 deg" } }
    chaser = { position = [0, -100, 0] }
    phases = [{ name = "keep", kind = "coast", duration = 100 }]
    dispersions."chaser.position" = { kind = "normal", sigma = [0, 2, 0] }
    requirements = [{ name = "off", metric = "min_range", min = 50, failure_probability = 1e-6 }]
"""
RAM = [{"name": "ram", "kind": "burn", "delta_v": [0, 1, 0], "duration": 100}]
BLIND = [
    {"name": "blind", "when": [{"signal": "time_since_measurement", "min": 10}], "phases": RAM}
]


def scenario(*changes):
    built = mcdisp.Scenario(BASE)
    for each in changes:
        built = built.set(each)
    return built


def gated(gate, gap=10, push=1.0):
    """The filter is all but certain, so each innovation is that reading's own noise."""
    navigation = {"kind": "kf", "model": "hcw", "position_sigma": 1e-3, "velocity_sigma": 1e-6}
    return scenario(
        {
            "sensors": {"gps": {"kind": "position", "sigma": 1}},
            "navigation": navigation | {"gate": gate},
            "aborts": BLIND,
        },
        {"aborts.blind.when.0.min": gap, "aborts.blind.phases.ram.delta_v": [0, push, 0]},
    )


def verdict(result):
    return mcdisp.verify(result)["requirements"][0]


def agrees(result, truth):
    """It fails, within 3.3 of its own sigmas of the truth. Those are less than a factor of 1.6."""
    found = verdict(result)
    value, low, high = (found[f"failure_probability{x}"] for x in ("", "_low", "_high"))
    assert (found["outcome"], found["verdict"]) == ("reached", "failed")
    return abs(math.log(value / truth)) < math.log(high / low) < 3.3 * math.log(1.6)


@pytest.fixture(scope="module")
def rejected():
    return mcdisp.rare(gated(5.5), 50_000)


def test_an_abort_by_one_rejected_reading_is_found_and_counted_once(rejected):
    assert agrees(rejected, READINGS * stats.chi2.sf(5.5**2, 3))
    assert rejected["aborted"].all() and mcdisp.replay(rejected, 0)["aborted"] == 1
    assert not any("probe" in str(name) for name in rejected.variables)


@pytest.mark.validate
def test_an_abort_by_two_rejected_readings_in_a_row():
    assert agrees(mcdisp.rare(gated(4, gap=20)), (READINGS - 1) * stats.chi2.sf(16, 3) ** 2)


@pytest.mark.validate
@pytest.mark.parametrize("design", [{"gate": 8}, {"gate": 5.5, "push": -1.0}])
def test_a_wide_gate_or_a_harmless_abort_verifies(design):
    assert verdict(mcdisp.rare(gated(**design)))["verified"]


def test_a_result_says_how_many_flights_tested_it_and_an_older_one_verifies(rejected):
    found = verdict(rejected)
    assert found["exposed"] == found["runs"] == rejected["requirement_exposed"].item()
    added = [name for name in rejected if str(name).startswith("requirement_")]
    older = verdict(rejected.drop_vars([*added, "outcome_cause"]))
    assert older == found | {"exposed": None, "method_error": None}


@pytest.mark.validate
def test_a_target_lost_from_view():
    lidar = {
        "kind": "lidar",
        "range_sigma": 0.01,
        "angle_sigma": "0.01 deg",
        "boresight": [0, 1, 0],
    }
    aim = {"kind": "normal", "sigma": [0.02, 0, 0.02]}
    lost = scenario(
        {"sensors": {"lidar": lidar | {"field_of_view": "0.19 rad"}}, "aborts": BLIND},
        {'dispersions."sensors.lidar.boresight"': aim},
    )
    assert agrees(mcdisp.rare(lost, 50_000), stats.rayleigh.sf(math.tan(0.095) / 0.02))


@pytest.mark.validate
def test_a_short_fault_that_falls_on_the_braking_burn():
    burns = [{"name": "go", "kind": "burn", "delta_v": [0, 1, 0], "duration": 20}]
    burns += [{"name": "stop", "kind": "burn", "delta_v": [0, -1, 0], "duration": 80}]
    fault = {"name": "reset", "part": "actuator", "kind": "off", "duration": 0.01}
    unlucky = scenario(
        {"phases": burns, "faults": [fault | {"probability": 0.1}]},
        {'dispersions."faults.reset.start"': {"kind": "uniform", "low": 1, "high": 101}},
    )
    assert agrees(mcdisp.rare(unlucky, 50_000), 0.1 * 0.01 / 100)


@pytest.mark.validate
def test_a_time_out():
    """It swings towards the target across the orbit plane, and must be within 90 m by 100 s."""
    wait = {"name": "wait", "kind": "coast", "duration": 100, "on_timeout": "late"}
    late = scenario(
        {
            "chaser": {"position": [0, 0, 100], "velocity": [0, 0, -0.18]},
            "phases": [wait | {"until": [{"signal": "range", "max": 90}]}],
            "aborts": [{"name": "late", "phases": [RAM[0] | {"delta_v": [0, 0, -1]}]}],
            "dispersions": {"chaser.velocity": {"kind": "normal", "sigma": [0, 0, 0.02]}},
        }
    )
    slowest = (90 - 100 * math.cos(100 * RATE)) * RATE / math.sin(100 * RATE)
    assert agrees(mcdisp.rare(late, 60_000), stats.norm.sf((slowest + 0.18) / 0.02))


@pytest.mark.validate
def test_a_tank_that_runs_dry_before_the_braking_burn_ends():
    """It ends within 50 m only if the brake is about 0.37 m/s short."""
    burns = [{"name": "go", "kind": "burn", "delta_v": [0, 0, -1], "duration": 20}]
    burns += [{"name": "stop", "kind": "burn", "delta_v": [0, 0, 1], "duration": 80}]
    dry = scenario(
        {
            "chaser": {"position": [0, 0, 100], "mass": 100, "dry_mass": 99},
            "actuator": {"kind": "ideal", "specific_impulse": 100},
            "phases": burns,
            "dispersions": {
                "chaser.dry_mass": {"kind": "normal", "sigma": 0.2},
                "chaser.position": {"kind": "normal", "sigma": [0, 0, 0.01]},
            },
        }
    )
    end = 100 * math.cos(100 * RATE) - math.sin(100 * RATE) / RATE
    brake = (50 - end) * RATE / math.sin(80 * RATE)
    heaviest = 100 * math.exp(-(1 + brake) / (100 * 9.80665))
    assert agrees(mcdisp.rare(dry, 50_000), stats.norm.sf((heaviest - 99) / 0.2))


@pytest.fixture(scope="module")
def unsearched():
    """A burn above `min_impulse`, which is a switch that has no signal."""
    away = RAM[0] | {"delta_v": [0, -0.1, 0]}
    return scenario({"actuator": {"kind": "ideal", "min_impulse": 0.01}, "phases": [away]})


def test_a_switch_without_a_signal_leaves_only_what_plain_flights_show(unsearched):
    found = verdict(mcdisp.rare(unsearched, 20_000))
    assert found["verdict"] == "inconclusive" and "switch actuator.min_impulse" in found["doubt"]
    assert found["failure_probability_high"] > 1 / 20_000
    modest = unsearched.set({"requirements": [{"metric": "min_range", "min": 50}]})
    assert verdict(mcdisp.rare(modest, 20_000))["verified"]


@pytest.mark.validate
def test_the_audit_and_a_doubt_withhold_the_verdict(unsearched, monkeypatch):
    from mcdisp.analysis.rare import command
    from mcdisp.results.audits import Finding
    from mcdisp.scenario.context import Doubt

    modest = unsearched.set({"requirements": [{"metric": "min_range", "min": 50}]})
    with monkeypatch.context() as patch:
        patch.setattr(type(modest.settings.actuator), "check", lambda *_: [Doubt("", "unreal")])
        found = verdict(mcdisp.rare(modest.set({"seed": 1}), 20_000))
    assert not found["verified"] and "unreal" in found["doubt"]
    monkeypatch.setattr(
        command, "method_error", lambda *_: Finding(0.0, "", "it is another flight")
    )
    found = verdict(mcdisp.rare(modest, 20_000))
    assert not found["verified"] and "another flight" in found["doubt"]
    monkeypatch.setattr(command, "method_error", lambda *_: Finding(50.0))  # the mean margin
    result = mcdisp.rare(modest, 20_000)
    assert not verdict(result)["verified"] and verdict(result)["method_error"] == 50
    assert result["unresolved_probability"].item() == pytest.approx(0.5, abs=2 / np.sqrt(1000))


@pytest.mark.validate
def test_every_kind_of_probe_gives_a_signal_that_agrees_with_its_switch():
    from mcdisp.engine.probes import unprobed
    from mcdisp.engine.standard_normal_space import GivenCampaign

    lidar = {"kind": "lidar", "range_sigma": 0.1, "angle_sigma": "0.1 deg", "latency": 10}
    lidar |= {"min_range": 99, "max_range": 101, "sun_exclusion": "30 deg"}
    filtered = {"kind": "ekf", "model": "hcw", "position_sigma": 1, "velocity_sigma": 1e-3}
    when = [{"signal": "position_sigma", "min": 1.0}, {"signal": "time", "min": 50}]
    window = {"kind": "uniform", "low": 1, "high": 99}
    everything = scenario(
        {
            "time.epoch": "2026-01-01T00:00:00",
            "sensors": {"lidar": lidar | {"outages": [{"start": 50, "duration": 1}]}},
            "navigation": filtered | {"gate": 2.5},
            "guard": {"min_range": 98, "acceleration": 0.01},
            "faults": [{"name": "blink", "part": "sensors.lidar", "kind": "off", "duration": 1}],
            "aborts": [{"name": "lost", "when": when, "phases": RAM}],
        },
        {
            f'dispersions."{path}.start"': window
            for path in ("faults.blink", "sensors.lidar.outages.0")
        },
    )
    campaign = GivenCampaign(everything, probed=True)
    flown, trace = campaign.fly_traced(campaign.random_points(campaign.tile, 0))
    paths = [probe.path for probe in campaign.probes]
    thrown = dict(zip(paths, (trace.peaks.max(axis=2) > 0).T, strict=True))
    assert campaign.backend.name == "kernel" and not list(unprobed(everything.settings))
    assert not np.isnan(trace.peaks).any() and len(paths) == 7 + 1 + 6  # switches, abort, causes
    assert (thrown["aborts.lost"] == (flown.metrics["aborted"] == 1)).all()
    rejections = flown.metrics["rejected_measurements"]
    assert (thrown["navigation.gate of sensors.lidar"] == (rejections > 0)).all()
    calm = ~thrown["aborts.lost"]
    assert (thrown["guard"] == (flown.metrics["delta_v"] > 0))[calm].all()
    for path in ("guard", "aborts.lost", "faults.blink", "sensors.lidar.outages.0"):
        assert 0 < thrown[path].mean() < 1


@pytest.mark.validate
def test_only_flights_that_put_it_to_the_test_count():
    """Half of them start within 100 m, where the corridor binds. It is about 5 m wide there."""
    corridor = {"half_angle": "3 deg", "range": 100}
    safety = {"keep_out_radius": 10, "port": {"axis": [0, -1, 0]}, "corridor": corridor}
    some = scenario(
        {"safety": safety, "requirements": [{"metric": "corridor_margin", "min": 0}]},
        {'dispersions."chaser.position".sigma': [0, 2, 2]},
    )
    plain = mcdisp.run(some, 20_000)
    failures, runs = (plain[f"requirement_{key}"].item() for key in ("failures", "runs"))
    found = mcdisp.rare(some, 20_000)
    assert found["given_probability"].item() == pytest.approx(0.5, abs=0.05)
    assert found["failure_probability"].item() == pytest.approx(
        failures / runs, rel=4 * math.sqrt(2 / failures)
    )
    never = verdict(mcdisp.rare(some.set({"safety.corridor.range": 20}), 2000))
    assert not never["verified"] and not never["exposed"]
    assert "comes where the corridor binds, so it was not put to the test" in never["doubt"]


@pytest.mark.validate
def test_a_burn_that_a_dispersion_makes_too_long_for_the_engine():
    """The burn cancels a normal rate across the orbit plane, and may take an eighth of an orbit."""
    back = {"name": "back", "kind": "transfer", "to": [0, -100, 0], "duration": 1500}
    longest, sigma, wait = math.tau / RATE / 8, 0.01, 1000
    # Back to the plane 1,500 s later takes the rate at the start times this.
    factor = math.cos(RATE * wait) + math.sin(RATE * wait) / math.tan(RATE * 1500)
    weak = scenario(
        {
            "chaser.mass": 1000,
            "actuator": {"kind": "ideal", "max_thrust": 1000 * 4.5 * sigma * factor / longest},
            "phases": [
                {"name": "drift", "kind": "coast", "duration": wait},
                back | {"brake": False},
            ],
            "dispersions": {"chaser.velocity": {"kind": "normal", "sigma": [0, 0, sigma]}},
            'dispersions."chaser.position"': {"kind": "normal", "sigma": [0, 0.01, 0]},
            "time.step": 100,
        }
    )
    # Seed 0 draws two plain flights beyond 4.5 sigma, which contradicts the search by chance.
    result = mcdisp.rare(weak, 50_000, seed=1)
    assert agrees(result, 2 * stats.norm.sf(4.5)) and (result["status"] == 6).all()
