"""Covert, "Executor Dragon: On-Orbit Operations", sections 3 to 8: orbits, constants and elements.

The eccentricity is his TLE's; the text garbles it. Two slips of his are repeated where stated,
because only then do the printed numbers follow from the formulas.
"""

import jax
import numpy as np
import pytest

import mcdisp
from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.dynamics.linear.yamanaka_ankersen import yamanaka_ankersen_constants
from mcdisp.kernels.orbits import kepler, roe
from mcdisp.kernels.orbits.curvilinear import curvilinear_from_rtn
from mcdisp.kernels.orbits.elements import Elements, elements_from_state, state_from_elements
from mcdisp.kernels.orbits.lovell import hcw_constants
from mcdisp.kernels.orbits.mean import mean_from_osculating
from orbital import J2, RADIUS, compiled, inertial, mean_motion, orbit, true_anomaly
from support import drift

A, E, DEGREE = 6782423.0, 0.0001905, np.pi / 180
INCLINATION, NODE, PERIGEE, MEAN_ANOMALY = np.radians([51.6438, 331.1221, 355.8915, 76.9789])
N = mean_motion(A)
CHIEF = inertial(A, E, INCLINATION, NODE, PERIGEE, true_anomaly(MEAN_ANOMALY, E))
FORMATION = np.array([0.0, 100, 50, 100, 30, 200])
# Table 3's e and da (m); c1 to c6 and dM of Tables 4 to 9; the largest error (m) in 15 orbits of
# Yamanaka-Ankersen, and of Schaub's linear map, both independently computed.
ECCENTRIC = [
    (
        0.15,
        0,
        (1.1342e-4, 1.5917e-6, -1.1414e-6, 7.7360e-4, 1.2327e-6, -1.7410e-5, 7.3077e-4),
        2546,
        2.6,
    ),
    (
        0.10,
        1e3,
        (8.2843e-5, 1.5525e-6, 7.2630e-5, 8.4363e-4, 1.2329e-6, -1.7408e-5, 8.1408e-4),
        2838,
        1677,
    ),
    (
        0.70,
        1e3,
        (2.4233e-4, 3.0160e-6, 7.100e-5, 3.6331e-4, 1.2329e-6, -1.7408e-5, 1.2603e-4),
        19.8e3,
        16.1e3,
    ),
]


@compiled
def pair(chief, deputy):
    states = jax.vmap(state_from_elements)(Elements(*jax.numpy.stack([chief, deputy], axis=1)))
    relative = Forces().frame(states[0]).relative(states[1])
    return {
        "states": states,
        "relative": relative,
        "rectilinear": hcw_constants(relative, N),
        "curvilinear": hcw_constants(curvilinear_from_rtn(relative, A, 0.0), N),
        "yamanaka-ankersen": yamanaka_ankersen_constants(relative, Elements(*chief)),
        "mean anomaly": kepler.mean_from_true(deputy[5], deputy[1]),
    }


def eccentric_pair(e, da):
    """The deputy is 0.001 rad ahead, where Table 3 says degrees."""
    chief = np.array([A, e, INCLINATION, NODE, PERIGEE, 0])
    return chief, chief + np.array([da, 0, -1e-3 * DEGREE, 0, 1e-3 * DEGREE, 1e-3])


@compiled
def deputy_of(elements):
    frame = Forces().frame(CHIEF)
    deputy_eci = frame.inertial(roe.rtn_from_roe(frame, elements))
    return frame.relative(deputy_eci), elements_from_state(deputy_eci), deputy_eci


@compiled
def mean_elements_in_15_orbits(deputy_eci):
    """At the start and the end of a J2 integration; and the transition matrix between them."""
    reference, span = orbit(CHIEF, j2=True), 30 * np.pi / N
    frame = reference.target_forces.frame
    states, chiefs = reference.coast(frame(CHIEF).relative(deputy_eci), np.array([0, span]))
    flown = jax.vmap(lambda x, chief: roe.roe_from_rtn(frame(chief), x, J2))(states, chiefs)
    chief = roe.nonsingular_from_state(mean_from_osculating(CHIEF))
    return flown, roe.roe_transition(chief, span)[:, :6]


def test_the_inertial_state_of_section_3():
    anomaly = compiled(kepler.true_from_mean)(MEAN_ANOMALY, E)
    assert anomaly / DEGREE == pytest.approx(77.0002, abs=1e-4)
    elements = np.array([A, E, INCLINATION, NODE, PERIGEE, anomaly])
    state = pair(elements, elements)["states"][0]
    np.testing.assert_allclose(state[:3], [3689667, 2558674, 5082996], rtol=0, atol=1)
    np.testing.assert_allclose(state[3:], [-5739, 4764, 1769], rtol=0, atol=1)


