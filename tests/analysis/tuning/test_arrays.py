"""Tuning a gain matrix, against the Riccati equation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are, solve_discrete_lyapunov

import mcdisp
from mcdisp.analysis.tuning.rewriting import text_for
from mcdisp.extend import MetricSpec, Monitor
from support import drift

STEP, RATE = 10.0, (3.986004418e14 / 7000e3**3) ** 0.5
GOAL = np.array([0, -100, 0, 0, 0, 0.0])
Q, R = np.diag([1, 1, 1, 1e3, 1e3, 1e3]), 1e8 * np.eye(3)
SIGMAS = np.array([5, 5, 5, 0.02, 0.02, 0.02])
START = np.hstack([2e-5 * np.eye(3), 2e-2 * np.eye(3)])


class Quadratic(Monitor):
    def init(self, state_rtn):
        return jnp.zeros(())

    def step(self, state, tick, view):
        error, push = view.before_rtn - GOAL, view.firing.delivered.acceleration_rtn
        return state + tick.dt / STEP * (error @ Q @ error + push @ R @ push)

    def metrics(self, state):
        return {"cost": state}


@pytest.fixture
def regulator(own_kinds):
    @mcdisp.control_law("matrix", {"gain": ("", (3, 6))})
    def matrix(estimate, reference, time, gain):
        return gain @ (reference - estimate)

    class QuadraticSpec(MetricSpec):
        kind = "quadratic"

        def build(self, build):
            return Quadratic()

    return drift(
        {
            "time": {"step": STEP},
            "control": {"kind": "matrix", "gain": START},
            "phases": [{"name": "hold", "kind": "hold", "to": GOAL[:3], "duration": 3000}],
            "dispersions": {"chaser.state": {"kind": "normal", "sigma": SIGMAS}},
            "outputs": [{"kind": "quadratic", "name": "cost"}],
            "tune": {"parameters": ["control.gain"], "minimize": {"cost": 1}},
        }
    )


def excess_over_riccati(gain):
    """Of the expected cost of an endless flight, as a share."""
    system = np.zeros((9, 9))
    system[:6, 3:] = np.eye(6)
    system[3, 0], system[3, 4] = 3 * RATE**2, 2 * RATE
    system[4, 3], system[5, 2] = -2 * RATE, -(RATE**2)
    a, b = np.hsplit(expm(system * STEP)[:6], [6])
    gain = np.asarray(gain)
    own = solve_discrete_lyapunov((a - b @ gain).T, Q + gain.T @ R @ gain)
    assert max(abs(np.linalg.eigvals(a - b @ gain))) < 1
    return np.diag(own) @ SIGMAS**2 / (np.diag(solve_discrete_are(a, b, Q, R)) @ SIGMAS**2) - 1


@pytest.mark.parametrize("method", ["auto", pytest.param("adam", marks=pytest.mark.validate)])
def test_a_gain_matrix_comes_within_a_hundredth_of_the_riccati_cost(regulator, method):
    assert excess_over_riccati(START) > 0.5
    tuned, history = mcdisp.tune(regulator.set({"tune.method": method}))
    assert history.method == method.replace("auto", "gradient") and history.improved
    assert 0 < excess_over_riccati(tuned.get("control.gain")) < 0.01
    written = history.parameter_value.sel(point="tuned", parameter="control.gain[1][4]")
    assert mcdisp.Scenario(tuned.text).get("control.gain[1][4]") == written != START[1, 4]


def test_an_array_from_a_file_is_written_to_one(regulator, cli, tmp_path):
    np.savez(tmp_path / "start.npz", gain=START)
    changes = {"control.gain": str(tmp_path / "start.npz"), "tune.iterations": 2}
    (tmp_path / "case.toml").write_text(regulator.set(changes).text)
    (tmp_path / "out").mkdir()
    status, out, _ = cli("tune", "case.toml", "-o", "out/best.toml")
    assert status == 0 and "Improved" in out and "control.gain[2][5]" in out and "best.npz" in out
    with np.load("out/best.npz") as arrays:
        np.testing.assert_array_equal(
            mcdisp.load("out/best.toml").get("control.gain"), gain := arrays["control.gain"]
        )
    assert excess_over_riccati(gain) < excess_over_riccati(START)
    np.testing.assert_array_equal(np.load("start.npz")["gain"], START)
    (tmp_path / "out" / "best.toml").unlink(), (tmp_path / "out" / "best-history.nc").unlink()
    status, _, err = cli("tune", "case.toml", "-o", "out/best.toml")
    assert status == 2 and "best.npz exists" in err
    status, _, err = cli("tune", "case.toml", "-o", "start.toml", "--force")
    assert status == 2 and "start.npz is an input" in err


def test_the_objective_has_a_gradient_in_the_shape_of_the_array(regulator, x64):
    cost, change = mcdisp.objective(regulator), np.zeros((3, 6))
    change[0, 4] = 1e-6
    ends = [cost({"control.gain": START + sign * change}) for sign in (-1, 1)]
    gradient = jax.grad(cost)({"control.gain": START})["control.gain"]
    assert gradient[0, 4] == pytest.approx((ends[1] - ends[0]) / 2e-6, rel=1e-5)
    with pytest.raises(mcdisp.ScenarioError, match=r"expected shape \(3, 6\)"):
        cost({"control.gain": START.T})


def test_a_sweep_takes_arrays_by_file_and_by_element(regulator, tmp_path):
    files = [str(tmp_path / f"{name}.npz") for name in ("slow", "fast")]
    for file, factor in zip(files, (1, 2), strict=True):
        np.savez(file, gain=factor * START)
    by_file = mcdisp.sweep(regulator, {"control.gain": files}, 4)
    expected = mcdisp.run(regulator.set({"control.gain": 2 * START}), 4).cost
    np.testing.assert_allclose(by_file.cost.sel(control_gain=files[1]), expected, rtol=1e-12)
    by_element = mcdisp.sweep(regulator, {"control.gain[1][4]": [0.02, 0.03]}, 4)
    np.testing.assert_allclose(by_element.cost.sel(control_gain_1_4=0.02), by_file.cost[0])


@pytest.mark.validate
def test_a_file_that_changes_during_a_tuning_is_not_read_again(regulator, tmp_path):
    np.savez(file := tmp_path / "start.npz", gain=START)
    table = {"parameters": ["phases.hold.duration"], "minimize": {"cost": 1}, "iterations": 1}
    table["bounds"] = {"phases.hold.duration": [2900, 3000]}
    scenario = regulator.set({"control.gain": str(file), "tune": table})
    tuned, _ = mcdisp.tune(scenario, 2, progress=lambda *_: np.savez(file, gain=0 * START))
    np.testing.assert_array_equal(tuned.get("control.gain"), START)


@pytest.mark.validate
def test_a_network_is_tuned_by_adam_to_near_the_riccati_cost(regulator, cli, tmp_path):
    @mcdisp.control_law("network", {"first": ("", (24, 6)), "last": ("", (3, 24))})
    def network(estimate, reference, time, first, last):
        error = reference - estimate
        return START @ error + 1e-3 * last @ jnp.tanh(first @ (error / SIGMAS / 5))

    first = np.random.default_rng(0).normal(0, 6**-0.5, (24, 6))
    np.savez(file := tmp_path / "net.npz", first=first, last=np.zeros((3, 24)))
    control = {"kind": "network", "first": str(file), "last": str(file)}
    changes = {"control": control, "tune.parameters": ["control.first", "control.last"]}
    (tmp_path / "case.toml").write_text(regulator.set(changes).text)
    status, out, _ = cli("tune", "case.toml")
    assert status == 0 and "adam, since there are 216 numbers" in out and "RMS of 144" in out
    tuned, linear = mcdisp.load("case-tuned.toml"), mcdisp.tune(regulator).scenario
    found, least = (mcdisp.run(each, 400, 7).cost.mean() for each in (tuned, linear))
    assert least < found < 1.01 * least
    assert cli("report", "case-tuned-history.nc")[0] == 0


def test_files_among_the_choices_are_found_from_another_folder(regulator, tmp_path):
    np.savez(tmp_path / "other.npz", gain=2 * START)
    (tmp_path / "case.toml").write_text(
        regulator.set({"tune.choices": {"control.gain": ["other.npz"]}}).text
    )
    (folder := tmp_path / "out").mkdir()
    (folder / "best.toml").write_text(text_for(mcdisp.load(tmp_path / "case.toml"), folder))
    choices = mcdisp.load(folder / "best.toml").settings.tune.choices
    assert choices == {"control.gain": ["../other.npz"]}
