"""The table of gains, against SciPy's Riccati solver at the very distance."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_continuous_are

from mcdisp.kernels.control.scheduled_lqr import ScheduledLqr
from mcdisp.kernels.dynamics.linear.hcw import hcw_system
from mcdisp.kernels.guidance.base import Reference

pytestmark = pytest.mark.usefixtures("x64")

RATE, SPEED, FULL, BETA = 1.1e-3, 0.5, 8.8e-5, 100.0
gain = jax.jit(ScheduledLqr.gain)


@functools.cache
def law():
    return jax.jit(ScheduledLqr.about_hcw)(RATE, SPEED, FULL, BETA)


@given(st.floats(-3, 6))
def test_the_interpolated_gain_is_the_optimal_one(decades):
    distance = 10**decades
    # In units of 1 / n, in which the equation is well scaled.
    q = np.diag(np.repeat([1 / distance, distance * (RATE / SPEED) ** 2], 3))
    r = BETA * (RATE**2 / FULL) ** 2
    exact = solve_continuous_are(hcw_system(1.0), np.eye(6, 3, -3), q / r, np.eye(3))[3:]
    found = gain(law(), distance**2) / np.repeat([RATE**2, RATE], 3)
    for part in (np.s_[:, :3], np.s_[:, 3:]):
        np.testing.assert_allclose(found[part], exact[part], atol=3e-3 * abs(exact[part]).max())


def test_the_command_has_its_true_slope_and_a_finite_one_on_the_goal():
    command = jax.jit(lambda state: law().step((), None, state, Reference(np.zeros(6)))[1])
    slope, state = jax.jit(jax.jacrev(command)), np.array([1, -20, 2, 0.01, 0, 0])
    differences = [(command(state + d) - command(state - d)) / 2e-6 for d in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(slope(state), np.transpose(differences), rtol=1e-5, atol=1e-12)
    np.testing.assert_allclose(slope(np.zeros(6)), -gain(law(), 0.0))
