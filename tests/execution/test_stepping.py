"""`mcdisp.simulator` with a `[software]` table: the caller flies the chaser."""

import pickle
import tomllib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from execution.test_simulator import HOLD, ROUNDING, RUNS

import mcdisp
from mcdisp.errors import InputError

SOFTWARE = {
    "inputs": ["time", "estimate", "reference", "sensors.fix"],
    "outputs": ["acceleration"],
    "parameters": {"rate": 0.02, "damping": 0.8},
}
OWN = {key: table for key, table in HOLD.items() if key != "control"} | {"software": SOFTWARE}

pytestmark = pytest.mark.usefixtures("x64")


@pytest.fixture(scope="module")
def sim():
    return mcdisp.simulator(mcdisp.Scenario(OWN), backend="kernel")


def pd(sim, inputs, rate, damping):
    error = inputs[sim.inputs["reference"]] - inputs[sim.inputs["estimate"]]
    return rate**2 * error[:3] + 2 * damping * rate * error[3:]


def fly(sim, law, run, **options):
    """One run's last state, and its inputs at each call."""

    def period(carried, _):
        return sim.step(carried[0], law(*carried)), carried[1]

    (state, _), inputs = jax.lax.scan(period, sim.init(run, **options), length=sim.calls)
    return state, inputs


def fly_all(sim, law, runs=RUNS):
    state, inputs = jax.jit(jax.vmap(lambda run: fly(sim, law, run)))(runs)
    assert sim.done(state).all()
    return sim.metrics(state), inputs


def assert_same_metrics(ours, result, names=None):
    for name in names or ours:
        np.testing.assert_allclose(ours[name], result[name], err_msg=name, **ROUNDING)


def test_a_pd_law_of_the_callers_gives_the_runs_of_the_built_in_one(sim):
    ours, inputs = fly_all(sim, lambda state, inputs: pd(sim, inputs, **state.parameters))
    result = mcdisp.run(mcdisp.Scenario(HOLD))
    assert {"delta_v", "tracking_error_rms", "miss_distance"} < set(ours)
    assert_same_metrics(ours, result)

    times, fixes = inputs[0, :, 0], inputs[0, :, sim.inputs["sensors.fix"]]
    np.testing.assert_array_equal(times, 5.0 * np.arange(60))
    np.testing.assert_array_equal(fixes[:, 0], times % 10 == 0)
    np.testing.assert_array_equal(fixes[:, 1], times // 10 * 10)
    recorded = result["measurement_fix_position_r"][0, :-1]
    np.testing.assert_allclose(fixes[::4, 2], recorded, **ROUNDING)


def test_wrong_arguments_are_refused(sim):
    state, _ = jax.eval_shape(sim.init, 0)
    with pytest.raises(InputError, match=r"shape \(3,\), for acceleration \(3\), not \(2,\)"):
        sim.step(state, np.zeros(2))
    with pytest.raises(InputError, match="float64, not float32"):
        sim.step(state, np.zeros(3, np.float32))
    with pytest.raises(InputError, match="first of the two"):
        sim.step((state, None), np.zeros(3))
    with pytest.raises(InputError, match=r"jax.vmap\(sim.init\)"):
        sim.init(RUNS)
    with pytest.raises(InputError, match="init and step"):
        sim.rollout()


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"inputs": ["estimat"]}, "did you mean 'estimate'"),
        ({"inputs": ["time", "time"]}, "listed twice"),
        ({"outputs": []}, "at least one"),
        ({"outputs": ["torque"]}, "needs chaser.inertia"),
        ({"outputs": ["abort"]}, "aborts"),
        ({"outputs": ["on_times"]}, "thrusters"),
        ({"period": 7}, "whole number of steps"),
        ({"parameters": {"gain": []}}, "empty list"),
        ({"parameters": {"check": 1}}, "another name"),
        ({"parameters": {"rate": "fast"}}, "software.parameters.rate"),
    ],
)
def test_a_wrong_table_is_refused(table, words):
    with pytest.raises(InputError, match=words):
        mcdisp.Scenario(OWN | {"software": SOFTWARE | table})


def test_a_percentage_of_a_parameter_is_a_share_of_it():
    spread = {"software.parameters.rate": {"kind": "normal", "sigma": "10 %"}}
    scenario = mcdisp.Scenario(OWN | {"dispersions": spread})
    assert scenario.settings.dispersions["software.parameters.rate"].sigma == pytest.approx(0.002)


