import jax
import numpy as np
import pytest
from scipy.optimize import linprog

import mcdisp
from mcdisp.kernels.actuators.allocation import Allocator


@jax.jit
def duties_of(wrenches, wanted, usable, indices):
    """In steps with these numbers, one after another. Step 0 starts from nothing."""
    allocator, steps = Allocator.of(wrenches), (indices, wanted, usable)
    return jax.lax.scan(lambda basis, row: allocator.step(basis, *row), allocator.init(), steps)[1]


def layout(seed):
    """Sixteen thrusters at random, or the symmetric ones of a campaign, which have many ties."""
    random = np.random.default_rng(seed)
    places, forces = random.normal(size=(2, 16, 3))
    if not seed:
        thrusters = mcdisp.load("docking-six-dof").settings.actuator.thrusters.values()
        places, forces = np.array([(t.position, t.direction) for t in thrusters]).swapaxes(0, 1)
    return np.hstack([forces, np.cross(places, forces)])


@pytest.mark.parametrize("seed", range(4))
def test_duties_are_those_of_least_propellant(x64, seed):
    wrenches, random = layout(seed), np.random.default_rng(seed)
    usable = (random.random((30, 16)) > 0.1).astype(float)
    wanted = (usable * random.random((30, 16)) * random.random((30, 1))) @ wrenches
    wanted[:12] = 0.01 * np.vstack([np.eye(6), -np.eye(6)])
    costs, solved = np.linalg.norm(wrenches[:, :3], axis=1), 0
    found = duties_of(wrenches, wanted, usable, np.arange(30))
    for duties, wrench, own in zip(found, wanted, usable, strict=True):
        assert (duties >= 0).all() and (duties <= own).all()
        best = linprog(costs, A_eq=wrenches.T, b_eq=wrench, bounds=[(0, most) for most in own])
        if best.success:
            solved += 1
            np.testing.assert_allclose(duties @ wrenches, wrench, atol=1e-10)
            assert duties @ costs == pytest.approx(best.fun, rel=2e-6)  # twice the tie-break
    assert solved >= 18


@pytest.mark.parametrize("seed", range(4))
def test_the_last_basis_changes_no_duty(x64, seed):
    """Through rest, ties, saturation, and thrusters that fail and return while they fire."""
    wrenches, random, steps = layout(seed), np.random.default_rng(seed), 3000
    wanted = random.normal(size=(steps, 6)) * 10 ** random.uniform(-3, 1.5, (steps, 1))
    wanted *= random.random((steps, 6)) < random.random((steps, 1))
    usable = (random.random((steps, 16)) > 0.5 * random.random((steps, 1)) ** 4).astype(float)
    wanted[1::4] = wanted[::4]
    warm, cold = (duties_of(wrenches, wanted, usable, k * np.arange(steps)) for k in (1, 0))
    assert 0.05 < (cold.max(axis=1) == 1).mean() < 0.5
    np.testing.assert_allclose(warm, cold, atol=1e-9)


def test_in_saturation_torque_comes_before_force(x64):
    wrenches, wanted = layout(0), np.tile([1e3, 0, 0, 1.0, -2.0, 0.5], (30, 1))
    given = np.array(duties_of(wrenches, wanted, np.ones((30, 16)), np.arange(30)))[0] @ wrenches
    np.testing.assert_allclose(given[3:], wanted[0, 3:], atol=1e-9)
    assert 20 < given[0] <= 8 * 3  # eight thrusters push forwards with 3 N each


def test_at_rest_the_derivative_still_gives_the_wrench(x64):
    """From nothing, and after a step of thrust, which itself has no effect."""
    wrenches = layout(0)

    def given(wanted):
        return duties_of(wrenches, wanted, np.ones((3, 16)), np.arange(3)) @ wrenches

    slope = jax.jit(jax.jacrev(given))(np.outer([0, 1, 0], [1.0, 2, -1, 0.5, 0, 1]))
    np.testing.assert_allclose(slope.reshape(18, 18), np.eye(18), atol=1e-12)
