"""Pulse-width modulation, a period at a time."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import mcdisp
from mcdisp.kernels.actuators.base import Thrust
from mcdisp.kernels.actuators.ideal import Propulsion
from mcdisp.kernels.actuators.on_off import OnOffThrusters
from mcdisp.kernels.attitude import Attitude, DeltaQuaternion
from mcdisp.kernels.dynamics.linear.hcw import hcw_system
from mcdisp.kernels.timeline import Tick
from support import drift

pytestmark = pytest.mark.usefixtures("x64")

FULL, STEP, STEPS, MIN_PULSE, RATE = 4.4e-3 / 50, 2.0, 5, 0.5, 1.1e-3
PERIOD = STEP * STEPS
ENGINE = Propulsion(50.0, 4.4e-3, 931.6)
THRUSTERS = OnOffThrusters(ENGINE, ENGINE, PERIOD, MIN_PULSE, np.arange(STEPS) == 0, RATE)
TICKS = jax.vmap(lambda k: Tick(k, k * STEP, STEP, 0, -1, False))(np.arange(STEPS))
duties = st.floats(-1, 1) | st.floats(-0.06, 0.06)


@jax.jit
def _period(thrusters, commands, dcm, spent):
    def step(pulses, row):
        command = Thrust(row[1], attitude=Attitude(dcm, dcm))
        return thrusters.step(pulses, row[0], command, spent, None)

    return jax.lax.scan(step, thrusters.init(None), (TICKS, commands))


def period(duty, dcm=None, thrusters=THRUSTERS, spent=0.0):
    """The last state, each step's firing, and the mean acceleration as a share of the thrust."""
    commands = FULL * np.broadcast_to(duty, (STEPS, 3))
    outcome = _period(thrusters, commands, np.eye(3) if dcm is None else dcm, spent)
    pulses, firing = jax.tree.map(np.asarray, outcome)
    return pulses, firing, firing.delivered.acceleration_rtn.mean(axis=0) / FULL


@jax.jit
def slewed(duty):
    slew = THRUSTERS.slew(Thrust(FULL * duty), jnp.eye(3))
    return DeltaQuaternion.between(slew.reachable_body, slew.wanted_body).of(
        jnp.eye(3)
    ), slew.needed


@given(duties, duties, duties)
def test_the_mean_acceleration_is_the_command_within_one_minimum_pulse(x, y, z):
    duty = np.array([x, y, z]) / max(1, np.linalg.norm([x, y, z]))
    dcm, needed = slewed(duty)
    pulses, firing, mean = period(duty, np.asarray(dcm))
    widths = abs(pulses.widths)
    assert np.linalg.norm(mean - duty) < MIN_PULSE / PERIOD
    assert ((widths == 0) | (widths >= MIN_PULSE)).all()
    assert firing.delta_v.sum() == pytest.approx(FULL * widths.sum())  # each thruster pays
    assert pulses.total == np.count_nonzero(widths)
    assert needed or not widths.any()


@pytest.mark.parametrize(
    ("duty", "degrees"),
    [
        ([-0.3, 0.4, 0], 0),
        ([0, 0.5, 0.5], 45),
        ([-0.5, -0.5, 0], 45),
        ([0, -1, 0], 90),
        ([0, 0, 1], 90),
    ],
)
def test_the_slew_is_the_least_that_brings_a_command_within_reach(duty, degrees):
    dcm, _ = slewed(np.array(duty, float))
    assert (np.trace(dcm) - 1) / 2 == pytest.approx(np.cos(np.radians(degrees)), abs=1e-12)


def test_too_much_keeps_its_direction_and_what_is_out_of_reach_is_not_fired():
    np.testing.assert_allclose(period([-4.0, 2, 0])[2], [-1, 0.5, 0])
    np.testing.assert_allclose(period([0.3, -0.5, 0.7])[2], [0.3, 0, 0])


def test_pulses_stop_when_the_command_does():
    _, firing, _ = period(np.outer([1, 1, 0, 0, 0], [1.0, 0, 0]))
    np.testing.assert_allclose(firing.delta_v / (FULL * STEP), [1, 1, 0, 0, 0])


def test_the_driver_allows_for_spent_mass_but_not_for_a_weak_thruster():
    weak = THRUSTERS.replace(true=Propulsion(50.0, 0.9 * 4.4e-3, 931.6))
    pulses, firing, mean = period([0.5, 0, 0], thrusters=weak, spent=931.6 * np.log(1.25))
    assert pulses.widths[0] == pytest.approx(0.5 * PERIOD / 1.25)
    assert mean[0] == pytest.approx(0.45)
    assert firing.believed.acceleration_rtn[:, 0].mean() == pytest.approx(0.5 * FULL)


def test_a_pulse_moves_the_chaser_as_if_its_edges_were_integrated():
    system = np.zeros((9, 9))
    system[:6, :6], system[3:6, 6:] = hcw_system(RATE), np.eye(3)
    _, firing, _ = period([0.0, 0.4, 0])  # on from 3 s to 7 s: the second half of the second step
    exact = expm(system * 1.0)[:6, 7] * FULL
    held = expm(system * STEP)[:6, 6:] @ firing.delivered.acceleration_rtn[1]
    left = abs(held + firing.timing_rtn[1] - exact)
    assert left.max() < 2 * RATE * STEP * abs(held - exact).max()  # of the next order in n dt
    assert left[3] < 2 * RATE * STEP * abs(held - exact)[3]


def test_a_pulse_of_rounding_is_not_counted():
    assert period([0.5, 1e-15, 0], thrusters=THRUSTERS.replace(min_pulse=0.0))[0].total == 1


def test_a_fault_that_never_happens_leaves_the_bound_on_a_pulsed_path():
    changes = {
        "runs": 1,
        "chaser.mass": 400,
        "actuator": {"kind": "on-off", "thrust": 4, "specific_impulse": 220},
        "pointing": {},
        "control": {"kind": "pd", "natural_frequency": 0.01, "damping": 0.7},
        "phases": [{"name": "hold", "kind": "hold", "to": [0, -40, 0], "duration": 1000}],
        "safety": {"keep_out_radius": 5},
    }
    never = {"faults": [{"name": "idle", "part": "actuator", "kind": "off", "probability": 0}]}
    plain, idle = (mcdisp.run(drift(changes | each)) for each in ({}, never))
    np.testing.assert_allclose(idle["path_error"], plain["path_error"], 1e-9)
