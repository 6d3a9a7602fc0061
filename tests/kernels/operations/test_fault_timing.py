"""Faults and empty tanks act at their own moments, whatever the step or a sensor's latency."""

import numpy as np
import pytest
from kernels.operations.test_operations import N, final, hcw, mission

import mcdisp

STEP, PUSH = 20, np.array([0.018, 0.024, 0.04])  # s, and m/s^2: 5 N on 100 kg
# What the correction leaves out of the position is 2/3 n^2 t^3 of a step's delta-v, here 1 m/s.
REMAINDER = 2 / 3 * N**2 * STEP**3


def burn(seconds, changes):
    phase = {"name": "kick", "kind": "burn", "delta_v": seconds * PUSH, "duration": 200}
    engine = {"chaser.mass": 100, "actuator": {"kind": "ideal", "burn_thrust": 5}}
    return mission([phase], {"time": {"step": STEP}} | engine | changes)


def flown_in(*spans):
    """The final state after spans of (until, share of the thrust), and a coast."""
    state, time = [0, -100, 0, 0, 0, 0], 0
    for until, share in (*spans, (200, 0)):
        state, time = hcw(state, max(until - time, 0), share * PUSH), max(until, time)
    return state


@pytest.mark.parametrize(("kind", "share"), [("off", 0), ("scale", 0.4), ("stuck", 1)])
def test_a_fault_may_start_and_end_within_a_step(kind, share):
    fault = {"name": "f", "part": "actuator", "kind": kind, "start": 20, "duration": 20}
    spans = {"kind": "uniform", "low": 1, "high": 33}
    changes = {
        "faults": [fault | ({"factor": share} if kind == "scale" else {})],
        "dispersions": {"faults.f.start": spans, "faults.f.duration": spans},
    }
    result = mcdisp.run(burn(34, changes))
    starts, ends = result.draw_faults_f_start.values, result.draw_faults_f_duration.values
    for state, start, end in zip(final(result), starts, starts + ends, strict=True):
        faulty_until = end if kind == "stuck" else min(end, 34)
        exact = flown_in((start, 1), (faulty_until, share), (34, 1))
        np.testing.assert_allclose(state, exact, atol=REMAINDER)


def test_faults_that_share_a_step_act_together():
    faults = [
        {"kind": "off", "start": 3, "duration": 6},
        {"kind": "scale", "factor": 0.5, "start": 5, "duration": 22},
        {"kind": "off", "start": 7, "duration": 4},
        {"kind": "stuck", "start": 31, "duration": 6},
    ]
    faults = [each | {"name": f"f{k}", "part": "actuator"} for k, each in enumerate(faults)]
    result = mcdisp.run(burn(34, {"faults": faults}), runs=1)
    exact = flown_in((3, 1), (11, 0), (27, 0.5), (37, 1))
    np.testing.assert_allclose(final(result)[0], exact, atol=REMAINDER)
    assert result.delta_v.item() == pytest.approx(0.05 * (3 + 8 + 10))


def fired(changes):
    """A thruster of 0.1 m/s^2, 1 m off the centre, on from 0 to 20 s, where RTN all but stands."""
    jet = {"position": [0, 0, 1], "direction": [0, 1, 0], "thrust": 10}
    vehicle = {
        "environment.mu": 5e6,
        "time": {"step": 10, "duration": 40},
        "chaser.mass": 100,
        "chaser.inertia": [1e7, 1e7, 1e7],
        "actuator": {"kind": "thrusters", "thrusters": {"a": jet}},
    }
    phase = {"name": "on", "kind": "fire", "thrusters": ["a"], "duration": 20}
    return mcdisp.run(mission([phase], vehicle | changes), runs=1).isel(run=0)


ONE = "actuator.thrusters.a"


