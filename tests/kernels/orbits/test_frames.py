"""The rotating frame, and the coordinates of relative motion in it."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.orbits import frames, lovell
from mcdisp.kernels.orbits.curvilinear import curvilinear_from_rtn, rtn_from_curvilinear
from orbital import air, compiled, inertial, mean_motion

N = mean_motion(7e6)
angles = st.floats(-np.pi, np.pi)
targets = st.builds(
    inertial, st.floats(7.6e6, 9e6), st.floats(0, 0.12), st.floats(0, np.pi), angles, angles, angles
)
states = st.tuples(*[st.floats(-1e4, 1e4)] * 3, *[st.floats(-10, 10)] * 3).map(np.array)


@compiled
def seen_from(target_eci, chaser_eci):
    state_rtn = Forces().frame(target_eci).relative(chaser_eci)
    state_lvlh = frames.lvlh_from_rtn(state_rtn)
    return state_rtn, state_lvlh, frames.rtn_from_lvlh(state_lvlh)


@compiled
def with_time_derivatives(target_eci, state_rtn):
    forces = Forces(True, air(), 0.05)

    def look(pair):
        frame = forces.frame(pair[0])
        return frame.relative(pair[1]), frame.rate_rtn

    frame = forces.frame(target_eci)
    pair = (target_eci, frame.inertial(state_rtn))
    rates = tuple(jax.numpy.append(x[3:], forces.acceleration(x[:3], x[3:])) for x in pair)
    (back, _), slopes = jax.jvp(look, (pair,), (rates,))
    return frame.dcm_rtn_eci, back, *slopes, forces.frame_acceleration(frame)


@compiled
def arcs_and_back(state_rtn, radius, climb):
    arcs = curvilinear_from_rtn(state_rtn, radius, climb)
    return arcs, rtn_from_curvilinear(arcs, radius, climb)


@compiled
def ellipse(state_rtn):
    elements = lovell.lovell_from_rtn(state_rtn, N)
    return lovell.hcw_constants(state_rtn, N), elements, lovell.rtn_from_lovell(elements, N)


def test_a_chaser_above_with_the_same_inertial_velocity_falls_behind():
    target = inertial(7e6, 0, 0, 0, 0, 0)
    state_rtn, state_lvlh, back = seen_from(target, target + 100 * np.eye(6)[0])
    np.testing.assert_allclose(state_rtn, [100, 0, 0, 0, -0.1078008, 0], atol=1e-7)
    np.testing.assert_allclose(state_lvlh, [0, 0, -100, -0.1078008, 0, 0], atol=1e-7)
    np.testing.assert_array_equal(back, state_rtn)


def test_lvlh_y_is_against_the_orbit_normal():
    target = inertial(7e6, 0, 0, 0, 0, 0)
    np.testing.assert_allclose(seen_from(target, target + np.eye(6)[2])[1][:3], [0, -1, 0])


@given(targets, states)
def test_the_frames_rates_are_time_derivatives_under_j2_and_drag(target, state):
    dcm, back, state_rate, spin_rate, angular_acceleration = with_time_derivatives(target, state)
    np.testing.assert_allclose(dcm @ dcm.T, np.eye(3), atol=1e-14)
    assert np.linalg.det(dcm) == pytest.approx(1)
    np.testing.assert_allclose(dcm @ target[:3], [np.linalg.norm(target[:3]), 0, 0], atol=1e-7)
    np.testing.assert_allclose(back, state, atol=1e-8)
    np.testing.assert_allclose(state_rate[:3], state[3:], atol=1e-10)
    np.testing.assert_allclose(angular_acceleration, spin_rate, atol=1e-14 * N**2)


def test_a_chaser_on_the_same_circle_is_at_rest_on_the_arc():
    target, chaser = (inertial(7e6, 0, 1, 2, 0, anomaly) for anomaly in (0, 0.3))
    arcs, _ = arcs_and_back(seen_from(target, chaser)[0], 7e6, 0.0)
    np.testing.assert_allclose(arcs, [0, 0.3 * 7e6, 0, 0, 0, 0], atol=1e-7)


@given(states, st.floats(-500, 500))
def test_curvilinear_coordinates_are_spherical_ones_and_their_rates(state, climb):
    def spherical(time):
        radius = 7e6 + climb * time
        x, y, z = state[:3] + time * state[3:] + [radius, 0, 0]
        angles = np.arctan2([y, z], [x, np.hypot(x, y)])
        return np.array([np.linalg.norm([x, y, z]) - radius, *radius * angles])

    arcs, back = arcs_and_back(state, 7e6, climb)
    expected = [*spherical(0), *(spherical(0.1) - spherical(-0.1)) / 0.2]
    np.testing.assert_allclose(arcs, expected, atol=1e-7)
    np.testing.assert_allclose(back, state, atol=1e-9)


@given(states, st.floats(0, 2e4))
def test_hcw_constants_and_lovells_elements_describe_the_motion(state, time):
    system = np.eye(6, k=3)
    system[3, 0], system[5, 2], system[3, 4], system[4, 3] = 3 * N**2, -(N**2), 2 * N, -2 * N
    later = (expm(system * time) @ state)[:3]
    (c1, c2, c3, c4, c5, c6), (a_e, x_d, y_d, beta, z_max, gamma), back = ellipse(state)
    sin, cos, beta = np.sin(N * time), np.cos(N * time), beta + N * time
    along = c4 - 1.5 * c1 * N * time + 2 * (c2 * cos - c3 * sin)
    by_constants = [c1 + c2 * sin + c3 * cos, along, c5 * sin + c6 * cos]
    along = y_d - 1.5 * x_d * N * time + a_e * np.sin(beta)
    by_elements = [x_d - a_e / 2 * np.cos(beta), along, z_max * np.sin(gamma + beta)]
    np.testing.assert_allclose([by_constants, by_elements], [later, later], atol=1e-5)
    np.testing.assert_allclose(back, state, atol=1e-8)