@pytest.mark.parametrize(
    "change",
    [
        {"guard": {"min_range": 50, "acceleration": 0.01}},
        {"phases.stay.control": HOLD["control"]},
        {"phases": [{"name": "kick", "kind": "burn", "delta_v": [0, 0.1, 0], "duration": 60}]},
    ],
)
def test_what_on_times_would_override_is_refused(change):
    thrusters = tomllib.loads(mcdisp.load("docking-six-dof").text)["actuator"] | {"burn_thrust": 1}
    own = {"actuator": thrusters, "chaser.inertia": [40, 60, 80], "software.outputs": ["on_times"]}
    with pytest.raises(InputError, match="in place of on_times"):
        mcdisp.Scenario(OWN).set(own | change)


def test_its_table_is_checked_stored_and_not_run(cli, tmp_path):
    scenario = mcdisp.Scenario(OWN).set({"software.parameters.rate": 0.03})
    assert pickle.loads(pickle.dumps(scenario.settings)).software.parameters.rate == 0.03
    (tmp_path / "own.toml").write_text(scenario.to_toml())
    assert mcdisp.load(tmp_path / "own.toml").settings.software == scenario.settings.software
    assert cli("check", "own.toml")[0] == 0
    status, _, error = cli("run", "own.toml")
    assert status == 2 and "--software" in error
    both = mcdisp.Scenario(HOLD | {"software": SOFTWARE})
    assert any("[software] stands in" in warning for warning in both.warnings)


@pytest.mark.validate
def test_the_gradient_through_the_steps_is_that_of_a_rollout(sim):
    whole = mcdisp.simulator(mcdisp.Scenario(HOLD))

    def stepped(damping, mass):
        def one(run):
            law = lambda _, inputs: pd(sim, inputs, 0.02, damping)  # noqa: E731
            return sim.metrics(fly(sim, law, run, values={"chaser.mass": mass})[0])["delta_v"]

        return jax.vmap(one)(RUNS).mean()

    def rolled_out(damping, mass):
        values = {"control.damping": damping, "chaser.mass": mass}
        return whole.rollout(values)["delta_v"].mean()

    ours, theirs = (jax.jit(jax.grad(f, (0, 1)))(0.8, 100.0) for f in (stepped, rolled_out))
    np.testing.assert_allclose(ours, theirs, rtol=1e-8)


@pytest.mark.validate
def test_one_run_can_be_stepped_in_python_until_it_is_done(sim):
    state, inputs = sim.init(3)
    while not sim.done(state):
        state, inputs = sim.step(state, pd(sim, inputs, 0.02, 0.8))
    ended = sim.metrics(state)
    # Without `vmap`, XLA flies it; the kernel rounds the float32 noise differently.
    assert_same_metrics(ended, mcdisp.run(mcdisp.Scenario(HOLD), backend="xla").isel(run=3))
    assert_same_metrics(sim.metrics(sim.step(state, np.ones(3))[0]), ended)

    failed, _ = sim.step(sim.init(3)[0], np.array([0, np.nan, 0]))
    assert sim.done(failed) and sim.metrics(failed)["status"] == 7
    later, inputs = sim.step(failed, np.ones(3))
    np.testing.assert_array_equal(later.flight.world.state_rtn, failed.flight.world.state_rtn)
    assert not inputs.any()


@pytest.mark.validate
def test_a_run_that_overflows_spoils_no_gradient(sim):
    def total(damping, runs):
        def one(run):
            def law(_, inputs):
                return pd(sim, inputs, 0.02, damping) + 1e300 * (run == 0)

            return sim.metrics(fly(sim, law, run)[0])["miss_distance"]

        return jnp.nansum(jax.vmap(one)(runs))

    gradient = jax.jit(jax.grad(total))
    with_it, without = (float(gradient(0.8, np.array(runs))) for runs in ([0, 1], [1, 1]))
    assert 0 != with_it == pytest.approx(without / 2, rel=1e-9)


@pytest.mark.validate
def test_an_impulse_waits_for_a_burn_under_way_and_leaves_the_noise_alone():
    """The planned burn takes 20 s, and each of the software's takes 10."""
    kick = {"name": "kick", "kind": "burn", "delta_v": [0, 0.2, 0], "duration": 100}
    tables = {key: table for key, table in OWN.items() if key not in ("software", "dispersions")}
    tables |= {"phases": [kick], "actuator": {"kind": "ideal", "burn_thrust": 1}}
    software = {"inputs": ["time"], "outputs": ["impulse"]}
    sim = mcdisp.simulator(mcdisp.Scenario(tables | {"software": software}))

    @jax.jit
    def flown(times):
        def law(_, inputs):
            return (inputs[0] == times).any() * jnp.array([0.1, 0, 0])

        return sim.metrics(jax.vmap(lambda run: fly(sim, law, run)[0])(RUNS))

    planned, names = mcdisp.run(mcdisp.Scenario(tables)), ("miss_distance", "nav_position_rms")
    assert_same_metrics(flown(np.array([-1.0, -1.0])), planned, names)
    np.testing.assert_allclose(flown(np.array([0.0, 25.0]))["delta_v"], 0.4, rtol=1e-9)
    assert (flown(np.array([0.0, 5.0]))["status"] == 6).all()


