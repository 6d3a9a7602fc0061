import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mcdisp.analysis.tuning.coordinates import Box
from mcdisp.analysis.tuning.front import undominated
from mcdisp.scenario.tables.tunables import Tunable
from support import closed_loop

SETTINGS = closed_loop({"sensors.lidar.period": 5}).settings
FREE = (-np.inf, np.inf)


@given(place=st.floats(-700, 700))
def test_values_stay_positive_and_within_their_bounds(place):
    paths = ("control.damping", "navigation.correlation", "chaser.position[1]")
    numbers = [Tunable.find(SETTINGS, path) for path in paths]
    start = float(numbers[2].value)
    box = Box(numbers, [FREE] * 2 + [(start - 1, start + 2)])
    damping, correlation, position = box.values(np.full(3, place))
    assert 0 < damping < np.inf and -1 <= correlation <= 1 and -1 <= position - start <= 2


@given(place=st.floats(-20, 20), bounds=st.sampled_from([FREE, (2.5, 7.5)]))
def test_a_period_is_a_whole_number_of_steps(place, bounds):
    box = Box([Tunable.find(SETTINGS, "sensors.lidar.period")], [bounds])
    (period,) = box.values(np.array([place]))
    assert period % SETTINGS.time.step == 0 and max(bounds[0], 0) < period < bounds[1]


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), unique=True))
def test_a_front_is_every_point_that_no_other_betters(points):
    expected = [p for p in points if not any(q != p and np.less_equal(q, p).all() for q in points)]
    assert [points[k] for k in undominated([*map(np.array, points)])] == sorted(expected)
