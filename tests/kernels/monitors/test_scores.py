"""Errors are measured from the true goal, a score needs samples, and a peak is not a mean."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mcdisp
from mcdisp.kernels.actuators.base import Firing, Thrust
from mcdisp.kernels.actuators.tank import Tank
from mcdisp.kernels.actuators.timing import Jets
from mcdisp.kernels.monitors.base import StepView
from mcdisp.kernels.monitors.estimate import PhaseEndError, PhaseNavigationError
from mcdisp.kernels.monitors.performance import (
    InnovationLikelihood,
    LargestTrackingError,
    NavigationError,
    Tracking,
)
from mcdisp.kernels.timeline import Tick
from support import drift

N = np.sqrt(3.986004418e14 / 7000e3**3)
PD = {"kind": "pd", "natural_frequency": 0.1, "damping": 0.9, "feed_forward": "hcw"}
IDLE = Firing(Thrust(np.zeros(3)), Thrust(np.zeros(3)), 0.0)


def mission(phases, changes):
    return drift({"time.duration": None, "runs": 8, "phases": phases} | changes)


def scores(monitor, error, dt=1.0, firing=IDLE, phase=0, acts=True):
    """After one step, in which every error is this along each axis."""
    state, tick = jnp.zeros(6), Tick(0, 0.0, dt, phase, -1, False)
    view = StepView(state, state, state + error, error * jnp.ones(3), firing, (), (), acts)
    return monitor.metrics(monitor.step(monitor.init(state), tick, view))


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("monitor", "name", "idle"),
    [
        (Tracking(), "tracking_error_rms", {"acts": False}),
        (LargestTrackingError(((0, "a"),)), "max_tracking_error", {"acts": False}),
        (LargestTrackingError(((0, "a"), (1, "b"))), "max_tracking_error_a", {"phase": 1}),
        (NavigationError(), "nav_position_rms", {"dt": 0.0}),
        (PhaseNavigationError(0, "a"), "nav_position_mean_a", {"phase": 1}),
        (PhaseNavigationError(0, "a"), "nav_position_max_a", {"phase": 1}),
        (PhaseEndError(0, "a"), "nav_error_a", {"phase": 1}),
    ],
)
def test_a_score_without_samples_has_no_value_and_spoils_no_gradient(monitor, name, idle):
    score = jax.value_and_grad(lambda error, more: scores(monitor, error, **more)[name])
    np.testing.assert_allclose(score(2.0, {}), [2 * np.sqrt(3), np.sqrt(3)])
    np.testing.assert_array_equal(score(2.0, idle), [np.nan, 0.0])


@pytest.mark.usefixtures("x64")
def test_a_likelihood_without_readings_has_no_value():
    assert np.isnan(scores(InnovationLikelihood(), 1.0)["innovation_nll"])


def jets(*parts):
    """A firing of 10 s, from the start, the end and the acceleration of each jet."""
    begin, end, pushes = (np.array(column, float) for column in zip(*parts, strict=True))
    output = np.column_stack([pushes, np.linalg.norm(pushes, axis=1)])
    *given, cost = (end - begin) @ output
    mean = Thrust(np.array(given) / 10)
    return Firing(mean, mean, cost, jets=Jets(begin, end, output))


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("parts", "peak"),
    [
        ([(4, 6, [3, 0, 0]), (4.5, 5.5, [0, 4, 0])], 5),
        ([(0, 1, [3, 0, 0]), (1, 2, [0, 4, 0])], 4),
        ([(0, 2, [3, 0, 0]), (0, 1, [-3, 0, 0])], 3),
        ([(4, 6, [3, 0, 0]), (4 - 1e-12, 6 + 1e-12, [-3, 0, 0]), (5, 5, [0, 9, 0])], 0),
    ],
)
def test_the_peak_is_that_of_the_jets_which_are_on_together(parts, peak):
    firing = jets(*parts).with_peak(10.0)
    assert scores(Tracking(), 0.0, 10.0, firing)["max_acceleration"] == pytest.approx(
        peak, abs=1e-9
    )


@pytest.mark.usefixtures("x64")
def test_the_peak_of_a_pulse_without_jets_and_under_faults():
    def peak(firing):
        return scores(Tracking(pulsed=True), 0.0, 10.0, firing.with_peak(10.0))["max_acceleration"]

    mean = jets((0, 2, [3, 0, 0]))._replace(jets=None)
    assert np.isnan(peak(mean))
    assert peak(mean._replace(burning=True, left=2.0)) == pytest.approx(3)
    early = mean._replace(timing_rtn=np.array([6 * (5 - 1), 0, 0, 0, 0, 0.0])).with_peak(10.0)
    assert peak(early) == pytest.approx(3)
    assert peak(early.scaled(0.5)) == pytest.approx(1.5)
    assert peak(Tank(1.0, True).feed(early, 0.0)) == pytest.approx(3)
    assert peak(Tank(1.0, True).feed(early, 1.0)) == 0


@pytest.mark.validate
def test_the_peak_of_on_off_thrusters_is_their_thrust():
    scenario = mission(
        [{"name": "keep", "kind": "hold", "to": [0, -99, 0], "duration": 200}],
        {
            "pointing": {},
            "control": PD | {"natural_frequency": 0.02},
            "chaser.mass": 100,
            "actuator": {"kind": "on-off", "thrust": 20, "specific_impulse": 1e6},
        },
    )
    peak = float(mcdisp.run(scenario, runs=1).max_acceleration[0])
    assert peak in (pytest.approx(0.2), pytest.approx(0.2 * np.sqrt(2)))  # one jet, or two


@pytest.mark.validate
def test_errors_are_from_the_true_port_and_attitude_needs_a_goal():
    """The software knows neither that the port is displaced, nor that its axis is turned."""
    hold = {"kind": "hold", "frame": "port", "to": [8, 0, 0], "duration": 100}
    law = {"kind": "quaternion", "natural_frequency": 0.2, "damping": 0.9, "goal": {"kind": "port"}}
    scenario = mission(
        [hold | {"name": "one"}, hold | {"name": "two"}],
        {
            "time": {"step": 1, "record_every": 1},
            "chaser": {"position": [0, -10, 0], "inertia": [10, 12, 14]},
            "chaser.port": {"position": [0, 0, 0], "axis": [0, 1, 0]},
            "control": PD,
            "attitude_control": law,
            "safety.port": {"position": [0, -2, 0], "axis": [0, -1, 0]},
            "dispersions.safety.port.position": {"kind": "normal", "sigma": 0.5},
            "dispersions.safety.port.axis": {"kind": "normal", "sigma": [0.1, 0, 0]},
        },
    )
    result = mcdisp.run(scenario)
    axes = result.draw_safety_port_axis.values
    axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    goals = result.draw_safety_port_position.values + 8 * axes
    errors = np.linalg.norm(result.position.values - goals[:, None], axis=2)
    assert errors.min() > 0.1 and abs(result.position - [0, -10, 0]).max() < 1e-6
    np.testing.assert_allclose(result.tracking_error_rms, np.sqrt((errors[:, :-1] ** 2).mean(1)))
    np.testing.assert_allclose(result.max_tracking_error, errors.max(axis=1))
    np.testing.assert_allclose(result.max_tracking_error_two, errors[:, 100:].max(axis=1))
    # The chaser holds its attitude in RTN to within 1e-3 rad, after starting at rest in it.
    turns = Rotation.from_quat(result.final_attitude_rtn.values, scalar_first=True).magnitude()
    assert turns.max() < 1e-3
    np.testing.assert_allclose(result.attitude_error_rms, np.arccos(-axes[:, 1]), atol=2e-3)

    free = mcdisp.run(scenario.set({"attitude_control.goal": {"kind": "free"}}), runs=1)
    assert free.max_attitude_error.isnull().all() and free.attitude_error_rms.isnull().all()


def formation_rtn(result, time):
    """Where a dey and a diy of 300 m are at each run's true latitude, to first order."""
    latitude = result.draw_target_orbit_true_anomaly.values[:, None] + N * np.asarray(time)
    sine, cosine = np.sin(latitude), np.cos(latitude)
    return 300 * np.stack([-sine, -2 * cosine, -cosine], axis=-1)


