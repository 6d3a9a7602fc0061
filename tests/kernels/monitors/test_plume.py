"""`plume_impulse`, against closed forms."""

import numpy as np
import pytest

import mcdisp
from mcdisp.kernels.timeline import SNAP
from support import drift

PLUME = {"half_angle": "20 deg", "range": 150}
# So far out that the frame hardly turns, and the chaser moves as a free mass.
FREE = {"target.orbit.a": "900000 km", "time": {"step": 1}, "safety.plume": PLUME, "runs": 4}


def table(path, values):
    return {f"dispersions.{path}": {"kind": "table", "values": values}, "runs": len(values)}


def away(degrees, size=0.1):
    """A vector so far from straight away from the target, for a chaser behind it."""
    angle = np.radians(degrees)
    return [0.6 * size * np.sin(angle), -size * np.cos(angle), 0.8 * size * np.sin(angle)]


def test_an_impulse_counts_if_the_target_is_in_its_cone_and_its_range():
    burn = {"name": "kick", "kind": "burn", "delta_v": away(0), "duration": 5}
    kicks = [away(0), away(19.9), away(20.1), away(180), away(0)]
    starts = [[0, -100, 0]] * 4 + [[0, -150.1, 0]]
    changes = table("phases.kick.delta_v", kicks) | table("chaser.position", starts)
    result = mcdisp.run(drift(FREE | {"phases": [burn]} | changes))
    np.testing.assert_allclose(result.plume_impulse, [0.1, 0.1, 0, 0, 0], atol=1e-15)
    assert result.plume_entered.values.tolist() == [1, 1, 1, 1, 0]


@pytest.mark.parametrize("step", [1, 100])
def test_steady_thrust_counts_until_the_chaser_leaves_the_range(step):
    """From rest at a, it covers 50 m in sqrt(100 / a)."""
    changes = {
        "time.step": step,
        "chaser.mass": 100,
        "actuator": {"kind": "ideal", "burn_thrust": 0.1},
    }
    burn = {"name": "kick", "kind": "burn", "delta_v": away(0, 0.5), "duration": 600}
    result = mcdisp.run(drift(FREE | changes | {"phases": [burn]}))
    # A chord of h seconds misses the parabola by a h^2 / 8, which takes that over the speed.
    chord, speed = min(step, 50) / 4, np.sqrt(100 * 1e-3)
    error = 1e-3 * (1e-3 * chord**2 / 8) / speed
    np.testing.assert_allclose(result.plume_impulse, speed, atol=error + 1e-6)


JETS = {
    "brake": {"position": [0, 1, 0], "direction": [0, -1, 0], "thrust": 2},
    "push": {"position": [0, -1, 0], "direction": [0, 1, 0], "thrust": 2},
    "left": {"position": [5, 0, 0], "direction": [0, -1, 0], "thrust": 2},
    "right": {"position": [-5, 0, 0], "direction": [0, -1, 0], "thrust": 2},
}


def firing(names, changes):
    chaser = {"mass": 1000, "inertia": [1e6] * 3, "attitude": {"frame": "rtn"}}
    fire = {"name": "fire", "kind": "fire", "thrusters": names, "duration": 4}
    own = {"actuator": {"kind": "thrusters", "thrusters": JETS}, "phases": [fire]}
    return mcdisp.run(drift(FREE | {f"chaser.{k}": v for k, v in chaser.items()} | own | changes))


def test_opposed_thrusters_give_no_net_thrust_and_one_still_strikes():
    result = firing(["brake", "push"], {})
    np.testing.assert_allclose(result.delta_v, 2 * 0.008)
    np.testing.assert_allclose(result.plume_impulse, 0.008)


def test_a_plume_starts_at_its_nozzle():
    """From 5 m aside, the cone first holds the target at 5 / tan(20 deg) = 13.74 m."""
    result = firing(["left", "right"], table("chaser.position", [[0, -13.6, 0], [0, -13.9, 0]]))
    np.testing.assert_allclose(result.plume_impulse, [0, 0.016])


@pytest.mark.parametrize(
    ("fault", "seconds"),
    [
        ({"part": "actuator.thrusters.brake", "kind": "stuck", "start": 1.25}, 2.75),
        pytest.param(
            {"part": "actuator", "kind": "off", "start": 0}, 0, marks=pytest.mark.validate
        ),
    ],
)
def test_what_a_fault_fires_is_what_counts(fault, seconds):
    result = firing(["push" if seconds else "brake"], {"faults": [{"name": "valve", **fault}]})
    np.testing.assert_allclose(result.plume_impulse, 0.002 * seconds, atol=2e-3 * 2 * SNAP)


def test_a_run_that_stays_out_of_range_verifies_nothing():
    burn = {"name": "kick", "kind": "burn", "delta_v": away(0), "duration": 5}
    limit = {"metric": "plume_impulse", "max": 0, "probability": 0.5}
    changes = {"phases": [burn], "chaser.position": [0, -200, 0], "requirements": [limit]}
    result = mcdisp.run(drift(FREE | changes), runs=20)
    assert (result.plume_impulse == 0).all()
    assert not mcdisp.verify(result)["verified"]


def test_a_plume_without_exhaust_is_refused_or_warned_of():
    assert drift({"safety.plume": PLUME}).warnings == (
        "safety.plume: this has no effect: nothing thrusts",
    )
    with pytest.raises(mcdisp.ScenarioError, match="'drag' has no exhaust"):
        mcdisp.load("drag-phasing").set({"safety.plume": PLUME})
