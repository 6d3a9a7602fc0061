"""A tuning that moves what a judged metric is measured from is never an improvement."""

from typing import Annotated, Any

import jax.numpy as jnp
import pytest

import mcdisp
from mcdisp import extend
from mcdisp.analysis.tuning.truth import side_effect
from mcdisp.errors import ResultWarning
from mcdisp.kernels.guidance.hold import Hold
from mcdisp.results import notices
from support import drift

LAW = {"kind": "pd", "natural_frequency": 0.02, "damping": 0.9}
LINE = {"name": "line", "kind": "glideslope", "to": [0, -20, 0], "duration": 300, "control": LAW}
MISSION = {
    "time": {"step": 5},
    "chaser.mass": 100,
    "chaser.process_noise": 1e-4,
    "control": LAW,
    "phases": [
        {"name": "close", "kind": "hold", "to": [0, -80, 0], "duration": 300},
        {"name": "hop", "kind": "transfer", "to": [0, -50, 0], "duration": 600},
        LINE | {"start_speed": 0.2},
    ],
}
SLEW = {
    "time": {"step": 1, "duration": 60},
    "chaser.inertia": [10, 12, 14],
    "attitude_control": {"kind": "quaternion", "natural_frequency": 0.1, "damping": 0.9},
    "attitude_control.goal": {"kind": "hold", "frame": "rtn", "rotation": [0, 0, "60 deg"]},
}


def tuning(changes, path, metric):
    table = {"parameters": [path], "minimize": {metric: 1}, "runs": 16, "iterations": 3}
    return drift(changes | {"tune": table})


def voids(changes, path, metric):
    effect = side_effect(tuning(changes, path, metric), path)
    return effect and effect.voids


@pytest.mark.parametrize(
    ("path", "tracking", "miss"),
    [
        ("phases.close.to", True, False),
        ("phases.hop.to", True, False),  # the line starts there
        ("phases.line.to", True, True),
        ("phases.line.start_speed", True, None),
        ("phases.line.control.damping", None, None),
        ("control.damping", None, None),
        ("chaser.mass", False, False),
    ],
)
def test_a_key_of_a_phase_is_a_goal_of_the_metrics_that_count_from_it(path, tracking, miss):
    assert voids(MISSION, path, "tracking_error_rms") is tracking
    assert voids(MISSION, path, "miss_distance") is miss


@pytest.mark.parametrize(("signal", "expected"), [("tracking_error", True), ("range", False)])
@pytest.mark.parametrize("metric", ["timed_out_close", "end_time_hop", "end_time", "aborted"])
def test_a_goal_that_a_condition_waits_for_is_that_of_its_times_and_flags(metric, signal, expected):
    gated = MISSION | {
        "phases.close.until": [{"signal": signal, "max": 90}],
        "phases.close.on_timeout": "late",
        "aborts": [{"name": "late", "phases": [{"name": "off", "kind": "coast", "duration": 5}]}],
        "requirements": [{"metric": metric, "max": 0}],
    }
    assert voids(gated, "phases.close.to", "delta_v") is expected


@pytest.mark.parametrize(
    ("path", "metric", "expected"),
    [
        ("attitude_control.goal.rotation", "max_attitude_error", True),
        ("attitude_control.goal.rotation", "delta_v", False),
        ("attitude_control.damping", "max_attitude_error", None),
    ],
)
def test_an_attitude_goal_is_one(path, metric, expected):
    assert voids(SLEW, path, metric) is expected


@pytest.mark.parametrize("states_its_goal", [True, False])
def test_a_plug_in_s_goal_is_found_under_any_name(own_kinds, states_its_goal):
    class Trail(extend.TrackedPhaseSpec):
        kind = "trail"
        gap: Annotated[Any, extend.Quantity("m")]

        def build(self, build, leg):
            return Hold(jnp.zeros(6).at[1].set(-self.gap), leg.end)

        if states_its_goal:

            def goal_rtn(self):
                return jnp.zeros(6).at[1].set(-self.gap)

    phases = [{"name": "wait", "kind": "trail", "gap": 50, "duration": 100}]
    assert voids(MISSION | {"phases": phases}, "phases.wait.gap", "miss_distance")


@pytest.mark.validate
@pytest.mark.parametrize(
    ("changes", "path", "metric"),
    [
        (SLEW, "attitude_control.goal.rotation", "attitude_error_rms"),
        (MISSION | {"phases": MISSION["phases"][:2]}, "phases.close.to", "tracking_error_rms"),
    ],
)
def test_a_gain_by_moving_the_goal_is_no_improvement(changes, path, metric):
    history = mcdisp.tune(tuning(changes, path, metric)).history
    start, tuned = history["judged_mean"].sel(figure="objective").values
    assert tuned < start / 2 and not history.improved
    assert history.objection == f"{path} moves the goal that {metric} is measured from"


@pytest.mark.validate
def test_a_sweep_warns_of_a_moved_goal_and_says_which_points_are_in_doubt():
    hop = {"name": "hop", "kind": "transfer", "to": [0, -90, 0], "duration": 600}
    engine = {"chaser.mass": 100, "actuator": {"kind": "ideal", "max_thrust": 0.5}}
    scenario = tuning(engine | {"time": {"step": 5}, "phases": [hop]}, "chaser.mass", "miss_speed")
    with pytest.warns(ResultWarning, match="moves the goal that miss_speed is measured from"):
        swept = mcdisp.sweep(scenario, {"phases.hop.to[1]": [-99, 900]}, runs=4)
    doubts = notices.doubts(swept)
    assert doubts and all(line.startswith("at phases.hop.to[1]=900") for line in doubts)
