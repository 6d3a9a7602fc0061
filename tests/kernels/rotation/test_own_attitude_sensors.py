"""Attitude sensors that a plug-in adds, which the filter takes by what they declare."""

import subprocess
import sys
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

import mcdisp
from mcdisp import extend
from mcdisp.extend import quaternion as qt
from mcdisp.kernels.rotation.dynamics import OrbitArc
from mcdisp.kernels.rotation.mekf import Estimate, Mekf, MekfState
from mcdisp.kernels.rotation.state import AttitudeState
from support import drift, examples

(HORIZON,) = (text for text in examples("components", "python") if "class Horizon" in text)
TUMBLING = {
    "time": {"step": 0.5, "record_every": 5, "duration": 40},
    "chaser": {"position": [0, -100, 0], "inertia": [40, 60, 80], "rate": [0.05, -0.03, 0.04]},
    "attitude_sensors.gyro": {"kind": "gyro", "noise": 2e-4, "bias_sigma": 1e-4},
    "attitude_navigation": {"kind": "mekf", "attitude_sigma": "5 mrad"},
    "dispersions": {"chaser.attitude": {"kind": "normal", "sigma": "5 mrad"}},
}
EARTH = {"attitude_sensors.earth": {"kind": "horizon", "sigma": "2 mrad"}}

pytestmark = pytest.mark.usefixtures("own_kinds")


def load_horizon(folder, old="", new=""):
    (folder / "horizon.py").write_text(HORIZON.replace(old, new))
    extend.load_plugin(folder / "horizon.py")


class Beacon(extend.VectorModel):
    def reference(self, time, rtn):
        return jnp.stack([jnp.cos(0.1 * time), 2.0, jnp.sin(0.1 * time)])


def test_an_update_by_a_vector_is_that_of_the_information_filter(x64):
    class Resting(extend.Module):
        def coast(self, pose, arc):
            return pose

    rng, sigma, time = np.random.default_rng(0), np.array([0.01, 0.02, 0.03]), 7.0
    attitude, root = Rotation.random(random_state=0), 0.02 * rng.normal(size=(6, 6))
    prior = Estimate(np.roll(attitude.as_quat(), 1), np.zeros(3), root @ root.T)
    state, zero = MekfState(prior, prior, np.zeros(3), time), np.zeros(3)
    mekf = Mekf(state, zero, zero, np.eye(3), (Beacon(sigma),), (), Resting(), zero)

    def seen(error):
        reference = [np.cos(0.1 * time), 2, np.sin(0.1 * time)]
        return (attitude * Rotation.from_rotvec(error[:3])).inv().apply(reference)

    measured = seen(np.array([0.01, -0.02, 0.015]))
    readings = tuple(extend.Reading(value, None, None) for value in (zero, measured))
    instant = OrbitArc(0.0, np.zeros(6), (AttitudeState.still(),) * 2)
    after = mekf.step(state, instant, zero, readings).chaser
    # Central differences at this step err by 1e-10, from truncation and rounding alike.
    h = np.transpose([(seen(step) - seen(-step)) / 2e-5 for step in 1e-5 * np.eye(6)])
    covariance = np.linalg.inv(np.linalg.inv(prior.covariance) + h.T / sigma**2 @ h)
    change = covariance @ h.T @ ((measured - seen(np.zeros(6))) / sigma**2)
    turn = attitude.inv() * Rotation.from_quat(np.roll(after.quaternion, -1))
    np.testing.assert_allclose(after.covariance, covariance, atol=1e-11)
    np.testing.assert_allclose([*turn.as_rotvec(), *after.vector], change, atol=1e-10)


def test_two_vectors_fix_the_attitude_and_the_filter_knows_its_errors(tmp_path):
    class Sight(extend.Sensor):
        model: Beacon

        def step(self, state, tick, scene, noise):
            seen = self.model.reference(tick.time + tick.dt, None) @ scene.bodies.chaser.matrix
            return state, extend.Reading(seen + self.model.sigma * noise.normal(3), None, None)

    class BeaconSpec(extend.AttitudeSensorSpec):
        kind, measures = "beacon", "vector"

        def build(self, build):
            return Sight(self.model(build))

        def model(self, build):
            return Beacon(4e-3)

    load_horizon(tmp_path)
    result = mcdisp.run(drift(TUMBLING | EARTH | {"attitude_sensors.b": {"kind": "beacon"}}), 1000)
    # Each record is held to a band that all nine pass together 99 times in 100.
    low, high = chi2.ppf([0.005 / 9, 1 - 0.005 / 9], 3000) / 1000
    nees = result["attitude_nees_mean"].values
    assert len(nees) == 9 and ((low < nees) & (nees < high)).all(), nees
    # One reading gives 2 mrad, and the gyro alone would leave 6.5.
    assert (result["nav_attitude_error_std"][-1] < 2e-3).all()


