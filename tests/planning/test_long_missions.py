"""What keeps planning from repeating its work, against the plain way of doing it."""

import functools

import jax
import numpy as np
import pytest

from mcdisp.compile.stored import Recent
from mcdisp.extend import Force
from mcdisp.planning import plan_cache
from mcdisp.planning.convex import lower_bound
from mcdisp.planning.dynamics import NO_BURNS, Dynamics, _to_end
from mcdisp.planning.target_track import frame_at
from support import drift

pytestmark = pytest.mark.usefixtures("x64")


def orbit_of(span, changes=None):
    scenario = drift({"environment": {"j2": True}, **(changes or {})})
    return scenario.settings.reference_orbit(span)


def test_the_track_is_the_ephemeris_in_any_order():
    orbit, known, times = orbit_of(3000.0), {}, np.array([1234.5, 3000, 0, 10, 1236])
    wanted = jax.jit(lambda orbit: jax.vmap(orbit.ephemeris().at)(times))(orbit)
    found = [frame_at(orbit, time, known).target_eci for time in times]
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-6)  # 600 roundings of 1e-9 m
    np.testing.assert_array_equal(found[-1], frame_at(orbit, times[-1]).target_eci)


def test_a_late_phase_starts_where_the_target_is(monkeypatch):
    def end():
        dynamics = Dynamics(orbit_of(4000.0), None, 3000.0, 4000.0)
        return dynamics.fly(np.array([0, 500.0, 500, 0, 0, 0]), NO_BURNS).end_rtn

    early = end()
    monkeypatch.setattr("mcdisp.planning.dynamics._MOST_IDLE_STEPS", 0)
    np.testing.assert_allclose(end(), early, rtol=0, atol=1e-6)


@pytest.mark.parametrize("count", [1, 63, 64, 200])
def test_transitions_to_the_end_are_the_products_of_the_steps(count):
    steps = np.eye(6) + 0.01 * np.random.default_rng(0).standard_normal((count, 6, 6))
    wanted = [functools.reduce(np.matmul, steps[k:][::-1], np.eye(6)) for k in range(count + 1)]
    np.testing.assert_allclose(_to_end(steps), wanted, rtol=0, atol=1e-13)


def test_the_bound_on_a_long_grid_is_close_below_the_least_cost():
    """A burn along any primer, where that is longest, is the cheapest way to its effect."""
    angle = np.linspace(0, 60, 4000)
    s, c, zero = np.sin(angle), np.cos(angle), 0 * angle
    # Gauss's equations for a circular orbit, in relative elements.
    rows = [[zero, 2 + zero, zero], [zero - 2, -3 * (60 - angle), zero], [s, 2 * c, zero]]
    rows += [[-c, 2 * s, zero], [zero, zero, c], [zero, zero, s]]
    influences = np.transpose(rows, (2, 0, 1))
    for dual in np.random.default_rng(0).standard_normal((3, 6)) * [1, 0.01, 1, 1, 1, 1]:
        primers = dual @ influences
        k = np.linalg.norm(primers, axis=1).argmax()
        bound = lower_bound(influences, influences[k] @ primers[k])
        assert 1 - 1e-5 < bound / np.linalg.norm(primers[k]) < 1 + 1e-12


class Push(Force):
    def acceleration(self, time, position_eci, velocity_eci):
        return 0 * position_eci


def test_a_plan_is_kept_until_anything_that_decides_it_changes(monkeypatch):
    files, calls = {}, []
    monkeypatch.setattr(plan_cache.cache, "read", files.get)
    monkeypatch.setattr(plan_cache.cache, "write", files.__setitem__)
    monkeypatch.setattr(plan_cache.installation, "fingerprint", lambda: "this")
    planner = plan_cache.remembered(lambda *problem: calls.append(problem) or len(calls))

    def in_a_new_process(orbit, model=None, start=0.0, end=100.0, goal=(1.0, 2.0)):
        monkeypatch.setattr(plan_cache, "_recent", Recent(1))
        return planner(Dynamics(orbit, model, start, end), goal)

    orbit = orbit_of(100.0)
    pushed = orbit.replace(chaser_forces=orbit.chaser_forces.replace(others=(Push(),)))
    assert [in_a_new_process(orbit), in_a_new_process(orbit_of(100.0))] == [1, 1]
    others = [
        in_a_new_process(orbit_of(100.0, {"target.orbit.e": 1e-12})),
        in_a_new_process(orbit_of(100.0, {"environment": {"j2": False}})),
        in_a_new_process(orbit, "hcw"),
        in_a_new_process(orbit, start=1.0),
        in_a_new_process(orbit, end=99.0),
        in_a_new_process(orbit, goal=(1.0, 2.0 + 1e-15)),
        in_a_new_process(pushed),
        in_a_new_process(pushed),
    ]
    monkeypatch.setattr(plan_cache.installation, "fingerprint", lambda: "another")
    assert [*others, in_a_new_process(orbit)] == list(range(2, 11))
