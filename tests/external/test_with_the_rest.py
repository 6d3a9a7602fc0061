"""External software with analyses, operations and attitude."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import flight_code
import mcdisp
from flight_code import scenario
from support import drift

HOLD = [{"name": "hold", "kind": "hold", "to": [0, -100, 0], "duration": 100}]


class Stateless:
    """Software from a function of one run's inputs, and the library that computes it."""

    def __init__(self, law):
        self.law = law

    def init(self, parameters):
        return parameters

    def step(self, state, inputs):
        return state, np.array([self.law(np, *row) for row in zip(inputs, state, strict=True)])


def assert_flies_as_the_simulator(case, law, backend="auto"):
    result = mcdisp.run(case, software=Stateless(law), backend=backend)

    def period(carried, _):
        state, inputs = carried
        parameters = jnp.array([*state.parameters.values()])
        return sim.step(state, law(jnp, inputs, parameters)), None

    def fly(run):
        return sim.metrics(jax.lax.scan(period, sim.init(run), length=sim.calls)[0][0])

    with jax.enable_x64(True):
        sim = mcdisp.simulator(case)
        for name, values in jax.jit(jax.vmap(fly))(jnp.arange(case.settings.runs)).items():
            np.testing.assert_allclose(result[name], values, 1e-6, 1e-7, err_msg=name)
    return result


@pytest.mark.validate
@pytest.mark.parametrize("backend", ["kernel", "xla"])
def test_late_readings_faults_and_an_abort_of_its_own(backend):
    def law(xp, inputs, parameters):
        time, is_new, taken, _, _, distance = inputs[:6]
        is_lost = time - taken > 12
        return xp.array([0, 2e-5 * distance, 0, 0, 0.01 * is_new, 0, 1.0 * is_lost])

    away = {"name": "away", "kind": "burn", "delta_v": [0.1, 0, 0], "duration": 15}
    changes = {
        "software": {"period": 2, "inputs": ["time", "sensors.lidar"]},
        "software.outputs": ["acceleration", "impulse", "abort"],
        "dispersions": {"chaser.position": {"kind": "normal", "sigma": 5}},
        "sensors.lidar": {
            "kind": "lidar",
            "range_sigma": 0.5,
            "angle_sigma": "1 mrad",
            "period": 4,
        },
        "sensors.lidar.latency": 3,
        "faults": [{"name": "blind", "part": "sensors.lidar", "kind": "off", "probability": 0.4}],
        "faults[0].start": 30,
        "aborts": [{"name": "leave", "phases": [away]}],
    }
    result = assert_flies_as_the_simulator(scenario(changes), law, backend)
    assert 5 < result["aborted"].sum() < 30
    np.testing.assert_array_equal(result["aborted"], result["fault_blind"])


@pytest.mark.validate
def test_six_degrees_of_freedom():
    def law(xp, inputs, parameters):
        error, vector, rate = inputs[6:12] - inputs[:6], inputs[13:16], inputs[16:]
        return xp.hstack([1e-3 * error[:3] + 0.05 * error[3:], -20 * vector - 200 * rate])

    table = {"inputs": ["estimate", "reference", "attitude_estimate"]}
    changes = {"control": None, "software": table | {"outputs": ["acceleration", "torque"]}}
    changes |= {
        "runs": 8,
        "phases": HOLD,
        "requirements": None,
        "attitude_control": None,
        "safety": None,
        "faults": None,
    }
    case = mcdisp.load("docking-six-dof").set(changes | {"dispersions": None, "aborts": None})
    assert not assert_flies_as_the_simulator(case, law)["status"].any()


def test_its_own_estimate_is_what_the_records_show():
    """The estimate is the truth at the call, a metre out; the chaser moves 2 m in each period."""
    table = {"period": 20, "inputs": ["estimate"], "outputs": ["estimate"]}
    case = drift({"software": table, "chaser.velocity": [0, 0.1, 0], "runs": 4})
    result = mcdisp.run(case, software=Stateless(lambda xp, x, _: x + np.eye(6)[0]))
    np.testing.assert_allclose(result["nav_position_rms"], 1)
    np.testing.assert_allclose(result["nav_position_error_mean"][1:] - [1, 0, 0], 0, atol=1e-9)
    assert np.isnan(result["filter_position_sigma"]).all()
    assert mcdisp.summary(result)["final"]["nav_position_error_mean"][0] == pytest.approx(1)


