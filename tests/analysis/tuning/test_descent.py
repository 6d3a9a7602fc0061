import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, rosen, rosen_der

from mcdisp.analysis.tuning.descent import Box, Point, coordinate_search, descend
from mcdisp.scenario.tables.tuning import Tunable
from support import closed_loop


def walk(value, gradient, start, low, high, most=200):
    ends = (np.broadcast_to(end, len(start)).astype(float) for end in (low, high))
    return list(itertools.islice(descend(value, gradient, np.array(start), *ends), most))


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_it_follows_a_curved_valley_whatever_the_scale_of_the_cost(scale):
    points = walk(
        lambda x: scale * rosen(x), lambda x: scale * rosen_der(x), [-1.2, 1.0], -9, 9, 60
    )
    np.testing.assert_allclose(points[-1].place, 1, atol=1e-4)
    assert (np.diff([point.value for point in points]) < 0).all()


@given(seed=st.integers(0, 1000))
def test_it_finds_the_least_squares_point_of_a_box(seed):
    random = np.random.default_rng(seed)
    a, b = random.normal(size=(8, 4)), 3 * random.normal(size=8)
    points = walk(
        lambda x: np.sum((a @ x - b) ** 2), lambda x: 2 * (a @ x - b) @ a, [0.0] * 4, -1, 1
    )
    assert all(abs(point.place).max() <= 1 for point in points)
    np.testing.assert_allclose(points[-1].place, lsq_linear(a, b, (-1, 1), "bvls").x, atol=1e-3)


def test_it_stays_out_of_places_without_a_value():
    points = walk(lambda x: -x[0] if x[0] < 0.3 else np.inf, lambda x: -np.ones(1), [0.0], -9, 9)
    assert 0.299 < points[-1].place[0] < 0.3


def test_a_leap_crosses_the_plateau_of_a_variance_that_is_far_too_small():
    def surprise(x):  # of readings of variance 2, to a filter that assumes 1 + exp(2 x)
        return float(np.sum(np.log1p(np.exp(2 * x)) + 2 / (1 + np.exp(2 * x))))

    start, ends = np.array([-9.0, 0.0]), (np.full(2, -20), np.full(2, 20))
    found = coordinate_search(surprise, Point(start, surprise(start)), np.ones(2), *ends, 1e-3)
    np.testing.assert_allclose(found.place, 0, atol=0.1)
    assert coordinate_search(surprise, found, np.ones(2), *ends, 1e-3) is found


@given(place=st.floats(-700, 700))
def test_values_stay_positive_and_within_their_bounds(place):
    paths = ("control.damping", "navigation.correlation", "chaser.position[1]")
    numbers = [Tunable.find(SETTINGS, path) for path in paths]
    start = float(numbers[2].value)
    box = Box(numbers, [(-np.inf, np.inf)] * 2 + [(start - 1, start + 2)])
    damping, correlation, position = box.values(np.full(3, place))
    assert 0 < damping < np.inf and -1 <= correlation <= 1 and -1 <= position - start <= 2


SETTINGS = closed_loop().settings
