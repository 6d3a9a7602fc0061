"""Formation keeping by burns, against the closed forms of its cost, and the metrics of a helix."""

import numpy as np
import pytest

import mcdisp
from mcdisp.errors import ScenarioError
from support import drift

MU, RADIUS, J2 = 3.986004418e14, 6378137.0, 1.08262668e-3
A, I = 6892e3, np.radians(97.44)  # noqa: E741
N, DAY = np.sqrt(MU / A**3), 86400.0
KAPPA = 0.75 * J2 * N * (RADIUS / A) ** 2
HELIX, BAND = [0, 0, 0, 300, 0, 400], np.array([20, 100, 10, 10, 10, 10])
ELEMENTS = ("da", "dlambda", "dex", "dey", "dix", "diy")
TURNING = N * 300 * KAPPA * abs(5 * np.cos(I) ** 2 - 1) / 2  # m/s^2, to hold the e vector
KEEP = {"name": "keep", "kind": "keep-roe", "to_roe": HELIX, "dead_band": BAND.tolist()}
RECORDED = {"time.record_every": 1080}
FILTERED = {
    "sensors.gps": {"kind": "gps", "position_sigma": 0.5, "period": 108},
    "navigation": {"kind": "kf", "model": "hcw", "roe_sigma": 1, "process_noise": 1e-4},
    "actuator.gates": {"proportional_magnitude": 0.05, "proportional_pointing": "1 deg"},
}

_HELIX = """
runs = 2
time = { step = "27 s" }
phases = [{ name = "drift", kind = "coast", duration = 27 }]
environment = { j2 = true }
target.orbit = { a = "6892 km", e = 0.0011, i = "97.44 deg", argp = "90 deg" }
chaser = { roe = [0, 0, 0, 300, 0, 400], mean_roe = true }
actuator = { kind = "ideal" }
"""


def helix(changes=None, **keys):
    phases = {"phases": [KEEP | {"duration": 10 * DAY} | keys]}
    return mcdisp.Scenario(_HELIX).set(phases).set(changes or {})


def errors(result, goal=HELIX):
    """(runs, records, 6), from the kept histories."""
    found = mcdisp.elements(result)
    return np.stack([found[name].values for name in ELEMENTS], axis=-1) - goal


def assert_kept(result, slack=1.0):
    assert not result["status"].any()
    for name, band in {"da": 20, "dlambda": 100, "de": 10, "di": 10}.items():
        assert result[f"max_{name}_error"].max() < slack * band, name


def test_a_helix_costs_the_rotation_of_its_e_vector():
    result = mcdisp.run(helix(RECORDED, duration=4 * DAY), keep=1)
    # The vector starts in the middle of its band, and may end anywhere in it.
    assert result["delta_v"].values == pytest.approx(TURNING * 4 * DAY, abs=N * 10 / 2)
    assert_kept(result)
    history = errors(result)[0]
    seen = abs(history).max(axis=0)
    assert seen[2] > 0.7 * BAND[2]  # it uses the band
    assert result["max_de_error"][0] == pytest.approx(seen[2:4].max(), abs=0.2)
    assert result["max_da_error"][0] == pytest.approx(seen[0], abs=0.2)
    assert result["max_roe_error"][0] == pytest.approx(seen.max(), rel=0.05)
    # A pair for each crossing of the band, of which the vector makes under 5.
    assert np.count_nonzero(abs(np.diff(history[:, 0])) > 0.1) <= 2 * 5


def test_a_difference_of_inclination_costs_the_drift_of_the_node():
    goal = [0, 0, 0, 0, 200, 400]
    result = mcdisp.run(helix({"chaser.roe": goal}, to_roe=goal))
    rate = 2 * KAPPA * np.sin(I) ** 2 * 200
    assert result["delta_v"].values == pytest.approx(N * rate * 10 * DAY, abs=N * 11)
    assert_kept(result)


def test_a_distant_start_is_brought_into_the_band():
    start = {"chaser.roe": [30, 900, 100, 200, 50, 300]}
    result = mcdisp.run(helix(RECORDED | start, duration=4 * DAY), keep=1)
    assert (abs(errors(result)[:, -100:]) < BAND).all()
    least = N * (np.hypot(100, 100) / 2 + np.hypot(50, 100))
    assert result["delta_v"].values == pytest.approx(least + TURNING * 4 * DAY, rel=0.15)


def test_nothing_burns_while_nothing_drifts():
    still = {
        "environment.j2": False,
        "chaser.mean_roe": None,
        "chaser.roe": [0, 50, 5, 295, 5, 395],
    }
    assert not mcdisp.run(helix(still))["delta_v"].any()


@pytest.mark.parametrize("truth", ["cowell", "gauss", "hcw"])
def test_a_steady_drag_is_made_up_for(truth):
    drag, plain = 1e-7, {"environment": {"truth": truth}, "target.orbit.e": 0}
    plain |= {"chaser": {"roe": HELIX, "mass": 100}}
    if truth == "hcw":  # it has no forces, so the drift is that of a first da
        result = mcdisp.run(helix(plain | {"chaser.roe": [4, *HELIX[1:]]}))
        assert result["delta_v"].values == pytest.approx(N * 4 / 2, rel=0.5)
    else:
        force = {"kind": "constant", "acceleration": [0, -drag, 0], "acts_on": "chaser"}
        result = mcdisp.run(helix(plain | {"environment.forces.drag": force}))
        assert result["delta_v"].values == pytest.approx(drag * 10 * DAY, abs=N * 10 / 2)
    assert_kept(result)


