"""Walker's Table 4: what an error of the estimate grows into in one orbit. His text says three."""

import numpy as np
import pytest

import mcdisp
from orbital import MU
from support import drift

PERIOD = 5677.0
# The error (x, y, x', y'); the mean |x| and |y|; the final errors of position and of velocity.
SINGLE = [
    (10, 0, 0, 0, 39.99, 188.50, 377.12, 0),
    (-10, 0, 0, 0, 39.99, 188.50, 377.12, 0),
    (0, 10, 0, 0, 0.00, 10.00, 10.00, 0),
    (0, 0, 0.001, 0, 0.57, 1.81, 0.00, 0.001),
    (0, 0, -0.001, 0, 0.57, 1.81, 0.00, 0.001),
    (0, 0, 0, 0.001, 1.81, 8.63, 17.03, 0.001),
    (0, 0, 0, -0.001, 1.81, 8.63, 17.03, 0.001),
]
RANDOM = [
    (4.59, 8.97, -0.0013, -0.0022, 14.37, 59.21, 126.61, 0.0025),
    (-3.98, -1.63, -0.0009, 0.0007, 14.75, 69.77, 137.48, 0.0011),
    (-7.34, 1.62, 0.001, -0.0002, 29.64, 139.60, 281.20, 0.001),
    (2.78, 0.64, 0, 0.0003, 11.60, 54.06, 108.73, 0.0003),
    (1.38, -0.63, 0.0002, -0.0002, 5.21, 25.58, 49.75, 0.0003),
    (-1.02, -30.73, 0.0003, -0.0001, 4.34, 16.07, 10.24, 0.0003),
    (-0.20, 4.06, -0.0007, -0.0004, 1.45, 12.16, 17.71, 0.0008),
]


# The random inputs are printed to 0.05 mm/s and 5 mm, which one orbit grows to 0.85 m and 0.19 m.
@pytest.mark.parametrize(
    ("row", "tolerance"), [(row, 0.02) for row in SINGLE] + [(row, 1.2) for row in RANDOM]
)
def test_table_4(row, tolerance):
    x, y, vx, vy, *lengths, speed = row
    changes = {
        "time": {"step": PERIOD / 500, "record_every": PERIOD / 500, "duration": PERIOD},
        "target.orbit.a": (MU * (PERIOD / (2 * np.pi)) ** 2) ** (1 / 3),
        "chaser": {"position": [x, y, 0], "velocity": [vx, vy, 0]},
    }
    result = mcdisp.run(drift(changes), runs=1)
    means = abs(result.position[0]).integrate("time").values[:2] / PERIOD
    found = [*means, np.linalg.norm(result.final_position)]
    np.testing.assert_allclose(found, lengths, rtol=0, atol=tolerance)
    assert np.linalg.norm(result.final_velocity) == pytest.approx(speed, abs=1e-4)
