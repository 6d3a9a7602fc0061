import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mcdisp
from mcdisp.errors import ScenarioError
from mcdisp.kernels.control.guard import RangeGuard
from support import drift

GUARD = RangeGuard(10.0, 0.01)
override = jax.jit(RangeGuard.override)


@given(st.floats(0, 0.3), st.floats(-0.3, 0.3), st.floats(0, 0.02), st.floats(0.5, 10))
def test_a_free_mass_that_can_stop_in_time_stays_outside(closing, sideways, push, dt):
    position, velocity = np.array([-25.0, 0, 0]), np.array([closing, sideways, 0])
    for _ in range(150):
        inward = -position / np.linalg.norm(position)
        with jax.enable_x64(True):
            thrust = np.asarray(override(GUARD, np.r_[position, velocity], push * inward, dt))
        position, velocity = position + dt * (velocity + dt * thrust / 2), velocity + dt * thrust
        assert np.linalg.norm(position) >= 10 - 1e-9


@pytest.mark.parametrize(
    ("state", "fires"),
    [
        ([-20, 0, 0, 0.31, 0, 0], False),  # half the thrust stops 0.316 m/s in 10 m
        ([-20, 0, 0, 0.32, 0, 0], True),
        ([-5, 0, 0, 0.001, 0, 0], True),
        ([-5, 0, 0, -0.001, 0, 0], False),
        ([0, 0, 0, 0, 0, 0], False),
    ],
)
def test_it_is_fully_on_or_off(x64, state, fires):
    command = np.array([0, 1e-4, 0])
    thrust = override(GUARD, np.array(state, float), command, 0.0)
    np.testing.assert_allclose(thrust, [-0.01, 0, 0] if fires else command)


def ramming(**guard):
    """A law that aims at the target itself, then a coast."""
    phases = [
        {"name": "in", "kind": "hold", "to": [0, 0, 0], "duration": 600},
        {"name": "loose", "kind": "coast", "duration": 400},
    ]
    control = {"kind": "pd", "natural_frequency": 0.01, "damping": 0.7}
    guard = {"min_range": 30, "acceleration": 0.02} | guard
    return drift({"time.step": 2, "control": control, "phases": phases, "guard": guard})


def test_it_overrides_a_law_in_the_loop():
    assert 30 <= mcdisp.run(ramming(), runs=1).min_range[0] < 30.5


@pytest.mark.validate
def test_it_sleeps_in_other_phases():
    assert mcdisp.run(ramming(phases=["loose"]), runs=1).min_range[0] < 15


def test_a_guard_that_makes_no_sense_is_refused():
    with pytest.raises(ScenarioError, match=r"guard.phases: no phase is named 'lose'; .* 'loose'"):
        ramming(phases=["lose"])
    with pytest.raises(ScenarioError, match=r"guard.acceleration: the engine gives at most 0.01 "):
        ramming().set({"chaser.mass": 100, "actuator": {"kind": "ideal", "max_thrust": 1}})


def test_warns_that_it_rests_during_burns_that_take_time():
    changes = {
        "guard": {"min_range": 80, "acceleration": 0.05},
        "phases": [{"name": "kick", "kind": "burn", "delta_v": [0, 1, 0], "duration": 300}],
    }
    assert not drift(changes).warnings
    timed = drift(changes | {"chaser.mass": 100, "actuator": {"kind": "ideal", "burn_thrust": 1}})
    assert "guard: it rests during each burn" in str(timed.warnings[0])