@pytest.mark.parametrize(
    "engine",
    [{}, {"actuator.burn_thrust": 0.005, "actuator.min_impulse": 1e-3, "chaser.mass": 100}],
)
def test_noise_and_burn_errors_cause_no_chatter(engine):
    result = mcdisp.run(helix(FILTERED | engine | {"runs": 16}))
    assert result["delta_v"].mean() == pytest.approx(TURNING * 10 * DAY, rel=0.15)
    assert_kept(result, slack=1.3)


def test_no_burn_is_asked_for_that_a_weak_engine_has_no_time_for():
    weak = {"chaser.mass": 100, "actuator.max_thrust": 5e-4, "chaser.roe": [0, 0, 0, 280, 10, 380]}
    result = mcdisp.run(helix(weak, duration=2 * DAY))
    assert not result["status"].any()
    assert result["delta_v"].min() > N * (10 / 2 + 10)


def test_a_burn_of_the_partner_is_followed_though_it_is_not_told():
    burn = {"time": DAY, "delta_v": [0, 0.005, 0]}  # 9 m of da, so 85 m of dlambda in an orbit
    result = mcdisp.run(helix({"target.burns": [burn]}, duration=3 * DAY))
    assert result["max_da_error"].min() > 8
    assert result["max_dlambda_error"].max() < 2 * BAND[1]
    assert result["delta_v"].max() < TURNING * 3 * DAY + 3 * 0.005


def test_repetitions_after_a_condition_keep_the_formation_too():
    wait = {"name": "wait", "kind": "coast", "duration": DAY}
    wait["until"] = [{"signal": "time", "min": 2000}]
    days = {"name": "days", "kind": "repeat", "times": 5, "phases": [KEEP | {"duration": DAY}]}
    result = mcdisp.run(helix({"phases": [wait, days]}))
    assert result["delta_v_keep"].values == pytest.approx(TURNING * 5 * DAY, abs=N * 10 / 2)
    assert_kept(result, slack=1.3)  # each begins by observing


def test_no_pair_is_begun_that_cannot_be_finished():
    scenario = helix({"chaser.roe": [0, 0, 0, 250, 0, 400]}, duration="1 orbit")
    assert "may do nothing" in scenario.warnings[0]
    assert not mcdisp.run(scenario)["delta_v"].any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"target.orbit.a": "8000 km", "target.orbit.e": 0.1}, "eccentricities up to 0.02"),
        ({"time.step": 600}, "burns at the ends of steps"),
        ({"phases.keep.dead_band": 0}, "dead_band: must be"),
        ({"phases.keep.to_roe": [0, 0, 0, 8e6, 0, 0]}, "no elliptical orbit"),
    ],
)
def test_what_it_cannot_do_is_refused(changes, message):
    with pytest.raises(ScenarioError, match=message):
        helix(changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"phases.keep.to_roe": [10, *HELIX[1:]]}, "a da of 10 m drifts 94.25 m"),
        ({"phases.keep.dead_band": 1}, "too small for the drift from J2"),
        ({"actuator.min_impulse": 0.01}, "too small for the least burn"),
        (FILTERED | {"sensors.gps.position_sigma": 20}, "too small for the navigation's error"),
    ],
)
def test_what_cannot_be_kept_is_warned_of(changes, message):
    assert not helix(FILTERED).warnings
    assert [message in each for each in helix(changes).warnings] == [True]


@pytest.mark.parametrize("step", [10, 500])
def test_the_least_radial_normal_separation_is_damicos(step):
    de, di = np.array([200.0, 150.0]), np.array([50.0, 400.0])
    changes = {"runs": 1, "time": {"step": step, "duration": 6000}}
    changes |= {"chaser": {"roe": [0, -50, *de, *di]}}
    assert "min_rn_separation" not in drift(changes).settings.all_metrics()
    needed = [{"name": "apart", "metric": "min_rn_separation", "min": 100}]
    result = mcdisp.run(drift(changes | {"requirements": needed}))
    spread = de @ de + di @ di + np.linalg.norm(de + di) * np.linalg.norm(de - di)
    least = np.sqrt(2) * abs(de @ di) / np.sqrt(spread)  # D'Amico 2010, equation 2.22
    assert result["min_rn_separation"][0] == pytest.approx(least, abs=0.1)
    assert result["min_range"][0] > least + 10
    assert result["path_error"][0] < 0.1


@pytest.mark.validate
def test_a_month_of_a_helix_costs_its_rotation_and_the_leaders_drag():
    scenario = mcdisp.load("helix-keeping")
    result = mcdisp.run(scenario)
    assert not scenario.warnings and not result.attrs.get("warnings")
    assert not result["status"].any()
    # Vallado's table has 6.967e-13 kg/m^3 at 500 km, and a scale height of 63.822 km there.
    density = 6.967e-13 * np.exp((500e3 + RADIUS - A) / 63822) * np.exp(0.3**2 / 2)
    drag = density * MU / A / 2 * 2.3 * 3.2 / 1230 * 30 * DAY
    leader = result["target.delta_v"]
    assert leader.mean() == pytest.approx(drag, rel=0.3)
    assert result["delta_v"].mean() == pytest.approx(TURNING * 30 * DAY + drag, rel=0.3)
    assert (result["delta_v"] - leader).mean() == pytest.approx(TURNING * 30 * DAY, rel=0.05)
    # With parallel vectors the least separation is the shorter one's length.
    assert abs(result["min_rn_separation"] - 300).max() < BAND[0] + BAND[3]
