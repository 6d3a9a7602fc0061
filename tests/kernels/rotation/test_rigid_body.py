import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import mcdisp
from mcdisp.kernels.rotation import quaternion as qt
from mcdisp.kernels.rotation.dynamics import Rigid
from mcdisp.kernels.rotation.state import AttitudeState
from support import drift, reference

CASES = {case["name"]: case for case in reference("rigid_body")["cases"]}
QUICK = "eight_thrusters_approach"


def turn(quaternion):
    return Rotation.from_quat(np.roll(quaternion, -1, axis=-1))


def scenario_of(case, truth):
    tables = {
        "time": {
            "step": case["rk4_step"],
            "duration": case["duration"],
            "record_every": case["times"][1],
        },
        "environment": {"gravity_gradient": case["gravity_gradient"], "truth": truth},
        "target.orbit": {
            "position": case["target_state"][:3],
            "velocity": case["target_state"][3:],
        },
        "chaser": {
            "position": case["rtn0"][:3],
            "velocity": case["rtn0"][3:],
            "mass": case["mass"],
            "inertia": case["inertia"],
            "attitude": {"quaternion": case["q0"], "frame": "inertial"},
            "rate": case["omega0"],
        },
    }
    if case["thrusters"]:
        thrusters = {f"t{k}": each for k, each in enumerate(case["thrusters"])}
        tables["actuator"] = {"kind": "thrusters", "thrusters": thrusters}
        tables["phases"] = [
            {"name": f"p{k}", "duration": part["duration"]}
            | {"kind": "fire", "thrusters": [f"t{on}" for on in part["on"]]}
            for k, part in enumerate(case["schedule"])
        ]
    return drift().set({"runs": 1, **tables})


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        (QUICK, "cowell"),
        pytest.param(QUICK, "nonlinear-rtn", marks=pytest.mark.validate),
        *(pytest.param(n, "cowell", marks=pytest.mark.validate) for n in CASES if n != QUICK),
    ],
)
def test_flights_match_basilisk(name, truth):
    case = CASES[name]
    result, tolerance = mcdisp.run(scenario_of(case, truth)), case["tolerance"]
    flown = result.isel(kept_run=0, run=0).sel(time=case["times"], method="nearest")
    errors = {
        "angle_rad": (turn(flown["attitude"].values).inv() * turn(case["q"])).magnitude(),
        "rate": np.linalg.norm(flown["rate"].values - case["omega"], axis=1),
        "position_m": np.linalg.norm(flown["position"].values - case["rtn"], axis=1),
    }
    shares = {key: error.max() / tolerance[key] for key, error in errors.items()}
    assert max(shares.values()) < 1, shares
    np.testing.assert_allclose(flown["final_attitude"], case["q"][-1], atol=tolerance["angle_rad"])
    np.testing.assert_allclose(flown["final_rate"], case["omega"][-1], atol=tolerance["rate"])


def test_free_rotation_keeps_energy_and_momentum_to_fourth_order(x64):
    case = CASES["tumble_intermediate_axis"]
    inertia, start = (
        np.array(case["inertia"]),
        AttitudeState(*map(jnp.array, (case["q0"], case["omega0"]))),
    )

    @jax.jit
    def change(steps):
        def kept(pose):
            return pose.rate @ inertia @ pose.rate, pose.matrix @ inertia @ pose.rate

        body = Rigid.of(jnp.asarray(inertia), None)
        end = jax.lax.fori_loop(
            0, steps, lambda _, pose: body.fly(pose, 200 / steps, None, None, None)[0], start
        )
        pairs = zip(kept(start), kept(end), strict=True)
        return jnp.stack([abs(b - a).max() / abs(a).max() for a, b in pairs])

    coarse, fine = change(400), change(800)
    assert (np.log2(coarse / fine) > 3.7).all() and (fine < 0.05**4).all()


@jax.jit
def conversions(vector):
    quaternion = qt.from_vector(vector)
    dcm = qt.matrix(quaternion)
    return dcm, qt.matrix(qt.from_matrix(dcm)), qt.to_vector(quaternion)


@given(st.lists(st.floats(-3.6, 3.6) | st.sampled_from([0.0, np.pi]), min_size=3, max_size=3))
def test_conversions_agree_with_scipy(vector):
    with jax.enable_x64(True):
        dcm, again, back = map(np.array, conversions(np.array(vector)))
    expected = Rotation.from_rotvec(vector).as_matrix()
    for found in (dcm, again, Rotation.from_rotvec(back).as_matrix()):
        np.testing.assert_allclose(found, expected, atol=1e-10)
    assert np.linalg.norm(back) <= np.pi + 1e-12
