"""The `optimal-transfer` phase: its plans, flown in independent dynamics."""

import json
import math
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import mcdisp
import shooting
from mcdisp.compile import cache
from mcdisp.planning import optimal
from mcdisp.scenario.kinds.phases import optimal_transfer
from support import drift

N = math.sqrt(shooting.MU / 7e6**3)
PERIOD = 2 * math.pi / N
SYSTEM = np.eye(6, k=3)
SYSTEM[3, 0], SYSTEM[5, 2], SYSTEM[3, 4], SYSTEM[4, 3] = 3 * N**2, -(N**2), 2 * N, -2 * N
ASKEW = (300, -2000, 500, 0.4, -0.2, -0.3)  # its cheapest plan has more than three burns
NEAR = (0, -100, 0, 0, 0, 0)


def rendezvous(start, goal, duration, changes=None, **keys):
    start, goal = np.array(start, float).tolist(), np.array(goal, float).tolist()
    phase = {"name": "go", "kind": "optimal-transfer", "duration": float(duration), **keys}
    base = {
        "time": {"step": 20},
        "chaser": {"position": start[:3], "velocity": start[3:]},
        "phases": [phase | {"to": goal[:3], "velocity": goal[3:]}],
    }
    return drift(base | (changes or {}))


def dates(plan):
    return np.array([burn["time"] for burn in plan["burns"]])


def hcw_path(start, plan):
    """States at least once a second, the last after the last burn."""
    path, now = [np.array(start, float)], 0.0
    for burn in plan["burns"]:
        steps = math.ceil(burn["time"] - now)
        transition = expm(SYSTEM * (burn["time"] - now) / max(steps, 1))
        for _ in range(steps):
            path.append(transition @ path[-1])
        path.append(path[-1] + np.append(np.zeros(3), burn["delta_v"]))
        now = burn["time"]
    return np.array(path)


def assert_arrives(start, goal, plan):
    error = hcw_path(start, plan)[-1] - goal
    assert np.linalg.norm(error[:3]) < 2e-3
    assert np.linalg.norm(error[3:]) < 1e-6


def check_a_random_rendezvous(seed, orbits):
    random = np.random.default_rng(seed)
    e = random.choice([0, random.uniform(0, 0.05), random.uniform(0, 0.7)])
    i = random.choice([0, 63.435, 180, *random.uniform(0, 180, 3)])
    a, angles = random.uniform(6.7e6, 1e7) / (1 - e), (i, *random.uniform(0, 360, 3))
    n, size = math.sqrt(shooting.MU / a**3), 10 ** random.uniform(1, 4.5)
    start = size * random.normal(size=6) * [0.3, 1, 0.3, 0.3 * n, 0.3 * n, 0.3 * n]
    start, duration = start * (random.random(6) > 0.25), orbits * 2 * math.pi / n
    goal = random.normal(size=6) * np.repeat([100, 0.05], 3) * (random.random(6) > 0.5)
    degrees = zip(("i", "raan", "argp", "true_anomaly"), angles, strict=True)
    orbit = {"a": float(a), "e": float(e)} | {key: f"{angle} deg" for key, angle in degrees}
    changes = {"environment": {"j2": True}, "target.orbit": orbit}

    plan = mcdisp.plan(rendezvous(start, goal, duration, changes))
    target = shooting.inertial(a, e, *angles)
    error = shooting.arrival(target, start, plan) - goal
    assert np.linalg.norm(error[:3]) < 0.1
    assert np.linalg.norm(error[3:]) < 1e-4
    assert len(plan["burns"]) <= 3
    two_burns = shooting.best_two_burns(target, start, goal, duration, dates=59)
    assert plan["lower_bound"] - 1e-9 <= plan["total"] <= two_burns * 1.001


SEEDS = st.integers(0, 2**32)
SINGULAR = st.sampled_from([0.5, 1, 1.4067, 2])  # orbits


@pytest.mark.validate
@settings(max_examples=8)
@given(SEEDS, SINGULAR | st.floats(0.05, 2.5))
def test_any_plan_arrives_and_beats_two_burns(seed, orbits):
    check_a_random_rendezvous(seed, orbits)


@pytest.mark.validate
@settings(max_examples=30)
@given(SEEDS, SINGULAR | st.floats(0.02, 6))
def test_many_more_plans_arrive_and_beat_two_burns(seed, orbits):
    check_a_random_rendezvous(seed, orbits)