def test_the_hcw_constants_of_section_5():
    """Degrees became radians twice, and e and the argument of perigee zero."""
    chief = np.array([A, 0, INCLINATION * DEGREE, NODE * DEGREE, 0, 77.0002 * DEGREE**2])
    found = pair(chief, chief + DEGREE**2 * np.array([0, 0, 1, 1, 0, 0]))
    printed = [[6730078, 841009, 2502.3], [6729822, 843058, 2550.8]]
    np.testing.assert_allclose(found["states"][:, :3], printed, rtol=0, atol=2)

    def assert_printed(values, printed, last_digits):
        np.testing.assert_array_less(abs(values - printed), last_digits)

    relative = [-0.3146, 2066, 16, -5.388e-6, -3.557e-4, 2]
    assert_printed(found["relative"], relative, [1e-4, 1, 1, 1e-9, 1e-7, 1])
    # The paper prints each set under the other's heading.
    rectilinear = [-1.9, -4.7675e-3, 1.6, 2065.8, 2066.2, 16.0]
    assert_printed(found["rectilinear"], rectilinear, [0.1, 1e-7, 0.1, 0.1, 0.1, 0.1])
    curvilinear = [-0.62944, 0, 0.62944, 2065.8, 2066.2, 16.0]
    assert_printed(found["curvilinear"], curvilinear, [1e-5, 1e-6, 1e-5, 0.1, 0.1, 0.1])


@pytest.mark.parametrize("case", ECCENTRIC)
def test_the_yamanaka_ankersen_constants_of_section_7(case):
    found = pair(*eccentric_pair(*case[:2]))
    constants = [*found["yamanaka-ankersen"], found["mean anomaly"]]
    np.testing.assert_allclose(constants, case[2], rtol=5e-5)


@pytest.mark.validate
@pytest.mark.parametrize("case", ECCENTRIC)
def test_schaub_beats_yamanaka_ankersen_in_section_7(case):
    names = ("i", "raan", "argp", "true_anomaly")
    changes = {"environment": {"allow_subsurface": True}, "chaser": {}}
    for who, (a, e, *angles) in zip(("target", "chaser"), eccentric_pair(*case[:2]), strict=True):
        angles = {name: f"{angle} rad" for name, angle in zip(names, angles, strict=True)}
        changes[who] = {"orbit": {"a": a, "e": e} | angles}
    models = ["yamanaka-ankersen", "schaub", "schaub-linear"]
    result = mcdisp.compare(drift(changes), models=models, duration="15 orbits")
    cartesian, exact_map, linear_map = result.max_position_error.values
    assert cartesian == pytest.approx(case[3], rel=0.003)
    assert linear_map == pytest.approx(case[4], rel=0.02)  # the reference's rounding
    assert exact_map < linear_map / 50


def test_the_deputy_of_section_8():
    _, deputy, _ = deputy_of(FORMATION)
    np.testing.assert_allclose(np.degrees(deputy[4:]), [0.3180, 72.5740], rtol=0, atol=1e-3)
    # The paper repeats the chief's e, i and node. These are independently computed.
    assert deputy.e == pytest.approx(1.97385e-4, abs=1e-9)
    np.testing.assert_allclose(np.degrees(deputy[2:4]) % 360, [51.644053, 331.124255], atol=1e-6)


@pytest.mark.parametrize(("dix", "drifted"), [(30, 2.54), (0, 0.03)])
def test_the_formation_drifts_as_the_matrix_says_and_less_without_dix(dix, drifted):
    elements = np.array([*FORMATION[:4], dix, FORMATION[5]])
    (start, end), transition = mean_elements_in_15_orbits(deputy_of(elements)[2])
    assert end[5] - start[5] == pytest.approx(drifted, abs=0.01)
    np.testing.assert_allclose(transition @ start, end, rtol=0, atol=0.02)
    assert abs(transition @ elements - end)[1] > 20  # osculating elements will not do


def test_the_matrix_of_section_8_with_the_j2_terms_in_da():
    i, span = INCLINATION, 2e4
    found = compiled(roe.roe_transition)(roe.Nonsingular(A, 1.0, 0.0, 0.0, i, 2.0), span)
    turn = N * J2 / 2 * (RADIUS / A) ** 2 * span
    perigee = 1.5 * turn * (5 * np.cos(i) ** 2 - 1)
    expected = np.eye(6, 7)
    expected[1, 0] = -1.5 * N * span - 10.5 * turn * (3 * np.cos(i) ** 2 - 1)
    expected[1, 4], expected[5, 0] = -10.5 * turn * np.sin(2 * i), 5.25 * turn * np.sin(2 * i)
    expected[5, 4] = 3 * turn * np.sin(i) ** 2
    expected[2:4, 2:4] = [[np.cos(perigee), -np.sin(perigee)], [np.sin(perigee), np.cos(perigee)]]
    expected[[0, 1, 5], 6] = span, expected[1, 0] * span / 2, expected[5, 0] * span / 2
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-10)
