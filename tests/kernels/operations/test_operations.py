"""Conditions, aborts, faults and burns, run by run against the exponential of the HCW matrix."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import binom

import mcdisp
from support import drift

N = np.sqrt(3.986004418e14 / 7000e3**3)
SYSTEM = np.zeros((9, 9))  # position, velocity, and a steady thrust
SYSTEM[:6, 3:] = np.eye(6)
SYSTEM[3, 0], SYSTEM[3, 4], SYSTEM[4, 3], SYSTEM[5, 2] = 3 * N**2, 2 * N, -2 * N, -(N**2)
PD = {"kind": "pd", "natural_frequency": 0.02, "damping": 0.9, "feed_forward": "hcw"}


def hcw(state, span, thrust=(0, 0, 0)):
    return (expm(SYSTEM * span) @ np.append(state, thrust))[:6]


def kicked(state, impulse):
    return state + np.append([0, 0, 0], impulse)


def final(result):
    return np.hstack([result.final_position, result.final_velocity])


def mission(phases, changes):
    return drift(
        {"time.duration": None, "time.record_every": 10, "runs": 24, "phases": phases} | changes
    )


def test_a_burn_takes_its_time_at_the_thrust_of_each_run():
    burn = np.array([0.1, 0.73, -0.2])
    scenario = mission(
        [{"name": "kick", "kind": "burn", "delta_v": burn, "duration": 1500}],
        {
            "chaser.mass": 500,
            "actuator": {"kind": "ideal", "burn_thrust": 2},
            "dispersions.actuator.burn_thrust": {"kind": "normal", "sigma": 0.1},
        },
    )
    result, length = mcdisp.run(scenario), 500 * np.linalg.norm(burn) / 2
    for run, thrust in enumerate(result.draw_actuator_burn_thrust.values):
        state = hcw([0, -100, 0, 0, 0, 0], length, burn / length * thrust / 2)
        # The step in which it ends is right to order (n dt)^2 of that step's 0.04 m/s.
        np.testing.assert_allclose(final(result)[run], hcw(state, 1500 - length), atol=1e-4)
        np.testing.assert_allclose(result.burn_impulse[run, 0], burn * thrust / 2, rtol=1e-9)
    np.testing.assert_allclose(result.delta_v, np.linalg.norm(result.burn_impulse[:, 0], axis=1))


@pytest.fixture(scope="module")
def ranged():
    """A drift from below, a burn at 600 m, and a transfer from wherever that leaves each run."""
    return mission(
        [
            {
                "name": "close",
                "kind": "coast",
                "duration": 3000,
                "until": [{"signal": "range", "max": 600}],
            },
            {"name": "kick", "kind": "burn", "delta_v": [0, 0.05, 0.02], "duration": 400},
            {"name": "hop", "kind": "transfer", "to": [0, -50, 0], "duration": 1234},
            {"name": "back", "kind": "transfer", "to": [0, -150, 0], "duration": 900},
        ],
        {
            "chaser.position": [-200, -1000, 0],
            "chaser.velocity": [0, 1.5 * N * 200, 0],
            "dispersions.chaser.position": {"kind": "normal", "sigma": [0, 100, 5]},
        },
    )


def test_each_run_burns_at_its_own_range_and_targets_from_there(ranged):
    result = mcdisp.run(ranged)
    assert len(np.unique(result.end_time_close)) > 12
    for run, position in enumerate(result.draw_chaser_position.values):
        start = np.append(position, [0, 1.5 * N * 200, 0])
        when = next(t for t in range(10, 3001, 10) if np.linalg.norm(hcw(start, t)[:3]) <= 600)
        dates = when + np.array([0, 400, 400 + 1240, 400 + 1240 + 900])
        names = ("close", "kick", "hop", "back")
        np.testing.assert_allclose([result[f"end_time_{name}"][run] for name in names], dates)
        np.testing.assert_allclose(result.burn_start[run], dates[[0, 1, 2, 2, 3]])
        state = hcw(kicked(hcw(start, when), [0, 0.05, 0.02]), 400)
        np.testing.assert_allclose(result.position[run].sel(time=dates[1]), state[:3], atol=1e-6)
        flow = expm(SYSTEM * 1240)
        leave = np.linalg.solve(flow[:3, 3:6], [0, -50, 0] - flow[:3, :3] @ state[:3]) - state[3:]
        np.testing.assert_allclose(result.burn_impulse[run, 1], leave, atol=1e-8)
    assert result.miss_distance.max() < 1e-5
    assert result.miss_speed.max() < 1e-8
    flying = (result.end_time.values >= result.time.values[:, None]).sum(axis=1)
    np.testing.assert_array_equal(result.runs_in_phase.sum("phase_name"), flying)
    waiting = (result.end_time_close.values >= result.time.values[:, None]).sum(axis=1)
    np.testing.assert_array_equal(result.runs_in_phase.sel(phase_name="close"), waiting)


def test_a_condition_never_met_times_out(ranged):
    result = mcdisp.run(ranged.set({"phases.close.until.0.max": 10}))
    assert (result.timed_out_close == 1).all()
    assert (result.end_time_close == 3000).all()
    assert result.miss_distance.max() < 1e-5


@pytest.fixture(scope="module")
def blinded():
    away = {"name": "away", "kind": "burn", "delta_v": [0.1, -0.2, 0], "duration": 500}
    return mission(
        [{"name": "wait", "kind": "coast", "duration": 1000}],
        {
            "runs": 400,
            "chaser.velocity": [0.01, 0, 0.01],
            "sensors.gps": {"kind": "position", "sigma": 1},
            "faults": [
                {
                    "name": "lost",
                    "part": "sensors.gps",
                    "kind": "off",
                    "probability": 0.3,
                    "start": 400,
                }
            ],
            "aborts": [
                {
                    "name": "blind",
                    "when": [{"signal": "time_since_measurement", "min": 30}],
                    "phases": [away],
                }
            ],
            "dispersions.faults.lost.start": {"kind": "uniform", "low": 100, "high": 900},
        },
    )


def test_a_fault_starts_an_abort_in_its_share_of_the_runs(blinded):
    result = mcdisp.run(blinded)
    np.testing.assert_array_equal(result.aborted, result.fault_lost)
    np.testing.assert_array_equal(result.aborted_blind, result.fault_lost)
    low, high = binom.interval(0.999, 400, 0.3)
    assert low <= result.aborted.sum() <= high
    start = [0, -100, 0, 0.01, 0, 0.01]
    for run, lost in enumerate(result.draw_faults_lost_start.values):
        state, when = hcw(start, 1000), np.nan
        if result.aborted[run]:
            when = 10 * (lost // 10) + 30
            state = hcw(kicked(hcw(start, when), [0.1, -0.2, 0]), 500)
        np.testing.assert_allclose(result.abort_time[run], when)
        np.testing.assert_allclose(final(result)[run], state, atol=1e-6)
    figures = mcdisp.summary(result)
    assert figures["endings"]["aborted: blind"]["runs"] == result.aborted.sum()
    assert figures["phases"]["away"]["runs"] == result.aborted.sum()
    run = int(result.aborted.values.argmax())
    np.testing.assert_allclose(final(mcdisp.replay(result, run))[0], final(result)[run], atol=1e-9)


def test_a_fault_too_short_for_the_abort_is_ridden_out(blinded):
    result = mcdisp.run(blinded.set({"faults.lost.duration": 15}))
    assert result.fault_lost.sum() > 0 == result.aborted.sum()


def test_tracked_phases_start_where_and_when_each_run_is():
    scenario = mission(
        [
            {
                "name": "wait",
                "kind": "hold",
                "to": [0, -100, 0],
                "duration": 600,
                "on_timeout": "late",
                "until": [
                    {"signal": "tracking_error", "max": 8},
                    {"signal": "phase_time", "min": 20},
                ],
            },
            {
                "name": "in",
                "kind": "glideslope",
                "to": [0, -40, 0],
                "start_speed": 0.1,
                "end_speed": 0.1,
            },
            {"name": "round", "kind": "circumnavigate", "semi_major_axis": 40, "duration": 1000},
        ],
        {
            "control": PD,
            "time.step": 2,
            "aborts": [
                {"name": "late", "phases": [{"name": "off", "kind": "coast", "duration": 50}]}
            ],
            "dispersions.chaser.position": {"kind": "normal", "sigma": 30},
        },
    )
    result = mcdisp.run(scenario.set({"time.record_every": 2}))
    assert result.aborted.sum() == 0
    for run in range(24):
        begun = result.position[run].sel(time=result.end_time_wait[run]).values
        lasted = float(result.end_time_in[run] - result.end_time_wait[run])
        assert 0 <= lasted - np.linalg.norm(begun - [0, -40, 0]) / 0.1 < 2
    assert result.miss_distance_in.max() < 0.25  # the last step overshoots by up to 0.2 m
    assert result.miss_distance.max() < 0.01
    late = mcdisp.run(scenario.set({"time.record_every": 2, "phases.wait.until.0.max": 0}))
    assert (late.aborted_late == 1).all()
    assert (late.abort_time == 600).all()
    assert late.end_time_in.isnull().all()
    assert (late.delta_v_in == 0).all()


@pytest.mark.parametrize("kind", ["off", "scale", "stuck"])
def test_a_thruster_fault_changes_the_thrust_for_as_long_as_it_lasts(kind):
    fault = {"name": "f", "part": "actuator", "kind": kind, "start": 100, "duration": 200}
    scenario = mission(
        [{"name": "kick", "kind": "burn", "delta_v": [0, 1, 0], "duration": 600}],
        {
            "runs": 1,
            "chaser.mass": 200,
            "actuator": {"kind": "ideal", "burn_thrust": 1},
            "faults": [fault | ({"factor": 0.5} if kind == "scale" else {})],
        },
    )
    state, result = [0, -100, 0, 0, 0, 0], mcdisp.run(scenario)
    shares = {"off": (1, 0, 0), "scale": (1, 0.5, 0), "stuck": (1, 1, 1)}[kind]
    for share in shares:
        state = hcw(state, 100, [0, share / 200, 0])
    np.testing.assert_allclose(final(result)[0], hcw(state, 300), atol=1e-5)
    assert float(result.delta_v[0]) == pytest.approx(sum(shares) / 2, abs=1e-6)


def test_sensors_stick_and_scale():
    faults = [
        {"name": "stuck", "part": "sensors.a", "kind": "stuck", "start": 300, "duration": 200},
        {"name": "wrong", "part": "sensors.b", "kind": "scale", "factor": 1.5, "start": 300},
    ]
    exact = {"kind": "position", "sigma": 1e-12}
    changes = {"runs": 1, "chaser.velocity": [0, 0.1, 0], "sensors": {"a": exact, "b": exact}}
    flown = mcdisp.run(drift(changes | {"faults": faults, "time.record_every": 10})).isel(
        kept_run=0
    )
    true, time = flown.position.sel(axis="t").values, flown.time.values
    a, b = ([v for k, v in flown.items() if k.startswith(f"measurement_{x}_")][1] for x in "ab")
    np.testing.assert_allclose(a, np.where((time >= 300) & (time < 500), true[29], true), atol=1e-8)
    np.testing.assert_allclose(b, np.where(time >= 300, 1.5, 1) * true, atol=1e-8)


def test_long_burns_of_a_transfer_still_arrive_in_the_true_dynamics():
    scenario = mission(
        [{"name": "hop", "kind": "transfer", "to": [0, -200, 0], "duration": 2400}],
        {
            "runs": 8,
            "environment": {"truth": "cowell", "j2": True},
            "chaser": {"position": [0, -5000, 0], "mass": 500},
            "actuator": {"kind": "ideal", "burn_thrust": 5, "specific_impulse": 220},
            "dispersions.chaser.position": {"kind": "normal", "sigma": 20},
        },
    )
    result = mcdisp.run(scenario)
    # As impulses at the same dates, the burns would miss by 1.7 m/s x 90 s.
    assert result.miss_distance.max() < 0.1
    assert result.miss_speed.max() < 1e-3
    assert 150 < 500 * np.linalg.norm(result.burn_impulse[0, 0]) / 5 < 250
    with pytest.raises(
        mcdisp.ScenarioError, match=r"phases\.hop: the burn at t = 0 s takes .* overlap"
    ):
        mcdisp.check(scenario.set({"actuator.burn_thrust": 0.6}))


WAIT = {"name": "wait", "kind": "coast", "duration": 100}
AWAY = [{"name": "away", "kind": "coast", "duration": 100}]
NEAR = [{"signal": "range", "max": 5}]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"phases.wait.until": [{"signal": "rang", "max": 1}]},
            "unknown signal 'rang'; did you mean 'range'",
        ),
        ({"phases.wait.until": [{"signal": "range", "max": "3 s"}]}, r"until\.0\.max"),
        ({"phases.wait.until": [{"signal": "range"}]}, "give min, max or both"),
        ({"phases.wait.until": [*NEAR, {"signal": "range", "min": 9}]}, "can never be at least 9"),
        ({"phases.wait.until": [{"signal": "phase_time", "min": 101}]}, "can never reach"),
        ({"phases.wait.until": [{"signal": "time", "min": 500}]}, "can never reach"),
        (
            {"phases.wait.until": [{"signal": "tracking_error", "max": 1}]},
            "needs a phase in which a law",
        ),
        ({"phases.wait.until": [{"signal": "position_sigma", "max": 1}]}, r"no \[navigation\]"),
        ({"phases.wait.until": [{"signal": "time_since_measurement", "min": 1}]}, "needs a sensor"),
        ({"phases.wait.until": [{"signal": "corridor_margin", "min": 1}]}, "safety.corridor"),
        ({"phases.wait.until": [{"signal": "propellant", "min": 1}]}, "specific_impulse"),
        ({"phases.wait.until": [{"signal": "sunlit", "min": 1}]}, "time.epoch"),
        ({"phases.wait.until": NEAR, "phases.wait.on_timeout": "x"}, "no abort is named 'x'"),
        ({"aborts": [{"name": "a", "phases": AWAY}]}, "nothing starts this abort"),
        (
            {"aborts": [{"name": "a", "when": NEAR, "during": ["wai"], "phases": AWAY}]},
            "did you mean 'wait'",
        ),
        ({"aborts": [{"name": "a", "when": NEAR, "phases": [WAIT]}]}, "'wait' is used twice"),
        (
            {"faults": [{"name": "f", "part": "sensors.lidar", "kind": "off"}]},
            "no part is named 'sensors.lidar'",
        ),
        ({"faults": [{"name": "f", "part": "actuator", "kind": "scale"}]}, "give a factor"),
    ],
)
def test_bad_operations_are_refused_by_name(changes, words):
    with pytest.raises(mcdisp.ScenarioError, match=words):
        mission([WAIT], changes)


@pytest.mark.validate
@pytest.mark.parametrize("name", ["station-berthing", "drag-phasing"])
def test_a_bundled_mission_verifies(name):
    result = mcdisp.run(name, keep=0)
    outcome = mcdisp.verify(result)
    assert [each["name"] for each in outcome["requirements"] if not each["verified"]] == []
    assert outcome["warnings"] == []
    if name == "station-berthing":
        # Each abort is shown at 99 % by runs that fire its burn of 0.5 m/s, which errs by 2 %.
        shown = [each for each in outcome["requirements"] if "the abort for" in each["name"]]
        assert [each["probability"] for each in shown] == [0.99] * 3
        for abort in ("blind", "astray", "no_go"):
            judged = (result[f"aborted_{abort}"] == 1) & (result.fault_thrust_lost == 0)
            assert (result[f"delta_v_leave_{abort}"][judged] > 0.45).all()
        # Any of three independent faults, each in a tenth of the runs, is sure to end in an abort.
        sure = (result.fault_lidar_lost + result.fault_lidar_dead + result.fault_thrust_lost) > 0
        assert result.aborted[sure].all()
        assert not result.aborted[~sure & (result.fault_gps_scaled == 0)].any()
        low, high = binom.interval(0.999, result.sizes["run"], 0.1)
        assert low <= result.fault_lidar_dead.sum() <= high


def test_a_part_sticks_at_the_thrust_of_that_moment_and_only_within_the_flight():
    scenario = mission(
        [{"name": "kick", "kind": "burn", "delta_v": [0, 0.46, 0], "duration": 600}],
        {
            "runs": 1,
            "chaser.mass": 200,
            "actuator": {"kind": "ideal", "burn_thrust": 1},
            "faults": [
                {"name": "f", "part": "actuator", "kind": "stuck", "start": 91, "duration": 200}
            ],
        },
    )
    for start, seconds_on in ((91, 291), (93, 92), (700, 92)):
        result = mcdisp.run(scenario.set({"faults.f.start": start}))
        assert float(result.delta_v[0]) == pytest.approx(seconds_on / 200, abs=1e-6)
        assert result.fault_f == (start < 600)
    assert "after the flight" in result.attrs["warnings"]


def test_a_blind_abort_and_a_law_weaker_than_the_tide_are_warned_of():
    changes = {
        "aborts": [{"name": "a", "when": [{"signal": "tracking_error", "min": 9}], "phases": AWAY}],
        "control": PD | {"natural_frequency": 1.7 * N},
    }
    hop = {"name": "hop", "kind": "transfer", "to": [0, -50, 0], "duration": 1000}
    scenario = mission([WAIT | {"kind": "hold", "to": [0, -100, 0]}, hop], changes)
    paths = {w.partition(":")[0] for w in scenario.warnings}
    assert paths == {"control.natural_frequency", "aborts.a.when"}
    mended = {"aborts.a.during": ["wait"], "control.natural_frequency": 1.8 * N}
    assert not scenario.set(mended).warnings


@pytest.fixture(scope="module")
def interrupted():
    """A pass at 0.2 m/s across the plane. An abort at `date` slows it, and outlasts the mission."""
    slow = {"name": "slow", "kind": "burn", "delta_v": [0, 0, 0.05], "duration": 400}
    phases = [
        {"name": "first", "kind": "coast", "duration": 100},
        {"name": "second", "kind": "burn", "delta_v": [0, 0, -0.01], "duration": 100}
        | {"until": [{"signal": "phase_time", "min": 90}]},
    ]
    changes = {
        "chaser": {"position": [0, 0, 60], "velocity": [0, 0, -0.2]},
        "safety": {"keep_out_radius": 15, "during": ["first"]},
        "faults": [{"name": "f", "part": "actuator", "kind": "off", "start": 300}],
    }

    def fly(date, **requirement):
        when = [{"signal": "time", "min": date}, {"signal": "range", "max": 1e3 * (date < 200)}]
        abort = {"name": "a", "when": when, "phases": [slow]}
        tables = {"aborts": [abort], "requirements": [requirement | {"probability": 0.5}]}
        result = mcdisp.run(mission(phases, changes | tables))
        return result, mcdisp.verify(result)["requirements"][0]

    return fly


@pytest.mark.parametrize(
    ("date", "metric", "words"),
    [
        (50, "miss_distance", "an abort came before"),
        (150, "end_time_second", "an abort came before"),
        (50, "delta_v_second", "before the end of the phase 'second'"),
        (50, "timed_out_second", "before the end of the phase 'second'"),
        (150, "end_time_first", None),
    ],
)
def test_an_abort_does_not_pass_for_an_arrival(interrupted, date, metric, words):
    _, verdict = interrupted(date, metric=metric, max=0 if "timed" in metric else 1e3)
    assert verdict["verified"] == (words is None) and verdict["failures"] == 0
    assert words is None or words in verdict["doubt"]


def test_an_abort_is_watched_as_the_phase_that_it_leaves_was(interrupted):
    assert interrupted(50, metric="keep_out_margin", min=0)[0].keep_out_margin.max() < -14.99
    later, _ = interrupted(150, metric="keep_out_margin", min=0)
    at_100_s = hcw([0, 0, 60, 0, 0, -0.2], 100)[2]
    np.testing.assert_allclose(later.keep_out_margin, at_100_s - 15, atol=1e-6)


def test_nothing_happens_to_a_run_after_its_last_phase(interrupted):
    assert interrupted(150, metric="min_range", min=5)[0].fault_f.all()
    result, verdict = interrupted(200, metric="min_range", min=5)
    assert not result.aborted.any() and not result.fault_f.any()
    nearest = hcw(kicked(hcw([0, 0, 60, 0, 0, -0.2], 100), [0, 0, -0.01]), 90)[2]
    np.testing.assert_allclose(result.min_range, nearest, atol=1e-6)
    assert verdict["verified"]


@pytest.mark.validate
def test_the_debris_is_inspected_safely_by_a_consistent_filter():
    result = mcdisp.run("debris-inspection", 63, keep=0)  # all its runs take minutes
    assert not result.requirement_failures.any()
    assert not result.requirement_unresolved.any()
    assert abs(result.nees_mean[-1] - 6) < 4 * np.sqrt(12 / 63)