def test_a_cross_track_offset_costs_its_speed_at_the_node():
    """Half an orbit is singular for a burn at the start, but not for one at a date of choice."""
    start = (0, -100, 10, 0, 0, 0)
    plan = mcdisp.plan(rendezvous(start, NEAR, PERIOD / 2))
    assert plan["total"] == pytest.approx(10 * N, rel=1e-3)
    assert plan["lower_bound"] == pytest.approx(10 * N, rel=1e-3)
    assert_arrives(start, NEAR, plan)


def test_a_change_of_height_costs_a_hohmann_transfer():
    start = (-1000, -7000, 0, 0, 1500 * N, 0)
    plan = mcdisp.plan(rendezvous(start, NEAR, 1.3 * PERIOD))
    assert plan["total"] == pytest.approx(500 * N, rel=1e-3)
    assert plan["lower_bound"] == pytest.approx(500 * N, rel=1e-3)


def test_staying_put_costs_nothing():
    plan = mcdisp.plan(rendezvous(NEAR, NEAR, PERIOD))
    assert plan["total"] < 1e-9
    assert plan["lower_bound"] < 1e-9


def test_more_burns_cost_less_until_they_meet_the_bound():
    totals = []
    for most in (2, 3, 7):
        plan = mcdisp.plan(rendezvous(ASKEW, NEAR, 1.2 * PERIOD, max_burns=most))
        assert_arrives(ASKEW, NEAR, plan)
        assert len(plan["burns"]) <= most
        totals.append(plan["total"])
    assert (np.diff(totals) < -1e-3).all()
    assert totals[-1] * (1 - 1e-3) < plan["lower_bound"] <= totals[-1]


@pytest.mark.parametrize("max_burns", [3, 6])
def test_burns_and_corrections_keep_their_spacing(max_burns):
    free = mcdisp.plan(rendezvous(ASKEW, NEAR, 1.2 * PERIOD, max_burns=max_burns))
    spacing = float(np.diff(dates(free)).min()) + 300
    keys = {"max_burns": max_burns, "min_spacing": spacing}
    plan = mcdisp.plan(rendezvous(ASKEW, NEAR, 1.2 * PERIOD, **keys))
    assert np.diff(np.sort([*dates(plan), *plan["corrections"]])).min() > spacing - 0.01
    assert plan["total"] > free["total"]
    assert_arrives(ASKEW, NEAR, plan)


@pytest.mark.parametrize(
    ("start", "goal", "radius", "max_burns"),
    [
        ((0, -500, 0, 0, 0, 0), (0, 500, 0, 0, 0, 0), 400, 3),  # past the target
        ((0, -500, 0, 0, 0, 0), (0, 500, 0, 0, 0, 0), 400, 5),
        ((0, -220, 0, 0, 0.5, 0), (0, 300, 0, 0, 0, 0), 200, 3),  # it must turn away at once
    ],
)
@pytest.mark.validate
def test_the_plan_keeps_out(start, goal, radius, max_burns):
    free = mcdisp.plan(rendezvous(start, goal, PERIOD, max_burns=max_burns))
    plan = mcdisp.plan(rendezvous(start, goal, PERIOD, max_burns=max_burns, keep_out=radius))
    least = [np.linalg.norm(hcw_path(start, p)[:, :3], axis=1).min() for p in (free, plan)]
    assert least[0] < 0.9 * radius
    assert radius <= least[1] < 1.01 * radius  # a cheapest plan touches the sphere
    assert free["total"] < plan["total"]
    assert_arrives(start, goal, plan)


@pytest.mark.validate
def test_planning_with_drag_arrives_open_loop_in_drag():
    changes = {"sensors": None, "navigation": None, "actuator": None, "dispersions": None}
    scenario = mcdisp.load("gogibus-atv").set(changes | {"phases.rendezvous.retarget": False})
    unaware, aware = (
        mcdisp.run(scenario.set({"phases.rendezvous.drag": drag}), runs=1) for drag in (False, True)
    )
    assert unaware.miss_distance.item() > 50
    assert aware.miss_distance.item() < 0.05
    assert aware.miss_speed.item() < 5e-5


