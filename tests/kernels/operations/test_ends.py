"""When runs and burns end, against the exponential of the HCW matrix."""

import numpy as np
import pytest
from scipy.linalg import expm

import mcdisp
from mcdisp.reporting.figures import space
from support import drift

N = np.sqrt(3.986004418e14 / 7000e3**3)
SYSTEM = np.zeros((9, 9))  # position, velocity, and a steady thrust
SYSTEM[:6, 3:] = np.eye(6)
SYSTEM[3, 0], SYSTEM[3, 4], SYSTEM[4, 3], SYSTEM[5, 2] = 3 * N**2, 2 * N, -2 * N, -(N**2)
START = np.array([0.0, -100, 0, 0, 0, 0])
UNFIRED = {
    "name": "astray",
    "when": [{"signal": "range", "min": 1e6}],
    "phases": [{"name": "back", "kind": "burn", "delta_v": [0, 0.2, 0], "duration": 3000}],
}


def hcw(state, span, thrust=(0, 0, 0)):
    return (expm(SYSTEM * span) @ np.append(state, thrust))[:6]


def final(result):
    return np.hstack([result.final_position, result.final_velocity])


def mission(phases, changes):
    return drift(
        {"time.duration": None, "time.record_every": 20, "runs": 16, "phases": phases} | changes
    )


def assert_same_figures(one, other):
    names = [name for name, values in one.items() if values.dims[:1] == ("run",)]
    for name in (name for name in names if "burn" not in one[name].dims):
        np.testing.assert_allclose(other[name], one[name], rtol=1e-9, atol=1e-9, err_msg=name)


@pytest.fixture(scope="module")
def passing():
    """A drift through the target at 0.2 m/s, which ends at 50 m. The filter has no readings."""
    until = [{"signal": "range", "max": 50}]
    return mission(
        [{"name": "close", "kind": "coast", "duration": 1500, "until": until}],
        {
            "chaser": {"position": [0, 0, 100], "velocity": [0, 0, -0.2]},
            "sensors.gps": {"kind": "position", "sigma": 1e9},
            "navigation": {
                "kind": "kf",
                "model": "hcw",
                "position_sigma": 1,
                "velocity_sigma": 0.01,
            },
            "dispersions.chaser.position": {"kind": "normal", "sigma": [0, 0, 10]},
        },
    )


def test_a_run_is_scored_and_recorded_until_it_ends(passing, tmp_path):
    result = mcdisp.run(passing)
    ends = result.end_time.values
    assert len(np.unique(ends)) > 5 and result.time[-1] == ends.max() < 500
    np.testing.assert_array_equal(ends, result.end_time_close)
    starts = np.hstack([result.draw_chaser_position, np.tile([0, 0, -0.2], (16, 1))])
    states = np.array([hcw(start, end) for start, end in zip(starts, ends, strict=True)])
    np.testing.assert_allclose(final(result), states, atol=1e-8)
    np.testing.assert_allclose(result.min_range, states[:, 2], atol=1e-8)
    # Readings so poor leave the error to drift freely, so its last value gives every earlier one.
    errors = np.hstack([result.final_nav_position_error, result.final_nav_velocity_error])
    for error, end, rms in zip(errors, ends, result.nav_position_rms.values, strict=True):
        squares = [(hcw(error, -ago)[:3] ** 2).sum() for ago in np.arange(0, end, 10)]
        assert rms == pytest.approx(np.sqrt(np.mean(squares)), rel=1e-5)

    flying = ends[:, None] >= result.time.values
    np.testing.assert_array_equal(result.position.notnull().all("axis"), flying)
    np.testing.assert_array_equal(result.runs_in_mean, [*flying.sum(axis=0)[:-1], 16])
    np.testing.assert_allclose(result.position_mean[:-1], result.position.mean("kept_run")[:-1])
    np.testing.assert_allclose(result.position_mean[-1], states[:, :3].mean(axis=0), atol=1e-8)
    for path, state in zip(space.kept_paths(result)[1], states, strict=True):
        np.testing.assert_allclose(path[np.isfinite(path[:, 0])][-1], state[:3], atol=1e-8)

    run = int(ends.argmin())
    assert "failed" not in mcdisp.export(result, tmp_path / "run.oem", run=run).read_text()
    again = mcdisp.replay(result, run)
    assert again.status == 0 and again.end_time == ends[run] and not again.attrs["warnings"]
    assert again.time[-1] == ends[run]
    np.testing.assert_allclose(again.position[0, -1], states[run, :3], atol=1e-8)
    stored = result.assign(final_position=result.final_position + 1)  # as if it had coasted on
    assert "differs from the stored run" in mcdisp.replay(stored, run).attrs["warnings"]


