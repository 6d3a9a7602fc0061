"""`mcdisp.simulator`: whole flights, as pure functions."""

import jax
import jax.numpy as jnp
import numpy as np
import pint
import pytest

import mcdisp
from mcdisp.errors import InputError, ResultWarning
from support import examples

HOLD = {
    "runs": 12,
    "seed": 4,
    "time": {"step": 5, "record_every": 20},
    "environment": {"truth": "hcw"},
    "target": {"orbit": {"a": 7e6, "i": "50 deg"}},
    "chaser": {"position": [5, -140, 2], "mass": 100, "process_noise": 1e-4},
    "sensors": {"fix": {"kind": "position", "sigma": 0.3, "period": 10}},
    "navigation": {"kind": "kf", "model": "hcw", "position_sigma": 1, "velocity_sigma": 0.01},
    "control": {"kind": "pd", "natural_frequency": 0.02, "damping": 0.8},
    "phases": [{"name": "stay", "kind": "hold", "to": [0, -100, 0], "duration": 300}],
    "dispersions": {
        "chaser.position": {"kind": "normal", "sigma": 3},
        "chaser.mass": {"kind": "normal", "sigma": 5},
    },
}
RUNS = np.arange(12)
HISTORIES = ("position", "velocity_estimate", "command", "cumulative_delta_v")
ROUNDING = {"rtol": 1e-9, "atol": 1e-12}

pytestmark = pytest.mark.usefixtures("x64")


@pytest.fixture(scope="module")
def sim():
    return mcdisp.simulator(mcdisp.Scenario(HOLD), backend="kernel")


def assert_as_run(out, result, histories=()):
    for name, values in out.items():
        if name in histories:  # a dataset stops with its last run, at that run's own time
            count = result.sizes["time"] - 1
            theirs = result[name].values[:, :count]
            np.testing.assert_allclose(values[: len(theirs), :count], theirs, **ROUNDING)
        else:
            np.testing.assert_allclose(values, result[name], err_msg=name, **ROUNDING)


def test_a_rollout_gives_the_numbers_of_a_run_with_those_values(sim):
    values = {"control.damping": 0.6, "chaser.position": [4.0, -150.0, 1.0]}
    result = mcdisp.run(mcdisp.Scenario(HOLD).set(values), seed=9)
    fly = jax.jit(lambda values, runs: sim.rollout(values, runs, seed=9, save=HISTORIES))
    out = fly(values, RUNS)
    assert out["delta_v"].shape == (12,) and out["position"].shape == (12, 16, 3)
    assert_as_run(out, result, HISTORIES)
    np.testing.assert_array_equal(sim.times, result["time"])
    assert set(out) == {*mcdisp.Scenario(HOLD).settings.all_metrics(), "status", *HISTORIES}
    np.testing.assert_array_equal(fly(values, RUNS[::-1])["delta_v"], out["delta_v"][::-1])

    assert (fly(values, RUNS - 1)["status"] == 4 * (RUNS == 0)).all()
    impossible = fly(values | {"control.damping": -0.6}, RUNS)
    assert (impossible["status"] == 4).all() and np.isnan(impossible["delta_v"]).all()


