"""`mcdisp.gym.VectorEnv`, against `mcdisp.run`, closed forms and Gymnasium's own vector class."""

import collections
import subprocess
import sys

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnasium.error import ClosedEnvironmentError, ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import vector as wrappers

import mcdisp
from mcdisp.errors import InputError
from mcdisp.gym.episodes import Numbering, are_terminal
from mcdisp.gym.spaces import spaces_of

COUNT = 3
# It closes at about 1 m/s from 10 to 22 m, so some runs come within 5 m in time, and some do not.
APPROACH = {
    "time": {"step": 1},
    "environment": {"truth": "hcw"},
    "target": {"orbit": {"a": 7e6, "i": "50 deg"}},
    "chaser": {"position": [0, -16, 0], "velocity": [0, 1, 0], "mass": 10, "process_noise": 1e-3},
    "actuator": {"kind": "ideal", "max_thrust": 2},
    "software": {"period": 2, "inputs": ["time", "estimate"], "outputs": ["acceleration"]},
    "phases": [
        {"name": "close", "kind": "coast", "duration": 12, "until": [{"signal": "range", "max": 5}]}
    ],
    "dispersions": {
        "chaser.position": {"kind": "uniform", "low": [-1, -22, 0], "high": [1, -10, 1]}
    },
}
IDLE = np.zeros((COUNT, 3))


def reward(inputs, outputs):
    """The time, which tells the new inputs from the old. It is NaN for a push of over 50 m/s^2."""
    return inputs[0] + outputs[2] + 0 * jnp.sqrt(50 - outputs[0])


def law(inputs):
    return -0.01 * inputs[:, 1:4] * [1, 0, 1]


class Law:
    def init(self, parameters):
        return None

    def step(self, state, inputs):
        return state, law(inputs)


@pytest.fixture(scope="module")
def compiled():
    return mcdisp.gym.VectorEnv(mcdisp.Scenario(APPROACH), COUNT, reward, failure_reward=-7)


@pytest.fixture
def env(compiled):
    """The mode is read at each step, so one compiled environment serves every test."""
    compiled.metadata["autoreset_mode"] = AutoresetMode.NEXT_STEP
    return compiled


def episodes(env, steps, seed):
    """By seed and run: each finished episode's sub-environment, flags, metrics and last inputs."""
    (observations, _), found = env.reset(seed=seed), {}
    for _ in range(steps):
        observations, _, terminated, truncated, infos = env.step(law(observations))
        for k in np.flatnonzero(terminated | truncated):
            key = infos["seed"][k], infos["run"][k]
            assert key not in found
            row = {name: x[k] for name, x in infos["metrics"].items() if name[0] != "_"}
            row |= {"status": infos["status"][k], "place": k, "last": observations[k]}
            found[key] = row | {"terminated": terminated[k], "truncated": truncated[k]}
    return found


def test_an_episode_is_the_run_of_its_number_and_seed(env):
    found = episodes(env, 30, seed=11)
    result = mcdisp.run(mcdisp.Scenario(APPROACH), runs=40, seed=11, software=Law())
    assert {(11, run) for run in range(12)} <= set(found)
    for (_, run), row in found.items():
        theirs = result.isel(run=run)
        assert row["place"] == run % COUNT
        for name in ("status", "delta_v", "end_time", "min_range", "timed_out_close"):
            assert row[name] == pytest.approx(float(theirs[name]), rel=1e-9), name
        np.testing.assert_allclose(row["last"][1:4], theirs.final_position, rtol=1e-9)
        assert row["terminated"] == (np.linalg.norm(row["last"][1:4]) <= 5) != row["truncated"]
    assert {row["terminated"] for row in found.values()} == {True, False}
    assert not jax.config.jax_enable_x64


def test_a_list_gives_each_its_own_campaign_and_no_seed_compiles(env):
    shared, events = episodes(env, 16, seed=5), collections.Counter()

    def listen(name, *_, **__):
        events.update([name])

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        own = episodes(env, 16, seed=[2**63 - 1, 5, 6])
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert not events
    for run in (0, 1):
        assert own[5, run]["place"] == 1
        np.testing.assert_array_equal(own[5, run]["last"], shared[5, run]["last"])
        assert (own[5, run]["last"][1:] != own[6, run]["last"][1:]).all()


