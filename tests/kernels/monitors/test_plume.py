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
    chord, speed = max(step / 64, 1), np.sqrt(100 * 1e-3)
    error = 1e-3 * (1e-3 * chord**2 / 8) / speed
    np.testing.assert_allclose(result.plume_impulse, speed, atol=error + 1e-6)


def test_a_burn_far_shorter_than_a_step_counts_where_it_is_fired():
    """2 m/s in 2 s covers 2 m. The second run leaves the range after 0.5 m, and so after 1 s."""
    engine = {"chaser.mass": 100, "actuator": {"kind": "ideal", "burn_thrust": 100}}
    burn = {"name": "kick", "kind": "burn", "delta_v": away(0, 2), "duration": 60}
    starts = table("chaser.position", [[0, -147, 0], [0, -149.5, 0], [0, -150.1, 0]])
    result = mcdisp.run(drift(FREE | engine | starts | {"phases": [burn], "time.step": 20}))
    # Pieces of 0.1 s have chords that miss the parabola by 0.1^2 / 8 m, at 1 m/s.
    np.testing.assert_allclose(result.plume_impulse, [2, 1, 0], atol=0.1**2 / 8)
    assert (result.plume_error < 0.01).all()


OWN = """
import jax.numpy as jnp
from mcdisp.extend import MetricSpec, Monitor

class Apex(Monitor):
    def init(self, state_rtn):
        return state_rtn[0]
    def step(self, state, tick, view):
        return jnp.maximum(state, view.after_rtn[0])
    def metrics(self, state):
        return {"apex": state}

class ApexSpec(MetricSpec):
    kind = "apex"
    units = "m"
    def build(self, build):
        return Apex()
"""
OWN_TABLES = """
runs = 2
time = { step = 10, duration = 100 }
environment = { truth = "hcw" }
target = { orbit = { a = "7000 km", i = "50 deg" } }
chaser = { position = [3, -90, 0] }
safety = { plume = { half_angle = "20 deg", range = 100 } }
outputs = [{ kind = "apex", name = "plume_impulse" }]
requirements = [{ metric = "plume_impulse", max = "5 km" }]
"""


def test_a_users_metric_of_the_same_name_is_read_back_without_its_plug_in(cli, tmp_path):
    from mcdisp.scenario.section import _KINDS

    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "own.toml").write_text(OWN_TABLES)
    assert "replaces the built-in metric" in cli("run", "own.toml", "--plugin", "own.py")[2]
    del _KINDS["metric"]["apex"]
    status, out, _ = cli("verify", "own.nc")
    assert status == 1  # two runs are too few
    assert "plume_impulse <= 5000 m " in out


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


@pytest.mark.validate
def test_on_off_jets_strike_with_all_that_they_fire_straight_away_from_the_target():
    jets = {"kind": "on-off", "thrust": 1, "specific_impulse": 200, "period": 4}
    law = {"kind": "pd", "natural_frequency": 0.005, "damping": 1}
    leave = {"name": "leave", "kind": "hold", "to": [0, -140, 0], "duration": 60}
    changes = {"chaser.mass": 100, "actuator": jets, "pointing": {}, "control": law}
    result = mcdisp.run(drift(FREE | changes | {"phases": [leave]}))
    assert (result.pulses > 10).all()
    np.testing.assert_allclose(result.plume_impulse, result.delta_v, rtol=1e-5)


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