def test_the_gradient_of_a_loss_on_histories_is_its_central_difference(sim):
    """The mass is dispersed about its value, and the filter's noise enters through a table."""

    def loss(values):
        out = sim.rollout(values, RUNS, save=["position"])
        error = out["position"] - jnp.array([0.0, -100.0, 0.0])
        return out["delta_v"].mean() + 1e-3 * (error**2).mean()

    values = {"control.damping": 0.8, "chaser.mass": 100.0, "sensors.fix.sigma": 0.3}
    gradient, h = jax.jit(jax.grad(loss))(values), 1e-5
    steps = h * np.vstack([np.eye(3), -np.eye(3)])
    moved = {path: x * (1 + steps[:, k]) for k, (path, x) in enumerate(values.items())}
    ahead, behind = jax.vmap(loss)(moved).reshape(2, 3)
    ours = [gradient[path] * x for path, x in values.items()]
    # Truncation is of the order of h^2, and rounding of 1e-14 / h.
    np.testing.assert_allclose(ours, (ahead - behind) / (2 * h), rtol=1e-6, atol=1e-8)
    assert np.abs(ours).min() > 1e-6


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"values": {"control.dampng": 1.0}}, "control.damping"),
        ({"values": {"time.step": 1.0}}, "time grid"),
        ({"values": {"actuator.scale_error": 0.1}}, "state a value"),
        ({"values": {"chaser.position": np.zeros(2)}}, r"expected shape \(3,\)"),
        ({"values": {"control.damping": np.float32(1)}}, "float64, not float32"),
        ({"values": {"control.damping": "1"}}, "numbers in SI"),
        ({"values": {"chaser.mass": -1}}, "must be"),
        ({"values": [0.9]}, "by path"),
        ({"runs": 96}, r"jnp.arange\(96\)"),
        ({"runs": [0.5]}, "numbers of one or more runs"),
        ({"runs": [-1]}, "from 0"),
        ({"values": {"chaser.position": pint.Quantity(np.ones(3), "km")}}, "bare numbers"),
        ({"values": {"phases[1].to": np.zeros(3)}}, "phases has 1 entry"),
        ({"seed": 1.5}, "whole number"),
        ({"save": ["postion"]}, "position"),
    ],
)
def test_wrong_arguments_are_refused(sim, arguments, words):
    with pytest.raises(InputError, match=words):
        sim.rollout(**arguments)


@pytest.mark.parametrize("step", [pint.Quantity(2.0, "ms"), np.timedelta64(2, "ns")])
def test_a_scenario_drops_no_unit(step):
    with pytest.raises(InputError, match="as text with its unit"):
        mcdisp.Scenario(HOLD | {"time": {"step": step}})


def test_float32_and_stepping_without_software_are_refused(sim):
    with jax.enable_x64(False), pytest.raises(InputError, match="jax_enable_x64"):
        sim.rollout()
    with pytest.raises(InputError, match=r"\[software\] table"):
        sim.init(0)


@pytest.mark.validate
def test_a_value_that_shapes_the_plan_is_warned_of():
    hop = {"name": "hop", "kind": "transfer", "to": [0, -100, 0], "duration": "0.3 orbits"}
    sim = mcdisp.simulator(mcdisp.Scenario(HOLD | {"phases": [hop, *HOLD["phases"]]}))
    with pytest.warns(ResultWarning, match=r"depend on target\.orbit\.a, and stay"):
        values = {"control.damping": 0.7, "target.orbit.a": 7.1e6, "sensors.fix.sigma": 1.0}
        jax.eval_shape(sim.rollout, values)

    engine = {"actuator": {"kind": "ideal", "burn_thrust": 1}}
    sim = mcdisp.simulator(mcdisp.Scenario(HOLD | engine | {"phases": [hop]}))
    with pytest.warns(ResultWarning, match=r"actuator\.burn_thrust, chaser\.mass"):
        jax.eval_shape(sim.rollout, {"actuator.burn_thrust": 1.0, "chaser.mass": 200.0})


@pytest.mark.validate
@pytest.mark.parametrize("name", ["operations", "rotation"])
def test_aborts_faults_and_attitudes_are_flown_as_in_a_run(name, request):
    scenario = mcdisp.load(request.config.rootpath / f"tests/data/keys/{name}.toml").set(
        {"runs": 12}
    )
    saved = ("position", "attitude") if name == "rotation" else ("position",)
    assert_as_run(mcdisp.simulator(scenario).rollout(save=saved), mcdisp.run(scenario), saved)


@pytest.mark.validate
def test_a_failed_run_spoils_no_gradient():
    """Some draws of the mass are negative."""
    wide = HOLD | {"dispersions": {"chaser.mass": {"kind": "uniform", "low": -60, "high": 200}}}
    sim = mcdisp.simulator(mcdisp.Scenario(wide))
    flown = np.flatnonzero(sim.rollout()["status"] == 0)
    assert 0 < len(flown) < 12

    def total(damping, runs):
        return jnp.nansum(sim.rollout({"control.damping": damping}, runs)["delta_v"])

    gradients = [float(jax.grad(total)(0.8, runs)) for runs in (RUNS, flown)]
    assert 0 != gradients[0] == pytest.approx(gradients[1], rel=1e-9)


def test_the_manual_reaches_a_gradient_in_twenty_lines():
    first = examples("jax", "python")[0]
    assert "value_and_grad" in first and len(first.splitlines()) <= 20