@pytest.mark.validate
def test_kinds_of_ones_own_give_the_runs_of_the_built_in_ones_that_they_copy():
    class Rates(extend.Sensor):
        def step(self, state, tick, scene, noise):
            chaser = scene.bodies.chaser
            turn = qt.rotation_between(scene.bodies.before, chaser.quaternion)
            rate = jnp.where(tick.dt > 0, turn * extend.safe.reciprocal(tick.dt), chaser.rate)
            return state, extend.Reading(rate, None, None)

    class RatesSpec(extend.AttitudeSensorSpec):
        kind, measures = "rates", "rate"

        def build(self, build):
            return Rates()

        def model(self, build):
            return extend.GyroModel(0.0, 0.0, 0.0)

    class Stars(extend.Sensor):
        sigma: jnp.ndarray
        relative: bool = extend.static()

        def step(self, state, tick, scene, noise):
            true = scene.bodies.true
            pose = true.chaser.seen_from(true.target) if self.relative else scene.bodies.chaser
            value = qt.rotated(pose.quaternion, self.sigma * noise.normal(3))
            return state, extend.Reading(value, None, None)

    class StarsSpec(extend.AttitudeSensorSpec):
        kind, measures = "stars", "attitude"
        sigma: Annotated[Any, extend.Quantity("rad")]

        def build(self, build):
            return Stars(self.sigma, False)

        def model(self, build):
            return extend.AttitudeModel(self.sigma)

    class Position(extend.Observable):
        angular = (False,) * 3

        def predict(self, state_rtn):
            return state_rtn[:3]

    class MarkersSpec(extend.InstrumentSpec):
        kind, measures_attitude = "markers", True

        def channels(self):
            return tuple(extend.Channel(axis, "m") for axis in "rtn")

        def observable(self):
            return Position()

        def sigmas(self):
            return jnp.ones(3)

        def attitude_half(self, build):
            return Stars(3e-3, True)

        def attitude_model(self, build):
            return extend.AttitudeModel(3e-3)

    def flown(gyro, stars, pose):
        goal = {"kind": "port"}  # so that the estimate of the target steers the chaser
        changes = {
            "attitude_sensors": {"gyro": gyro, "stars": {"kind": stars, "sigma": "1 mrad"}},
            "sensors.pose": pose,
            "attitude_navigation.target_attitude_sigma": "1 deg",
            "safety.port": {"axis": [0, -1, 0]},
            "attitude_control": {"kind": "quaternion", "natural_frequency": 0.2, "damping": 1},
            "attitude_control.goal": goal,
        }
        return mcdisp.run(drift(TUMBLING | changes), runs=5)

    pose = {"kind": "pose", "position_sigma": 1, "attitude_sigma": "3 mrad"}
    built_in = flown({"kind": "gyro", "noise": 0}, "star-tracker", pose)
    own = flown({"kind": "rates"}, "stars", {"kind": "markers"})
    for name in ("attitude", "nav_attitude_error_std", "attitude_nees_mean"):
        np.testing.assert_allclose(own[name], built_in[name], rtol=1e-9, atol=1e-12)


@pytest.mark.validate
def test_the_command_flies_one_with_a_fault_and_its_result_needs_no_plug_in(cli, tmp_path):
    fault = {"name": "blind", "part": "attitude_sensors.earth", "kind": "stuck", "start": 20}
    load_horizon(tmp_path)
    (tmp_path / "own.toml").write_text(drift(TUMBLING | EARTH | {"faults": [fault]}).text)
    assert cli("run", "own.toml", "--plugin", "horizon.py")[0] == 0
    nees = mcdisp.open("own.nc")["attitude_nees_mean"]
    assert nees.sel(time=15) < chi2.ppf(0.999, 300) / 100 < nees.sel(time=25)
    for arguments in (["summary", "own.nc"], ["report", "own.nc", "-o", "own.html"]):
        subprocess.run([sys.executable, "-m", "mcdisp", *arguments], check=True)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('measures = "vector"', "", "earth.kind: its class must set `measures` to one of rate"),
        ('"vector"', '"rate"', "it needs one gyro in .attitude_sensors., not 2"),
        ("def model", "def modle", "its class HorizonSpec must define model"),
        ('"vector"', '"attitude"', "`model` must be of class AttitudeModel, not Nadir"),
        ("normal(3), None", "normal(1, 3), None", r"must have shape \(3,\), not \(1, 3\)"),
    ],
)
def test_a_sensor_that_is_not_what_it_declares_is_refused(tmp_path, old, new, words):
    load_horizon(tmp_path, old, new)
    with pytest.raises(mcdisp.InputError, match=words):
        mcdisp.run(drift(TUMBLING | EARTH))