@pytest.mark.parametrize(
    ("faults", "spans"),
    [
        (
            [(ONE, "off", 0, 5), ("actuator", "off", 3, 4), (ONE, "stuck", 22, 4)],
            [(7, 20), (22, 26)],
        ),
        ([(ONE, "stuck", 20, 5), (ONE, "stuck", 25, 5), ("actuator", "off", 28, 9)], [(0, 28)]),
        ([], [(0, 14)]),
    ],
)
def test_a_thruster_pushes_and_turns_only_while_it_is_open(faults, spans):
    keys = ("name", "part", "kind", "start", "duration")
    changes = {
        "faults": [dict(zip(keys, (f"f{k}", *f), strict=True)) for k, f in enumerate(faults)]
    }
    if not faults:
        changes = {"chaser.dry_mass": 100 - 14e-6, "actuator.specific_impulse": 1e7 / 9.80665}
    run = fired(changes)
    seconds = sum(end - begin for begin, end in spans)
    lead = sum((end - begin) * (40 - (begin + end) / 2) for begin, end in spans)  # s^2
    # Faults start a millionth of a step early.
    assert run.delta_v.item() == pytest.approx(0.1 * seconds, abs=1e-5)
    assert run.final_position[1].item() == pytest.approx(-100 + 0.1 * lead, abs=1e-3)
    assert -2 * run.final_attitude_rtn[1].item() == pytest.approx(1e-6 * lead, rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "cases"), [("off", {7.5: 4, 4: 1, 2: 0}), ("stuck", {7.5: 4, 4: 27, 2: 0})]
)
def test_a_fault_meets_a_pulse_only_where_they_overlap(kind, cases):
    """The law asks for 0.04 m/s^2, which is a pulse from 3 to 7 s. The flight lasts 30 s."""
    phases = [
        {"name": "push", "kind": "hold", "to": [0, 0, 0], "duration": 10},
        {"name": "drift", "kind": "coast", "duration": 20},
    ]
    changes = {
        "environment.mu": 5e6,
        "chaser.mass": 100,
        "control": {"kind": "pd", "natural_frequency": 0.02, "damping": 0.7},
        "actuator": {"kind": "on-off", "thrust": 10, "specific_impulse": 1e7},
        "pointing": {},
        "faults": [{"name": "f", "part": "actuator", "kind": kind}],
    }
    for start, seconds in cases.items():
        result = mcdisp.run(mission(phases, changes).set({"faults.f.start": start}), runs=1)
        assert result.delta_v.item() == pytest.approx(0.1 * seconds, abs=1e-5)


def test_no_contact_is_made_after_a_run_has_ended():
    wait = {"kind": "coast", "duration": 100}
    never = {"name": "never", "when": [{"signal": "range", "min": 500}]}
    changes = {
        "environment.mu": 5e6,
        "chaser.velocity": [0, 0.5, 0],
        "aborts": [never | {"phases": [wait | {"name": "away", "duration": 200}]}],
        "safety.port": {"axis": [0, -1, 0]},
        "requirements": [{"metric": "contact", "min": 1}],
    }
    scenario = mission([wait | {"name": "wait"}], changes)
    for duration, is_late in ((100, True), (250, False)):
        result = mcdisp.run(scenario.set({"phases.wait.duration": duration}), runs=1)
        assert result.contact == (not is_late)


def test_a_tank_may_run_dry_within_a_step():
    # So fast an exhaust that the mass hardly changes: a milligram lasts for a second.
    changes = {
        "chaser.dry_mass": 100 - 20e-6,
        "actuator.specific_impulse": 5e6 / 9.80665,
        "dispersions.chaser.dry_mass": {"kind": "uniform", "low": 100 - 33e-6, "high": 100 - 1e-6},
    }
    result = mcdisp.run(burn(34, changes))
    for state, dry in zip(final(result), result.draw_chaser_dry_mass.values, strict=True):
        np.testing.assert_allclose(state, flown_in((1e6 * (100 - dry), 1)), atol=REMAINDER)


def test_the_path_error_covers_a_gap_in_the_middle_of_a_step():
    """It leaves the step's ends as a weaker thrust would, so only the middle can tell."""
    gap = {"name": "f", "part": "actuator", "kind": "off", "start": 9, "duration": 2}
    result = mcdisp.run(burn(20, {"faults": [gap], "safety.keep_out_radius": 5}), runs=1)
    true = hcw(hcw(np.zeros(6), 9, PUSH), 1)
    assert result.path_error >= np.linalg.norm((true - hcw(np.zeros(6), 10, 0.9 * PUSH))[:3])


def test_a_late_sensor_loses_the_samples_that_it_takes_in_a_fault():
    wait = [{"name": "wait", "kind": "coast", "duration": 150}]
    blind = {"name": "blind", "when": [{"signal": "time_since_measurement", "min": 30}]}
    changes = {
        "time": {"step": 1},
        "sensors.p": {"kind": "position", "sigma": 0.01, "latency": 20},
        "navigation": {"kind": "kf", "model": "hcw", "position_sigma": 1, "velocity_sigma": 0.01},
        "aborts": [blind | {"phases": [{"name": "off", "kind": "coast", "duration": 5}]}],
        "faults": [{"name": "f", "part": "sensors.p", "kind": "off", "start": 50}],
    }
    # The last sample is taken at 49 s.
    assert mcdisp.run(mission(wait, changes), runs=1).abort_time == 49 + 20 + 30


def test_runs_too_near_a_limit_to_tell_are_counted_beside_the_failures(cli):
    gap = {"name": "f", "part": "actuator", "kind": "off", "start": 9, "duration": 2}
    scenario = burn(20, {"faults": [gap], "safety.keep_out_radius": 5})
    limit = {"metric": "min_range", "min": mcdisp.run(scenario).min_range.min().item() - 0.01}
    mcdisp.run(scenario.set({"requirements": [limit]}), output="near.nc")
    assert "0 of 24, 24 in doubt" in cli("verify", "near.nc")[1]
