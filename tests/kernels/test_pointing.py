"""Turns against SciPy's, and the pointing logic with a camera that only has a field of view."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from mcdisp.kernels.attitude import DeltaQuaternion, Slew
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.pointing import Pointing, search_cells
from mcdisp.kernels.sensors.base import Reading
from mcdisp.kernels.sensors.lidar import Lidar
from mcdisp.kernels.timeline import Tick

pytestmark = pytest.mark.usefixtures("x64")

FIELD = np.array([0.08, 0.06])
POINTING = Pointing(FIELD, 0.25, max_rate=np.radians(1.0), camera=0)
TICK = Tick(0, 0.0, 10.0, 0, -1, False)
BEHIND = np.array([0, -100.0, 0])
NO_THRUST = Slew(np.eye(3)[0], np.eye(3)[0], False)
directions = st.tuples(*[st.integers(-3, 3)] * 3).filter(any)


@jax.jit
def turned(start, end, most):
    turn, short = DeltaQuaternion.between(start, end).limited(most)
    return turn.of(jnp.eye(3)), short


@given(directions, directions, st.floats(0, 7))
@example((0, 0, 1), (0, 0, -2), 4.0)
@example((1, 2, 3), (-1, -2, -3), 1.0)
@example((0, 0, 1), (1e-12, 0, -1), 4.0)
@example((0, 0, 1), (0, 0, -1), 0.0)
def test_a_turn_goes_the_shortest_way_and_no_farther_than_its_limit(start, end, most):
    def angle(a, b):
        return np.arctan2(np.linalg.norm(np.cross(a, b)), np.dot(a, b))

    dcm, short = map(np.asarray, turned(np.array(start, float), np.array(end, float), most))
    whole = angle(start, end)
    np.testing.assert_allclose(dcm @ dcm.T, np.eye(3), atol=1e-14)
    assert Rotation.from_matrix(dcm).magnitude() == pytest.approx(min(whole, most), abs=1e-12)
    assert angle(start, dcm @ end) == pytest.approx(max(whole - most, 0), abs=1e-12)
    assert short == (whole > most) or whole == pytest.approx(most)


@jax.jit
def _step(state, estimate, true, slew, hidden):
    state, attitude = POINTING.step(state, TICK, estimate, slew, None)
    sight = attitude.dcm_body_rtn @ -true
    seen = (abs(sight[:2]) < FIELD * sight[2]).all() & ~hidden
    return POINTING.observe(state, (Reading(Lidar().predict(true), None, seen),), estimate), seen


def fly(estimates, trues=None, slew=NO_THRUST, hidden_for=0):
    """The boresight in RTN and whether the target was seen, at each step; and the last state."""
    state, rows = POINTING.init(BEHIND), []
    for k, (estimate, true) in enumerate(zip(estimates, trues or estimates, strict=True)):
        state, seen = _step(state, estimate, true, slew, k < hidden_for)
        rows.append((state.dcm_body_rtn[2], seen))
    return *map(np.array, zip(*rows, strict=True)), state


def aside(angle):
    return 100 * np.array([np.sin(angle), -np.cos(angle), 0])


def test_the_body_holds_still_until_the_target_nears_the_edge_and_then_centres_it():
    boresights, seen, _ = fly([aside(angle) for angle in (0.02, 0.055, 0.065, 0.08)])
    expected = [-aside(angle) / 100 for angle in (0, 0, 0.065, 0.065)]
    np.testing.assert_allclose(boresights, expected, atol=1e-12)
    assert seen.all()


def test_a_slew_takes_its_time_and_its_images_do_not_count_as_missed():
    boresights, seen, state = fly([aside(np.radians(45))] * 6)
    np.testing.assert_allclose(np.degrees(np.arccos(boresights[:, 1])), [10, 20, 30, 40, 45, 45])
    assert list(seen) == [False] * 4 + [True] * 2
    assert state.missed == 0


def test_thrust_takes_the_camera_off_the_target():
    _, seen, state = fly([BEHIND] * 3, slew=Slew(np.eye(3)[0], np.eye(3)[2], True))
    assert not seen.any() and state.missed == 0


@given(st.floats(-0.2, 0.2), st.floats(-0.2, 0.2))
def test_a_lost_target_is_found_anywhere_in_the_pattern_and_then_kept(radial, normal):
    steps = 4 * len(search_cells(3))  # the slew to a cell takes up to four
    _, seen, _ = fly([BEHIND] * steps, [100 * np.array([radial, -1, normal])] * steps)
    assert seen.any() and seen[seen.argmax() :].all()


@pytest.mark.parametrize("outage", range(1, 12))
def test_a_search_soon_finds_a_target_that_was_only_hidden(outage):
    *_, state = fly([BEHIND] * 40, hidden_for=outage)
    assert state.misses == 0 and state.missed <= outage + 3


def test_errors_of_attitude_have_their_stated_sizes():
    bias, count = np.array([0.01, -0.02, 0.03]), 10_000
    misalignment = Rotation.from_rotvec(bias).as_matrix().T
    pointing = POINTING.replace(jitter=2e-3, knowledge_sigma=5e-4, misalignment=misalignment)
    state = POINTING.init(BEHIND)

    def attitude(number):
        noise = Noise(jnp.array([1, 2], jnp.uint32), 1.0, number)
        return pointing.step(state, TICK, BEHIND, None, noise)[1]

    true, believed = map(np.array, jax.jit(jax.vmap(attitude))(np.arange(count, dtype=np.uint32)))
    for before, after, mean, sigma in (
        (np.array(state.dcm_body_rtn), believed, 0, 2e-3),
        (believed, true, bias, 5e-4),
    ):
        turns = Rotation.from_matrix(before @ after.transpose(0, 2, 1)).as_rotvec()
        np.testing.assert_allclose(turns.mean(axis=0), mean, atol=4 * sigma / count**0.5)
        np.testing.assert_allclose(turns.std(axis=0), sigma, rtol=4 / (2 * count) ** 0.5)