def dispersed():
    spread = {"runs": 10, "dispersions": {"chaser.position": {"kind": "normal", "sigma": 20}}}
    return rendezvous(ASKEW, NEAR, 1.2 * PERIOD, spread)


def test_shards_merge_unless_a_plan_was_edited():
    shards = [mcdisp.run(dispersed(), shard=(number, 2)) for number in range(2)]
    np.testing.assert_allclose(mcdisp.merge(shards).delta_v, mcdisp.run(dispersed()).delta_v)
    plan = json.loads(shards[1].attrs["plan"])
    plan["legs"][0]["burn_times"][0] += 5
    shards[1].attrs["plan"] = json.dumps(plan)
    with pytest.raises(mcdisp.ResultError, match="damaged or was edited"):
        mcdisp.merge(shards)


def test_the_usual_corrections_follow_each_burn_and_close_in_on_the_end():
    start = (0, -100, 0, 0, 0.3, 0)  # it must stop at once, and then has only to wait
    plan = mcdisp.plan(rendezvous(start, NEAR, 10_000, max_burns=2))
    np.testing.assert_allclose(dates(plan), [0, 10_000], atol=1)  # s; the optimum is flat
    np.testing.assert_allclose(plan["corrections"], [600, 7300, 9100, 9700], atol=1)


def test_each_run_recomputes_its_burns_at_the_planned_dates():
    plan, result = mcdisp.plan(dispersed()), mcdisp.run(dispersed())
    times = result.burn_time.values
    np.testing.assert_allclose(times, np.sort([*dates(plan), *plan["corrections"]]))
    assert times[-2] == pytest.approx(times[-1] - 300)
    for position, impulses in zip(
        result.draw_chaser_position.values, result.burn_impulse.values, strict=True
    ):
        burns = [{"time": t, "delta_v": u} for t, u in zip(times, impulses, strict=True)]
        assert_arrives([*position, *ASKEW[3:]], NEAR, {"burns": burns})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"max_burns": 1}, "max_burns"),
        ({"min_spacing": 7000}, "do not fit"),
        ({"keep_out": 150}, "ends 100 m from the target, inside its keep_out"),
        ({"retarget": False, "corrections": 2}, "need retarget"),
    ],
)
def test_what_cannot_be_planned_is_refused(keys, message):
    with pytest.raises(mcdisp.ScenarioError, match=message):
        mcdisp.plan(rendezvous(ASKEW, NEAR, PERIOD, **keys))


def test_a_scenario_without_burns_has_no_plan():
    with pytest.raises(mcdisp.ScenarioError, match="no burn to plan"):
        mcdisp.plan(drift())


def test_another_process_finds_the_same_plan(tmp_path):
    scenario = rendezvous(ASKEW, NEAR, 1.2 * PERIOD)
    (path := tmp_path / "go.toml").write_text(scenario.to_toml())
    fresh = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "0", "OPENBLAS_NUM_THREADS": "2"}
    command = [sys.executable, "-m", "mcdisp", "plan", path, "--json"]
    printed = subprocess.run(command, env=fresh, capture_output=True, check=True).stdout
    assert json.loads(printed)["burns"] == mcdisp.plan(scenario)["burns"]


@pytest.mark.parametrize(
    "damage",
    [None, "", "{}", "[1]", "[[0, 1, 2]]", "[[1e9, 0, 0, 0]]", "[[0,1,0,0], [5000,0,0,0]]"],
)
def test_a_kept_plan_is_reused_unless_it_is_damaged(damage, tmp_path, monkeypatch):
    searches, search = [], optimal._search
    monkeypatch.setattr(optimal, "_search", lambda *args: searches.append(args) or search(*args))
    monkeypatch.setattr(optimal_transfer, "_plan", optimal_transfer._plan.__wrapped__)

    def plan_afresh():
        return mcdisp.plan(rendezvous(ASKEW, NEAR, 5000, max_burns=2))

    plan_afresh()  # compiles, and settles the usual folder
    folder = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    try:
        searches.clear()
        first = plan_afresh()
        if damage is not None:
            cache.write(next(tmp_path.glob("plan-*")).stem, damage.encode())
        assert plan_afresh() == first
    finally:
        jax.config.update("jax_compilation_cache_dir", folder)
    assert len(searches) == 1 + (damage is not None)