def test_a_reset_without_a_seed_goes_on_to_fresh_runs(env):
    first, _ = env.reset(seed=3)
    second, infos = env.reset()
    assert (infos["run"].tolist(), infos["seed"].tolist()) == ([3, 4, 5], [3, 3, 3])
    assert not np.isin(first[:, 2], second[:, 2]).any()
    _, infos = env.reset(seed=[None, 9, None])
    assert (infos["run"].tolist(), infos["seed"].tolist()) == ([6, 0, 8], [3, 9, 3])
    np.testing.assert_array_equal(env.reset(seed=3)[0], first)


class Replayed(gymnasium.Env):
    """One sub-environment's recorded episodes, for Gymnasium itself to vectorise and reset."""

    def __init__(self, like, recorded):
        self.observation_space, self.action_space = spaces_of(like)
        self.recorded = iter(recorded)

    def reset(self, *, seed=None, options=None):
        self.steps = iter(next(self.recorded))
        return next(self.steps)[0], {}

    def step(self, action):
        return *next(self.steps), {}


def recorded(env, count):
    """Each sub-environment's first episodes under no thrust, with every reset made by hand."""
    flown = [[] for _ in range(COUNT)]
    for number in range(count):
        observations, _ = env.reset(seed=2)
        for _ in range(number):
            observations, _ = env.reset()
        steps = [[(each,)] for each in observations]
        for _ in range(6):
            for own, row in zip(steps, zip(*env.step(IDLE)[:4], strict=True), strict=True):
                own += [row] * (not any(own[-1][2:]))
        for own, episode in zip(flown, steps, strict=True):
            own.append(episode)
    return flown


@pytest.mark.parametrize("mode", AutoresetMode)
def test_it_resets_as_gymnasiums_own_vector_class_does(env, mode):
    settings = mcdisp.Scenario(APPROACH).settings
    makers = [lambda own=own: Replayed(settings, own) for own in recorded(env, 8)]
    theirs = SyncVectorEnv(makers, autoreset_mode=mode)
    env.metadata["autoreset_mode"] = mode
    np.testing.assert_array_equal(env.reset(seed=2)[0], theirs.reset()[0])
    partial = 0
    for _ in range(18):
        (*ours, infos), (*expected, their_infos) = env.step(IDLE), theirs.step(IDLE)
        for one, other in zip(ours, expected, strict=True):
            np.testing.assert_array_equal(one, other, strict=True)
        ended = ours[2] | ours[3]
        partial += ended.any() and not ended.all()
        if mode == AutoresetMode.SAME_STEP and ended.any():
            np.testing.assert_array_equal(infos["_final_obs"], their_infos["_final_obs"])
            np.testing.assert_array_equal(infos["final_info"]["_metrics"], ended)
            np.testing.assert_equal([*infos["final_obs"]], [*their_infos["final_obs"]])
            assert (infos["run"] - infos["final_info"]["run"])[ended].tolist()[0] == COUNT
        elif mode == AutoresetMode.DISABLED and ended.any():
            with pytest.raises(ResetNeeded, match="reset_mask"):
                env.step(IDLE)
            again = (each.reset(options={"reset_mask": ended})[0] for each in (env, theirs))
            np.testing.assert_array_equal(*again)
    assert partial > 2


