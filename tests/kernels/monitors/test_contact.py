"""Which crossing of the port's plane is the contact, and what is evidence for the corridor."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mcdisp
from mcdisp.kernels.monitors.docking import Corridor, Docking, Port
from mcdisp.kernels.monitors.path import Path
from mcdisp.kernels.timeline import Tick
from support import drift

PD = {"kind": "pd", "natural_frequency": 0.1, "damping": 0.9, "feed_forward": "hcw"}
FRONT = np.array([0.0, -1.0, 0.0])
HALF_ANGLE, MOUTH = 0.3, 0.5
LEGS = 8


@jax.jit
def _watched(port, extent, legs, times, rate):
    monitor = Docking(Port(port, jnp.asarray(FRONT), 10.0), Corridor(HALF_ANGLE, MOUTH, extent))

    def step(state, leg):
        (before, after), (start, dt) = leg
        path, none = Path.between(before, after, dt), jnp.int32(0)
        tick = Tick(none, start, dt, none, none, none)
        return monitor.watch(state, tick, path, (rate, rate))[0], None

    return monitor.metrics(jax.lax.scan(step, monitor.init(legs[0, 0]), (legs, times))[0])


def watched(corners, speeds, extent=50.0):
    """Straight legs between corners (offset, height), each at its speed. The port is at 0."""
    points = np.array([[offset, -height, 0.0] for offset, height in corners])
    chords = np.diff(points, axis=0)
    spans = np.linalg.norm(chords, axis=1) / np.broadcast_to(speeds, len(chords))
    legs = np.stack(
        [np.hstack([ends, chords / spans[:, None]]) for ends in (points[:-1], points[1:])], 1
    )
    rest = np.tile(np.append(points[-1], np.zeros(3)), (LEGS - len(chords), 2, 1))
    spans = np.append(spans, np.ones(len(rest)))
    times = np.stack([np.cumsum(spans) - spans, spans], axis=1)
    found = _watched(np.zeros(3), extent, np.concatenate([legs, rest]), times, np.zeros(3))
    return {name: float(value) for name, value in found.items()}


@pytest.mark.parametrize(
    ("first", "second", "counted"),
    [
        ((8, 0.04), (0, 0.57), 1),  # a pass, then a ram
        ((3, 0.5), (0.1, 0.03), 1),  # a fast pass, then a docking
        ((0.4, 0.04), (0.1, 0.5), 1),
        ((0.1, 0.05), (3, 0.5), 0),  # what follows a docking
        ((0.05, 0.5), (0.001, 0.02), 0),  # a ram, and a gentle swing back through the port
        ((2.0, 0.5), (1.9, 0.02), 0),
        ((1.3, 0.08), (0.5, 0.01), 1),  # only the second strikes the port
        ((11, 0.5), (9.5, 0.02), 1),  # the first is out of reach
    ],
)
def test_the_crossing_that_counts(first, second, counted, x64):
    (a, u), (b, v) = first, second
    found = watched([(a, 2), (a, -1), (b, 2), (b, -1)], [u, 1.0, v])
    offset, speed = (first, second)[counted]
    time = (2 / u, 3 / u + np.hypot(a - b, 3) + 2 / v)[counted]
    names = ("lateral_offset", "closing_rate", "time")
    assert [found[f"contact_{name}"] for name in names] == pytest.approx([offset, speed, time])


def test_a_crossing_from_behind_is_no_contact_and_breaks_the_corridor(x64):
    found = watched([(0, -4), (0, 4)], 0.1)
    assert found["contact"] == 0 and np.isnan(found["contact_closing_rate"])
    assert found["corridor_margin"] == pytest.approx(wall(0, -4))


def wall(offset, height):
    return (MOUTH + height * np.tan(HALF_ANGLE) - offset) * np.cos(HALF_ANGLE)


def test_the_corridor_binds_until_the_contact_that_counts_and_no_longer(x64):
    # The worst of it is in the step of the first crossing, after that crossing.
    found = watched([(3, 20), (3, -2), (0, 5), (0, -30)], 0.1)
    assert found["contact_lateral_offset"] == pytest.approx(0, abs=1e-9)
    assert found["corridor_margin"] == pytest.approx(wall(3, -2))
    docked = watched([(0.1, 20), (0.1, -9), (4, 5), (4, -1)], 0.1)
    assert docked["corridor_margin"] == pytest.approx(wall(0.1, 0))


def test_a_crossing_beyond_the_corridors_range_leaves_it_in_force(x64):
    found = watched([(8, 2), (8, -2), (2, -2)], 0.1, extent=6.0)
    assert found["contact_lateral_offset"] == pytest.approx(8)
    offsets = np.linspace(8, 2, 60_001)
    least = np.maximum(wall(offsets, -2), np.hypot(offsets, 2) - 6).min()
    assert found["corridor_margin"] == pytest.approx(least, abs=1e-4)


@pytest.mark.parametrize(("height", "entered"), [(5.99, 1), (6.01, 0)])
def test_the_corridor_may_be_entered_between_samples(height, entered, x64):
    assert watched([(-9, height), (9, height)], 1.0, extent=6.0)["corridor_entered"] == entered


@pytest.mark.parametrize(
    ("port", "rate", "offset", "velocity_rtn", "closing_rate"),
    [
        ([0, -1.5, 0], 0.01, -8, [0, 0, 0], None),  # the plane sweeps over it
        ([0, -1.5, 0], 0.01, -0.5, [0, 0, 0], None),
        ([0, -1.5, 0], 0.01, -8, [0.05, 0.01, 0], None),  # while it comes in from the side
        ([0, -1.5, 0], 0.01, -8, [0.01, -0.05, 0], None),  # or circles more slowly
        ([0, -1.5, 0], 0.01, -2, [0, 0.1, 0], 0.12),  # it flies through the plane
        ([0, -1.5, 0], 0.2, -0.3, [0.3, -0.03, 0], 0.03),  # it keeps pace, and closes
        ([-2, 0, 0], 0.05, 0.1, [0, -0.065, 0], 0.03),  # backing away from a port on a boom
        ([-2, 0, 0], 0.05, 0.1, [0, 0, 0], 0.095),  # which strikes it if it is at rest
        ([-2, 0, 0], 0.05, -1.5, [0, 0, 0], None),  # but not beside the port
    ],
)
def test_only_an_approach_meets_a_port_that_turns(
    port, rate, offset, velocity_rtn, closing_rate, x64
):
    """The target turns about N. Its axes are RTN's when the chaser is in its port's plane."""
    rate, times = np.array([0, 0, rate]), np.linspace(-0.37, 0.43, LEGS + 1)
    to_body = Rotation.from_rotvec(-times[:, None] * rate)
    position = to_body.apply(np.add(port, [offset, 0, 0]) + times[:, None] * velocity_rtn)
    states = np.hstack([position, to_body.apply(velocity_rtn) - np.cross(rate, position)])
    legs = np.stack([states[:-1], states[1:]], axis=1)
    assert (states[0, :3] - port) @ FRONT > 0 > (states[-1, :3] - port) @ FRONT
    spans = np.stack([times[:-1], np.diff(times)], axis=1)
    found = _watched(np.array(port, float), 50.0, legs, spans, rate)
    assert found["contact"] == (closing_rate is not None)
    if closing_rate is not None:
        assert found["contact_closing_rate"] == pytest.approx(closing_rate, rel=1e-5)


def leg(name, to, duration):
    return {"name": name, "kind": "glideslope", "to": to, "duration": duration}


@pytest.mark.parametrize(
    "turning", [{}, pytest.param({"target.rate": [0, 1e-3, 0]}, marks=pytest.mark.validate)]
)
def test_a_ram_after_a_pass_beside_the_port_fails(turning):
    changes = {
        "time": {"step": 2, "record_every": 2},
        "control": PD,
        "chaser.position": [8, -3, 0],
        "phases": [
            leg("look", [8, 1, 0], 100),
            leg("back", [0, -12, 0], 300),
            leg("ram", [0, 1, 0], 26),
        ],
        "safety.port": {"position": [0, -0.5, 0], "axis": FRONT},
        "requirements": [{"metric": "contact_closing_rate", "max": 0.1}],
    }
    result = mcdisp.run(drift(changes | turning), runs=1)
    run = result.isel(run=0, kept_run=0)
    along, speed = run["position"].values[:, 1], run["velocity"].values[:, 1]
    beside, k = np.flatnonzero((along[:-1] < -0.5) & (along[1:] >= -0.5))
    assert speed[beside] < 0.05 and run["time"][k] < run["contact_time"] < run["time"][k + 1]
    # Thrust is held over a step, so the square of the speed is linear in the distance.
    expected = np.sqrt(np.interp(-0.5, along[k : k + 2], speed[k : k + 2] ** 2))
    assert run["contact_closing_rate"] == pytest.approx(expected, abs=1e-3) and expected > 0.5
    assert result["requirement_failures"] == 1
    if turning:
        assert 0 < run["port_error"] < 1e-3


def test_a_plane_that_sweeps_over_a_chaser_at_rest_verifies_nothing():
    changes = {
        "time": {"step": 1, "duration": 400, "record_every": 10},
        "target.rate": [0, 0, "0.3 deg/s"],
        "chaser.position": [0, -8, 0],
        "safety.port": {"position": [0, -1.5, 0], "axis": FRONT},
        "safety.corridor": {"half_angle": "10 deg", "radius": 0.2, "range": 6},
        "requirements": [
            {"metric": "contact", "min": 1, "probability": 0.5},
            {"metric": "corridor_margin", "min": 0, "probability": 0.5},
        ],
    }
    result = mcdisp.run(drift(changes), runs=10)
    height = result["port_position"].values[0, :, 0]
    assert height[0] > 0 > height[-1]
    assert not result["contact"].any() and not result["corridor_entered"].any()
    assert not result["requirement_verified"].any()


def test_runs_that_abort_before_the_approach_are_no_evidence_for_the_corridor():
    leave = {"name": "leave", "kind": "burn", "delta_v": [0, -0.2, 0], "duration": 60}
    corridor = {"metric": "corridor_margin", "min": 0, "probability": 0.5}
    changes = {
        "time": {"step": 5},
        "environment.mu": 5e6,  # so that it backs away in a straight line
        "control": PD,
        "phases": [leg("final", [0, 1, 0], 600)],
        "aborts": [{"name": "early", "when": [{"signal": "time", "min": 30}], "phases": [leave]}],
        "safety.port": {"axis": FRONT},
        "safety.corridor": {"half_angle": "10 deg", "radius": 0.3, "range": 50},
        "requirements": [corridor, corridor | {"name": "abort", "given": {"aborted": 1}}],
    }

    def flown(extent, abort_time):
        early = changes["aborts"][0] | {"when": [{"signal": "time", "min": abort_time}]}
        scenario = drift(changes | {"aborts": [early]}).set({"safety.corridor.range": extent})
        result = mcdisp.run(scenario, runs=10)
        assert (result["corridor_margin"] > 0).all()
        return result["requirement_verified"].values.tolist()

    assert flown(50, 30) == [False, False]  # it never comes within range
    assert flown(150, 30) == [False, True]  # it starts there, which tests only the abort
    assert flown(50, 598) == [True, True]  # it aborts only after contact


@pytest.mark.parametrize(
    ("metric", "limit", "path"),
    [
        ("keep_out_margin", {"min": -9}, "safety.keep_out_radius"),
        ("corridor_margin", {"min": -9}, "safety.keep_out_radius"),
        ("contact_lateral_offset", {"max": 10}, "safety.port.reach"),
    ],
)
def test_a_bound_holds_only_while_its_size_is_fixed(metric, limit, path):
    safety = {"keep_out_radius": 9, "port": {"axis": FRONT}, "corridor": {"half_angle": "9 deg"}}
    fixed = drift({"safety": safety, "requirements": [{"metric": metric} | limit]})
    assert any("no value of" in str(each) for each in fixed.warnings)
    drawn = fixed.set({"dispersions": {path: {"kind": "uniform", "low": 8, "high": 12}}})
    assert not any("no value of" in str(each) for each in drawn.warnings)