@pytest.mark.validate
def test_impulses_and_aborts_take_effect_at_the_call():
    away = {"name": "away", "kind": "burn", "delta_v": [0.01, -0.1, 0], "duration": 100}
    abort = {"name": "leave", "phases": [away]}
    kick = {"name": "kick", "kind": "burn", "delta_v": [0.02, 0.05, 0], "duration": 260}
    drift = {"name": "drift", "kind": "coast", "duration": 40}
    base = {key: table for key, table in OWN.items() if key != "software"}
    base["chaser"] = base["chaser"] | {"process_noise": 0}  # the two grids draw different noise
    planned = {
        "phases": [drift, kick],
        "aborts": [abort | {"when": [{"signal": "time", "min": 120}]}],
    }
    software = {"period": 20, "inputs": ["time", "phase"], "outputs": ["impulse", "abort"]}
    own = {"phases": [drift | {"duration": 300}], "aborts": [abort], "software": software}
    sim = mcdisp.simulator(mcdisp.Scenario(base | own))

    def law(_, inputs):
        return jnp.append((inputs[0] == 40) * jnp.array(kick["delta_v"]), inputs[0] == 120)

    ours, inputs = fly_all(sim, law)
    names = ("delta_v", "abort_time", "end_time", "miss_distance", "delta_v_away")
    assert_same_metrics(ours, mcdisp.run(mcdisp.Scenario(base | planned)), names)
    assert inputs[0, 6:8].tolist() == [[120, 0], [140, 1]]
    states, codes = jax.vmap(sim.init)(RUNS[:4])[0], np.outer([0, 2, -1, 0.6], [0, 0, 0, 1])
    assert jax.vmap(sim.step)(states, codes)[0].status.tolist() == [0, 7, 7, 7]


@pytest.mark.validate
def test_an_estimate_is_scored_at_the_calls_and_parameters_are_dispersed():
    software = {"period": 20, "inputs": ["estimate"], "outputs": ["estimate"]}
    software["parameters"] = {"offset": [0.3, 0.0, 0.4]}
    tables = {key: table for key, table in HOLD.items() if key not in ("navigation", "sensors")}
    tables["dispersions"] = {"software.parameters.offset": {"kind": "normal", "sigma": 0.1}}
    sim = mcdisp.simulator(mcdisp.Scenario(tables | {"software": software}))
    ours, _ = fly_all(sim, lambda state, true: true.at[:3].add(state.parameters["offset"]))
    offsets = jax.vmap(sim.init)(RUNS)[0].parameters["offset"]
    assert offsets.std(axis=0).min() > 0.03
    np.testing.assert_allclose(ours["nav_position_rms"], np.linalg.norm(offsets, axis=1), 1e-9)


@pytest.mark.validate
def test_on_times_and_torques_spin_the_chaser_as_in_closed_form(request):
    """About a principal axis, the rate is the angular impulse over the inertia."""
    example = tomllib.loads((request.config.rootpath / "tests/data/keys/rotation.toml").read_text())
    tables = {
        "time": {"step": 0.5, "duration": 4},
        "environment": {"truth": "hcw"},
        "target": {"orbit": {"a": 7e6, "i": "50 deg"}},
        "chaser": {"position": [0, -50, 0], "mass": 100, "inertia": [40, 60, 80]},
        "attitude_sensors": {"gyro": {"kind": "gyro", "noise": 1e-12}},
        "actuator": {"kind": "thrusters", "thrusters": example["actuator"]["thrusters"]},
    }
    del tables["actuator"]["thrusters"]["x1"]["misalignment"]
    inputs = ["attitude_estimate", "attitude_sensors.gyro"]
    couple = np.zeros(12)
    couple[[0, 3]] = 0.7  # s of each period, at 5 N m
    for output, command in (("on_times", couple), ("torque", np.array([0, 0, 1.75]))):
        software = {"period": 2, "inputs": inputs, "outputs": [output]}
        sim = mcdisp.simulator(mcdisp.Scenario(tables | {"software": software}))
        state, first = sim.init(0)
        _, after = sim.step(state, command)
        assert after[6] - first[6] == pytest.approx(3.5 / 80, rel=1e-5)
        assert after[7:9].tolist() == [1, 2] and after[11] > 0.5 * 3.5 / 80