@pytest.mark.validate
def test_a_time_out_that_is_not_reached_changes_nothing(passing):
    assert_same_figures(
        mcdisp.run(passing), mcdisp.run(passing.set({"phases.close.duration": 500}))
    )


@pytest.mark.validate
@pytest.mark.parametrize("duration", [255.0, 1700.0])
def test_a_stated_duration_is_coasted_to_and_scored(passing, duration):
    result = mcdisp.run(passing.set({"time.duration": duration}))
    ends = np.maximum(result.end_time_close, duration).values
    np.testing.assert_array_equal(result.end_time, ends)
    for run, position in enumerate(result.draw_chaser_position.values):
        state = hcw(np.append(position, [0, 0, -0.2]), ends[run])
        np.testing.assert_allclose(final(result)[run], state, atol=1e-8)
        assert result.min_range[run] == pytest.approx(max(state[2], 0), abs=1e-6)


def kicks(*durations):
    """Burns at 0.01 m/s^2. The first takes 50 to 100 s, and any second one 30 s."""
    burns = [("kick", [0, -0.5, 0]), ("lift", [0.3, 0, 0])]
    return mission(
        [
            {"name": name, "kind": "burn", "delta_v": delta_v, "duration": duration}
            for (name, delta_v), duration in zip(burns, durations, strict=False)
        ],
        {
            "chaser.mass": 500,
            "actuator": {"kind": "ideal", "burn_thrust": 5},
            "dispersions.phases.kick.delta_v": {
                "kind": "uniform",
                "low": [0, -1, 0],
                "high": [0, -0.5, 0],
            },
        },
    )


# The step in which a burn ends is right to order (n dt)^2 of that step's 0.1 m/s over 10 s.
TIMING = 1e-4


def test_a_burn_is_finished_before_the_next_and_the_last_extends_its_run():
    result = mcdisp.run(kicks(65, 45))
    sizes = -result.draw_phases_kick_delta_v.values[:, 1]
    np.testing.assert_allclose(result.delta_v_kick, sizes, rtol=1e-9)
    np.testing.assert_allclose(result.delta_v_lift, 0.3, rtol=1e-9)
    np.testing.assert_allclose(result.burn_impulse[:, 0, 1], -sizes, rtol=1e-9)
    seconds = np.where(sizes > 0.65, 10 * np.ceil(10 * sizes), 65)
    np.testing.assert_allclose(result.burn_start[:, 1], seconds)
    np.testing.assert_allclose(result.end_time, np.maximum(seconds + 30, 110))
    assert {65, 70, 100} <= {*seconds}
    for run, (length, second) in enumerate(zip(100 * sizes, seconds, strict=True)):
        state = hcw(hcw(START, length, [0, -0.01, 0]), second - length)
        state = hcw(hcw(state, 30, [0.01, 0, 0]), max(80 - second, 0))
        np.testing.assert_allclose(final(result)[run], state, atol=TIMING)


@pytest.mark.validate
def test_a_run_ends_within_a_step_when_its_burn_does_with_or_without_an_abort():
    scenario = kicks(65).set({"navigation": None, "extra_metrics": ["min_range_kick"]})
    result = mcdisp.run(scenario)
    lengths = -100 * result.draw_phases_kick_delta_v.values[:, 1]
    np.testing.assert_allclose(result.end_time, np.maximum(lengths, 65))
    for run, length in enumerate(lengths):
        state = hcw(hcw(START, length, [0, -0.01, 0]), max(65 - length, 0))
        np.testing.assert_allclose(final(result)[run], state, atol=TIMING)
    np.testing.assert_allclose(result.miss_distance, np.linalg.norm(result.final_position, axis=1))
    assert_same_figures(result, mcdisp.run(scenario.set({"aborts": [UNFIRED]})))
    endless = {"kind": "uniform", "low": [0, -9, 0], "high": [0, -8, 0]}
    assert (
        mcdisp.run(scenario.set({"dispersions.phases.kick.delta_v": endless})).status == 6
    ).all()