FORMATION = {"name": "form", "to_roe": [0, 0, 0, 300, 0, 300]}
ANYWHERE = {
    "dispersions.target.orbit.true_anomaly": {"kind": "uniform", "low": "0 rad", "high": "6 rad"}
}
SECOND_ORDER = 4 * 600**2 / 7000e3  # m


@pytest.mark.validate
def test_a_miss_is_from_the_elements_at_the_true_latitude():
    phase = FORMATION | {"kind": "reconfigure", "duration": "2 orbits"}
    result = mcdisp.run(mission([phase], ANYWHERE | {"environment.truth": "cowell"}))
    goals = formation_rtn(result, result.end_time.values[:, None])[:, 0]
    misses = np.linalg.norm(result.final_position - goals, axis=1)
    assert misses.max() > 500
    np.testing.assert_allclose(result.miss_distance, misses, atol=SECOND_ORDER)
    np.testing.assert_array_equal(result.miss_distance_form, result.miss_distance)


@pytest.mark.validate
def test_a_formation_is_scored_at_the_true_latitude_and_at_the_date_of_leaving_it():
    until = [{"signal": "phase_time", "min": 400}]
    phase = FORMATION | {"kind": "hold-roe", "duration": 2000, "until": until}
    changes = {
        "time": {"step": 5, "record_every": 5},
        "environment.truth": "cowell",
        "chaser.position": [0, -600, -300],
        "control": PD | {"natural_frequency": 0.05},
    }
    result = mcdisp.run(mission([phase], ANYWHERE | changes))
    errors = np.linalg.norm(result.position - formation_rtn(result, result.time), axis=2)
    assert result.time[-1] == 400 and errors.max() > 500
    np.testing.assert_allclose(result.max_tracking_error, errors.max(axis=1), atol=SECOND_ORDER)
    np.testing.assert_allclose(result.miss_distance, errors[:, -1], atol=SECOND_ORDER)


@pytest.mark.validate
def test_an_ellipse_is_gone_round_at_the_true_mean_motion():
    phase = {"name": "round", "kind": "circumnavigate", "semi_major_axis": 100, "duration": 3000}
    changes = {
        "control": PD | {"natural_frequency": 0.02},
        "dispersions.target.orbit.a": {"kind": "normal", "sigma": 50e3},
    }
    result = mcdisp.run(mission([phase], changes))
    angle = 3000 * np.sqrt(3.986004418e14 / result.draw_target_orbit_a.values**3) - np.pi / 2
    goals = 100 * np.column_stack([-np.cos(angle) / 2, np.sin(angle), 0 * angle])
    misses = np.linalg.norm(result.final_position - goals, axis=1)
    assert misses.max() > 1
    # The reference is carried through the last step to second order.
    np.testing.assert_allclose(result.miss_distance, misses, atol=100 * (10 * N) ** 3)
