"""Each linear model against an answer made without it."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.dynamics.linear.hcw import hcw_flow, hcw_system
from mcdisp.kernels.dynamics.linear.ltv import ltv_rates
from orbital import air, compiled, inertial, mean_motion, orbit
from support import reference

angles = st.floats(-np.pi, np.pi)


@functools.cache
def transitions(name):
    def at_times(reference, times):
        model = LINEAR_MODELS[name].about(reference)
        return jax.vmap(lambda time: model.flow(0.0, time).transition)(times)

    return compiled(at_times)


@pytest.mark.parametrize(
    ("name", "case"),
    [
        pytest.param(name, case, id=f"{name}-{case['name']}")
        for name, data in (
            ("hcw", "clohessy_wiltshire"),
            ("yamanaka-ankersen", "yamanaka_ankersen"),
            ("yamanaka-ankersen", "clohessy_wiltshire"),
        )
        for case in reference(data)["cases"]
    ],
)
def test_the_closed_forms_are_orekits(name, case):
    anomaly, n = np.radians(case.get("true_anomaly_deg", 0)), mean_motion(case["a"])
    target = inertial(case["a"], case.get("e", 0), 1, 2, 3, anomaly)
    matrices = transitions(name)(orbit(target), np.array(case["times"]))
    states, expected = matrices @ case["rtn0"], np.array(case["rtn"])
    np.testing.assert_allclose(states[:, :3], expected[:, :3], rtol=0, atol=1e-6)
    np.testing.assert_allclose(states[:, 3:], expected[:, 3:], rtol=0, atol=1e-9)
    scale = np.repeat([1, n], 3)
    found, theirs = (m * scale / scale[:, None] for m in (matrices[-1], case["stm_final"]))
    np.testing.assert_allclose(found, theirs, rtol=0, atol=1e-11 * abs(theirs).max())


@pytest.mark.parametrize("span", [0.1, 1000.0, 20000.0])
def test_the_forced_response_of_hcw_is_the_matrix_exponentials(span):
    system, flow = compiled(lambda n, t: (hcw_system(n), hcw_flow(n, t)))(1e-3, span)
    exact = expm(span * np.block([[system, np.eye(6, 3, -3)], [np.zeros((3, 9))]]))[:6]
    np.testing.assert_allclose(np.hstack(flow[:2]), exact, rtol=1e-7, atol=1e-15 * span)


@compiled
def ltv_and_jacobian(reference):
    """The second is differentiated from the inertial motion of two vehicles, and nothing else."""
    forces, target_eci = (reference.target_forces, reference.chaser_forces), reference.target_eci

    def rate(state_rtn):
        pair = (target_eci, forces[0].frame(target_eci).inertial(state_rtn))
        slopes = tuple(
            jax.numpy.append(x[3:], each.acceleration(x[:3], x[3:]))
            for each, x in zip(forces, pair, strict=True)
        )
        return (jax.jvp(lambda t, c: forces[0].frame(t).relative(c), pair, slopes)[1],) * 2

    return ltv_rates(target_eci, *forces), jax.jacfwd(rate, has_aux=True)(np.zeros(6))


@pytest.mark.parametrize("corotating", [True, pytest.param(False, marks=pytest.mark.validate)])
@given(st.floats(6.6e6, 6.9e6), st.floats(0, 0.15), st.floats(0, np.pi), angles, angles, angles)
def test_ltv_is_the_jacobian_of_the_nonlinear_motion(corotating, perigee, e, i, raan, argp, f):
    target = inertial(perigee / (1 - e), e, i, raan, argp, f)
    reference = orbit(target, True, air(corotating=corotating), (0.02, 0.05))
    (system, forcing), (jacobian, rate) = ltv_and_jacobian(reference)
    # Rounding of entries of size n^2 and n, and of gravity itself. Drag's are 1e-11 and 1e-9.
    np.testing.assert_allclose(system[3:, :3], jacobian[3:, :3], rtol=0, atol=1e-19)
    np.testing.assert_allclose(system, jacobian, rtol=1e-14, atol=1e-15)
    np.testing.assert_allclose(forcing, rate, rtol=0, atol=1e-14)
