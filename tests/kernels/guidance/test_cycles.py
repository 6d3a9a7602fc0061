"""Waypoints and circumnavigation, as references."""

import jax
import numpy as np
import pytest

from mcdisp.kernels.dynamics.linear.hcw import hcw_system
from mcdisp.kernels.guidance.circumnavigation import Circumnavigation, Ellipse
from mcdisp.kernels.guidance.cycle import Cycle
from mcdisp.kernels.guidance.waypoints import Waypoints
from mcdisp.kernels.orbits.lovell import lovell_from_rtn
from mcdisp.kernels.timeline import Tick

pytestmark = pytest.mark.usefixtures("x64")

GOAL = np.array([0, -60.0, 0])
APPROACH = Waypoints(GOAL, 15.0, Cycle(100.0, 10.0, 20.0))
step = jax.jit(Waypoints.step)


def tick(time, dt=10.0):
    return Tick(0, float(time), dt, 0, -1, False)


def at_rest(position):
    return np.pad(np.array(position, float), (0, 3))


def test_waypoints_step_to_the_goal_and_stay_there_with_a_look_after_each_move():
    state, estimate, rows = APPROACH.init(), at_rest([0, -110, 0]), []
    for time in range(100, 250, 10):
        state, reference = step(APPROACH, state, tick(time), estimate)
        estimate = reference.state_rtn
        rows.append((estimate[1], reference.observing))
    along, observing = np.array(rows).T
    np.testing.assert_allclose(along, np.repeat([-95, -80, -65, -60, -60], 3))
    np.testing.assert_array_equal(observing, [False, True, True] * 5)


@pytest.mark.parametrize(
    ("estimate", "waypoint"),
    [([3, -100, -2], [0, -85, 0]), ([0, -20, 0], [0, -35, 0]), ([20, -65, 9], GOAL), (GOAL, GOAL)],
)
def test_a_waypoint_is_a_place_of_rest_within_one_step_along_track(estimate, waypoint):
    before_the_fix = at_rest([9, 9, 9])
    state, _ = step(APPROACH, APPROACH.init(), tick(100, dt=0.0), before_the_fix)
    _, reference = step(APPROACH, state, tick(100), at_rest(estimate))
    np.testing.assert_allclose(reference.state_rtn, at_rest(waypoint), atol=1e-12)


def test_the_ellipse_is_a_free_motion_with_the_stated_elements():
    n, ellipse = 1.1e-3, Ellipse(1.1e-3, 60.0, -5.0, 10.0, 0.4)
    guidance = Circumnavigation(ellipse, 0.3, 100.0, None)

    @jax.jit
    def at(time):
        reference, rate = jax.jvp(
            lambda t: guidance.step((), tick(0).replace(time=t), None)[1], (time,), (1.0,)
        )
        state = reference.state_rtn
        return reference, rate.state_rtn, lovell_from_rtn(state, n), ellipse.angle_of(state[:3])

    for time in (100.0, 900.0, 2500.0):
        (reference, rate, elements, angle), beta = at(time), 0.3 + n * (time - 100)
        np.testing.assert_allclose(rate, hcw_system(n) @ reference.state_rtn, atol=1e-15)
        np.testing.assert_allclose(reference.acceleration_rtn, rate[3:], atol=1e-15)
        np.testing.assert_allclose([*elements, angle], [60, 0, -5, beta, 10, 0.4, beta], atol=1e-12)