def test_gymnasiums_wrappers_take_it(env, monkeypatch):
    # In Gymnasium 1.1, a wrapper that is collected closes the environment, which other tests share.
    monkeypatch.setattr(env, "close", lambda: None)
    wrapped = wrappers.RecordEpisodeStatistics(wrappers.NormalizeObservation(env))
    wrapped.reset(seed=0)
    for _ in range(20):
        infos = wrapped.step(IDLE.astype(np.float32) + 2**-10)[-1]
        for k in np.flatnonzero(infos.get("_episode", [])):
            end = infos["metrics"]["end_time"][k]
            times = np.minimum(np.arange(2, end + 2, 2), end)
            assert infos["episode"]["l"][k] == len(times)
            assert infos["episode"]["r"][k] == pytest.approx((times + 2**-10).sum())
    assert wrapped.episode_count > 6

    listed = wrappers.DictInfoToList(env)
    assert listed.reset(seed=4)[1] == [{"run": k, "seed": 4} for k in range(COUNT)]
    infos = listed.step([[0, 0, 0], [np.nan, 0, 0], [0, 0, 0]])[-1]
    assert [sorted(each) for each in infos] == [[], ["metrics", "run", "seed", "status"], []]


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_failed_run_poisons_nothing(env, bad):
    env.reset(seed=1)
    before, after = env.step(IDLE), env.step(IDLE)
    env.reset(seed=1)
    env.step(IDLE)
    actions = np.array([[0, 0, 0], [0, bad, 0], [0, 0, 0]])
    observations, rewards, terminated, truncated, infos = env.step(actions)
    assert (terminated[1], truncated[1], infos["status"][1], rewards[1]) == (True, False, 7, -7)
    assert np.isnan(infos["metrics"]["delta_v"][1])
    np.testing.assert_array_equal(observations, [after[0][0], before[0][1], after[0][2]])
    np.testing.assert_array_equal(rewards[::2], after[1][::2])

    observations, rewards, terminated, _, infos = env.step(actions)  # a new run ignores its action
    assert (observations[1, 0], rewards[1], terminated[1], infos["run"][1]) == (0, 0, False, 4)
    assert env.step(IDLE)[0][1, 0] == 2


def test_a_reward_that_is_not_finite_is_replaced_with_a_warning(env):
    env.reset(seed=1)
    with pytest.warns(RuntimeWarning, match="not finite"):
        rewards = env.step([[60, 0, 0], [0, 0, 0], [0, 0, 0]])[1]
    assert rewards.tolist() == [-7, 2, 2]


def test_many_runs_with_a_table_of_cases_an_impossible_draw_and_an_abort():
    masses = [10.0, 11.0, 12.0, 13.0, 14.0]
    changes = {
        "runs": 5,
        "software.outputs": ["abort", "acceleration"],
        "aborts": [{"name": "off", "phases": [{"name": "drift", "kind": "coast", "duration": 1}]}],
        "dispersions": {
            "chaser.mass": {"kind": "table", "values": masses},
            "actuator.max_thrust": {"kind": "normal", "sigma": 2},
        },
    }
    scenario = mcdisp.Scenario(APPROACH).set(changes)
    env = mcdisp.gym.VectorEnv(scenario, 37, lambda *_: 1)  # more than one group, and a part of one
    observations, infos = env.reset(seed=4)
    np.testing.assert_array_equal([infos["seed"] - 4, infos["run"]], np.divmod(np.arange(37), 5))
    _, rewards, terminated, _, infos = env.step(np.tile([0.8, 1e-4, 0, 0], (37, 1)))
    is_flown = infos["status"] == 0
    assert terminated.all()
    assert set(infos["status"]) == {0, 4}
    np.testing.assert_array_equal(rewards, is_flown)
    np.testing.assert_array_equal(observations[:, 2], np.where(is_flown, -16, 0))
    assert (infos["metrics"]["aborted"][is_flown] == 1).all()
    # The command is a force at the nominal mass, for the abort's one second.
    expected = 1e-4 * 10 / np.resize(masses, 37)
    np.testing.assert_allclose(infos["metrics"]["delta_v"][is_flown], expected[is_flown])
    assert env.single_action_space.low.tolist() == [0, -0.2, -0.2, -0.2]
    assert env.single_action_space.high.tolist() == [1, 0.2, 0.2, 0.2]


def test_a_run_that_coasts_on_to_a_stated_duration_is_truncated():
    settings = mcdisp.Scenario(APPROACH).set({"time.duration": 8}).settings
    metrics = {"status": np.zeros(3), "timed_out_close": np.array([0, 0, 1])}
    metrics["end_time_close"] = np.array([7, 9, 12])
    assert are_terminal(settings, metrics).tolist() == [False, True, False]