def test_burns_are_aimed_from_its_estimate_as_carried_to_their_time():
    """Each transfer begins with the braking burn of the one before, and between two calls."""
    legs = [
        {"name": f"to{y}", "kind": "transfer", "to": [0, -y, 0], "duration": 110} for y in (50, 70)
    ]
    case = drift({"phases": legs, "time.duration": None, "runs": 1})
    own = case.set({"software": {"period": 20, "inputs": ["estimate"], "outputs": ["estimate"]}})
    result = mcdisp.run(own, software=Stateless(lambda xp, x, _: x))
    assert result["miss_distance"] < 1e-6
    np.testing.assert_allclose(result["delta_v"], mcdisp.run(case)["delta_v"], 1e-7)


def test_an_impulse_of_zero_lights_no_burn_while_the_mass_falls():
    engine = {"kind": "ideal", "burn_thrust": 2, "specific_impulse": 280}
    changes = {"software": {"inputs": ["time"], "outputs": ["impulse"]}, "actuator": engine}
    case = drift(changes | {"chaser.mass": 500, "runs": 1})
    result = mcdisp.run(case, software=Stateless(lambda xp, x, _: (x == 10) * [0, 0.21, 0]))
    assert result["status"] == 0 and result["delta_v"][0] == pytest.approx(0.21)


def test_software_that_navigates_alone_cannot_read_the_truth_from_its_reference():
    table = {"inputs": ["reference"], "outputs": ["estimate"]}
    spread = {"chaser.position": {"kind": "normal", "sigma": 5}}
    case = drift({"software": table, "dispersions": spread, "runs": 4})
    result = mcdisp.run(case, software=Stateless(lambda xp, x, _: x))
    # The nominal start is at rest, so the estimate stays there, and is metres out.
    estimates = result["position_estimate"][:, 1].values
    np.testing.assert_allclose(estimates - [0, -100, 0], 0, atol=0.1)
    assert (result["nav_position_rms"] > 1).all()


@pytest.fixture
def pushed(tmp_path):
    """Software whose delta-v in 100 s is the sum of its two parameters, and its scenario."""
    (tmp_path / "push.c").write_text(
        """#include <stddef.h>
        size_t mcdisp_state_size(void) { return sizeof(double); }
        int mcdisp_init(double *state, const double *p) { *state = p[0] + p[2]; return 0; }
        int mcdisp_step(double *own, const double *x, double *y) { y[2] = *own / 100; return 0; }
        """
    )
    spreads = {"a": 0.3, "b": [0, 0.4]}
    changes = {
        "time.duration": 100,
        "phases": HOLD,
        "software": {"outputs": ["acceleration"], "parameters": {"a": 2, "b": [7, 3]}},
        "dispersions": {
            f"software.parameters.{k}": {"kind": "normal", "sigma": x} for k, x in spreads.items()
        },
    }
    return drift(changes), flight_code.library(tmp_path / "push.so", source=tmp_path / "push.c")


def test_sensitivity_finds_the_shares_of_its_parameters(pushed):
    result = mcdisp.sensitivity(pushed[0], 1000, metrics=["delta_v"], software=pushed[1])
    shares, errors = (result[f"sensitivity_total{k}"].values[0] for k in ("", "_error"))
    assert (abs(shares - [0.36, 0.64]) < 4 * errors).all()


@pytest.mark.validate
@pytest.mark.parametrize("workers", [None, 2])
def test_rare_finds_its_normal_tail(pushed, workers):
    limit = {"name": "fuel", "metric": "delta_v", "max": 7.25, "failure_probability": 1e-4}
    case, software = pushed[0].set({"requirements": [limit]}), pushed[1]
    result = mcdisp.rare(case, 20_000, software=software, workers=workers)
    (found,) = mcdisp.verify(result)["requirements"]
    assert (
        found["failure_probability_low"] < norm.sf(4.5) < found["failure_probability_high"] < 2e-5
    )
    assert mcdisp.replay(result, 0, software=software)["delta_v"][0] > 7.25