@pytest.mark.validate
def test_braking_burns_that_outlast_their_hops_are_booked_to_them_and_still_arrive():
    hop = {"kind": "transfer", "duration": 1500, "corrections": 1}
    scenario = mission(
        [hop | {"name": "one", "to": [0, -400, 0]}, hop | {"name": "two", "to": [0, -900, 0]}],
        {
            "environment.truth": "cowell",
            "chaser": {"position": [0, -1000, 0], "mass": 200},
            "actuator": {"kind": "ideal", "burn_thrust": 1},
            "dispersions.chaser.position": {"kind": "normal", "sigma": [0, 300, 0]},
        },
    )
    result = mcdisp.run(scenario)
    sizes = np.linalg.norm(result.burn_impulse, axis=2)
    ends = result.burn_start.values + 200 * sizes
    assert not result.status.any() and (ends[:, 2] > 1510).any()
    np.testing.assert_allclose(result.delta_v_one, sizes[:, :3].sum(axis=1), rtol=1e-9)
    np.testing.assert_allclose(result.delta_v_two, sizes[:, 3:].sum(axis=1), rtol=1e-9)
    np.testing.assert_allclose(result.end_time, np.maximum(ends[:, -1], 3000))
    # A brake cut off at its phase's end would be 0.05 m/s short, and so 10 s x 0.025 m/s away.
    assert result.miss_distance_one.max() < 0.1 and result.miss_distance.max() < 0.1


@pytest.mark.validate
def test_real_thrusters_finish_a_burn_in_pulses_of_their_full_thrust():
    axes = np.vstack([np.eye(3), -np.eye(3)])
    jets = {
        f"j{k}": {"position": [0, 0, 0], "direction": axis.tolist(), "thrust": 20}
        for k, axis in enumerate(axes)
    }
    hold = {"name": "rest", "kind": "hold", "to": [0, -100, 0], "duration": 5}
    scenario = kicks(65)
    changes = {
        "time.step": 5,
        "chaser.inertia": [100, 100, 100],
        "actuator": {"kind": "thrusters", "thrusters": jets, "burn_thrust": 5},
        "control": {"kind": "pd", "natural_frequency": 0.002, "damping": 0.1},
        "phases": [{"name": "kick", "kind": "burn", "delta_v": [0, -0.5, 0], "duration": 65}, hold],
    }
    result = mcdisp.run(scenario.set(changes))
    sizes = -result.draw_phases_kick_delta_v.values[:, 1]
    assert not result.status.any() and (sizes > 0.9).any()
    np.testing.assert_allclose(result.end_time, np.maximum(5 * np.ceil(20 * sizes), 70))
    # The body keeps to RTN, so one jet gives the burn: 20 N on 500 kg, a quarter of the time.
    np.testing.assert_allclose(result.delta_v_kick, sizes, rtol=1e-3)
    np.testing.assert_allclose(result.delta_v_rest[sizes > 0.7], 0, atol=1e-12)
    assert (result.max_acceleration >= 0.04 * (1 - 1e-9)).all()
    assert (result.max_acceleration <= 0.04 * np.sqrt(3) * (1 + 1e-9)).all()


@pytest.mark.validate
def test_thrust_may_be_lost_until_a_phases_burn_has_ended_and_the_next_coast_costs_nothing():
    """A radial burn of dv swings the chaser by 4 dv / n along the track."""
    kick = {"name": "kick", "kind": "burn", "delta_v": [-0.1, 0, 0], "duration": 60}
    sizes = {"kind": "uniform", "low": [-0.2, 0, 0], "high": [-0.15, 0, 0]}
    changes = {
        "time": {"step": 5},
        "chaser": {"position": [0, -1000, 0], "mass": 500},
        "actuator": {"kind": "ideal", "burn_thrust": 1},
        "phases": [kick, {"name": "drift", "kind": "coast", "duration": 200}],
        "dispersions": {"phases.kick.delta_v": sizes},
        "safety.passive": {"until": "kick", "horizon": "1.2 orbits"},
    }
    result, rate = mcdisp.run(drift(changes)), (3.986004418e14 / 7e6**3) ** 0.5
    swing = 4 * result.delta_v_kick / rate
    # A burn of T seconds swings it less than an impulse, by a share of (n T)^2 / 48.
    shortfall = float(swing.max()) * (100 * rate) ** 2 / 48
    np.testing.assert_allclose(result.passive_min_range, 1000 - swing, 0, shortfall + 0.01)
    assert (result.delta_v_drift == 0).all()