def test_the_last_seed_is_followed_by_a_valid_one():
    table = {"chaser.mass": {"kind": "table", "values": [9, 11]}}
    numbering = Numbering(mcdisp.Scenario(APPROACH | {"runs": 2, "dispersions": table}).settings, 3)
    numbering.share(np.arange(3), 2**63 - 1)
    numbering.advance(np.arange(3))
    assert numbering.seeds.tolist() == [2**63 - 1, 2**63 - 1, 0]


def test_thrusters_bound_their_on_times_and_no_acceleration():
    six_dof = mcdisp.load("docking-six-dof")
    for output, low, high in (("on_times", 0, 5), ("acceleration", -np.inf, np.inf)):
        software = {"period": 5, "inputs": ["time"], "outputs": [output]}
        _, actions = spaces_of(six_dof.set({"control": None, "software": software}).settings)
        assert (set(actions.low), set(actions.high)) == ({low}, {high})


def test_spaces_are_the_softwares_vectors(env):
    assert isinstance(env, gymnasium.vector.VectorEnv)
    assert env.inputs == {"time": slice(0, 1), "estimate": slice(1, 7)}
    assert env.single_observation_space.shape == (7,)
    assert env.reset(seed=0)[0] in env.observation_space
    assert env.step(env.action_space.sample())[0] in env.observation_space


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda env: env.step(np.zeros(3)), r"shape \(3, 3\), a row of acceleration \(3\)"),
        (lambda env: env.step("left"), "expected numbers"),
        (lambda env: env.reset(seed=-1), "whole number from 0"),
        (lambda env: env.reset(seed=[1, 2.5, 3]), "not 2.5"),
        (lambda env: env.reset(seed=[1, 2]), "needs 3 entries"),
        (lambda env: env.reset(seed=[]), "needs 3 entries"),
        (lambda env: env.reset(options={"mask": 1}), "the only one"),
        (lambda env: env.reset(options={"reset_mask": np.arange(3)}), "3 booleans"),
        (lambda env: env.reset(options={"reset_mask": np.zeros(3, bool)}), "at least one"),
    ],
)
def test_a_wrong_call_is_refused(env, call, words):
    env.reset(seed=0)
    with pytest.raises(InputError, match=words):
        call(env)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scenario": "docking"}, "software: an environment needs this table"),
        ({"num_envs": 0}, "num_envs"),
        ({"reward": 1.0}, "expected a function"),
        (
            {"reward": lambda x, u: -(u**2)},
            r"one number, for one run, not an array of shape \(3,\)",
        ),
        ({"reward": lambda x, u: None}, "not NoneType"),
        ({"reward": lambda x, u: 1 if x[0] > 0 else 0}, "jnp.where"),
        ({"reward": lambda x, u: np.linalg.norm(x)}, "jax.numpy"),
        ({"failure_reward": np.nan}, "finite"),
        ({"autoreset_mode": "never"}, "NextStep, SameStep, Disabled"),
    ],
)
def test_a_wrong_argument_is_refused(changes, words):
    arguments = {"scenario": mcdisp.Scenario(APPROACH), "num_envs": 2, "reward": reward}
    with pytest.raises(InputError, match=words):
        mcdisp.gym.VectorEnv(**arguments | changes)


def test_it_steps_only_between_its_first_reset_and_closing():
    env = mcdisp.gym.VectorEnv(mcdisp.Scenario(APPROACH), COUNT, reward, autoreset_mode="SameStep")
    assert env.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP
    with pytest.raises(ResetNeeded, match="reset before step"):
        env.step(IDLE)
    with pytest.raises(ResetNeeded, match="every sub-environment"):
        env.reset(options={"reset_mask": np.arange(COUNT) == 0})
    env.np_random = np.random.default_rng(8)
    assert set(env.reset()[1]["seed"]) == {np.random.default_rng(8).integers(2**63)}
    env.close()
    with pytest.raises(ClosedEnvironmentError):
        env.step(IDLE)


def test_it_is_imported_on_first_use_and_names_the_extra():
    code = """
import sys, mcdisp
assert not {"gymnasium", "jax"} & set(sys.modules)
sys.modules["gymnasium"] = None
mcdisp.gym
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install 'mcdisp[gym]'" in done.stderr.splitlines()[-1]
