"""Covert's report on Dragon's approach to the ISS: sections 4.5 and 8.6 to 13.

Its mission is not coherent as printed, so the two campaigns are held to independently computed
reference values, with tolerances for the 200 runs that those came from. docs/validation.md says
where and why inputs depart from the print.
"""

import math

import jax
import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are
from scipy.stats import chi2

import mcdisp
from mcdisp.kernels.constants import J2
from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.dynamics.linear.hcw import hcw_system
from mcdisp.kernels.guidance.energy import energy_matching_burn
from mcdisp.kernels.orbits.elements import Elements, state_from_elements

A, E = 6782423.0, 0.0001905
ANGLES = np.array([51.6438, 331.1221, 355.8915, 77.0002])  # degrees: i, raan, argp, true anomaly
N = math.sqrt(3.986004418e14 / A**3)
PERIOD = 2 * math.pi / N
FORMATION = [0, 100, 50, 100, 30, 200]  # section 8.1
EXACT = {"sensors": None, "navigation": None, "actuator": None, "chaser.process_noise": None}
EXACT |= {"dispersions": None, "requirements": None, "runs": 1}
COPLANAR = {"chaser.roe[4]": 0}


def station(changes):
    """The paper's target under J2, with perfect knowledge and no noise."""
    return mcdisp.load("dragon-flyunder").set(EXACT).set(changes)


def planned(scenario):
    burns = mcdisp.plan(scenario)["burns"]
    return np.array([burn["time"] for burn in burns]), np.array([b["delta_v"] for b in burns])


def elements(result):
    """The mean relative elements (records, 6) of the first run."""
    found = mcdisp.elements(result).isel(kept_run=0)
    return np.transpose([found[name] for name in ("da", "dlambda", "dex", "dey", "dix", "diy")])


@pytest.mark.parametrize(
    ("degree", "expected", "tolerance"),
    [
        (math.radians(math.radians(1)), [6.8335e-4, -1.1295, -3.4193e-4], 1e-3),  # as printed
        (math.radians(1), [3.17e-2, -1.1295, -2.04e-2], 2.5e-3),  # as stated, to three digits
    ],
)
def test_the_energy_matching_burn_of_table_2(x64, degree, expected, tolerance):
    """The print follows from converting degrees to radians twice."""
    chief = state_from_elements(Elements(A, E, *(ANGLES * degree)))
    deputy = state_from_elements(Elements(A + 2000, E, *((ANGLES + np.r_[1, 1, 1, 0]) * degree)))
    frame = Forces().frame(chief)
    burn = energy_matching_burn(frame, frame.relative(deputy), 0.0)
    np.testing.assert_allclose(burn, expected, rtol=tolerance)


@pytest.mark.parametrize("j2", [False, pytest.param(True, marks=pytest.mark.validate)])
def test_matching_the_energy_stops_the_drift(j2):
    phases = [
        {"name": "adrift", "kind": "coast", "duration": "0.02 orbits"},
        {"name": "bound", "kind": "match-energy", "duration": "3.98 orbits"},
    ]
    changes = {"environment.j2": j2, "phases": phases, "chaser.roe": [2000, 0, 0, 0, 0, 0]}
    changes |= {"time": {"step": "0.002 orbits", "record_every": "0.02 orbits"}}
    changes |= {"dispersions": {"chaser.roe": {"kind": "normal", "sigma": [300, 0, 0, 0, 0, 0]}}}
    scenario = station(changes)
    assert np.linalg.norm(planned(scenario)[1]) == pytest.approx(1.1302, abs=0.002 + 0.01 * j2)
    along = mcdisp.run(scenario, runs=8).position.sel(axis="t").values
    drift = along[:, -50:].mean(axis=1) - along[:, -100:-50].mean(axis=1)
    # Of 19 km in an orbit. J2 turns the 4 km ellipse a little in that time.
    assert abs(drift).max() < (5 if j2 else 0.01)


def test_the_date_of_the_energy_matching_burn_is_where_the_chaser_is_fastest():
    """Section 4.6. By vis-viva the burn is the least at the chaser's own perigee."""
    orbit = {"a": "7500 km", "e": 0.1, "i": "51.6 deg", "true_anomaly": "180 deg"}
    phase = {"name": "bound", "kind": "match-energy", "duration": "1 orbit", "within": "1 orbit"}
    changes = {"environment.j2": False, "target.orbit": orbit, "phases": [phase]}
    scenario = station(changes | {"chaser": {"orbit": orbit | {"a": "7502 km"}}})
    (time,), (impulse,) = planned(scenario)
    mu, a, perigee = N**2 * A**3, 7502e3, 0.9 * 7502e3
    speeds = [math.sqrt(mu * (2 / perigee - 1 / each)) for each in (a, 7500e3)]
    assert np.linalg.norm(impulse) == pytest.approx(speeds[0] - speeds[1], rel=1e-5)
    assert time == pytest.approx(math.pi * math.sqrt(a**3 / mu), abs=7)  # half a node's spacing


def nulling(node="ascending"):
    phases = [{"name": "trim", "kind": "match-inclination", "node": node, "duration": "16 orbits"}]
    time = {"step": "0.004 orbits", "record_every": "0.2 orbits"}
    return station(
        {"chaser.roe": FORMATION, "chaser.mean_roe": True, "phases": phases, "time": time}
    )


@pytest.mark.parametrize(("node", "turn", "sign"), [("ascending", 360, -1), ("next", 180, 1)])
def test_the_burn_of_section_8_6(node, turn, sign):
    times, impulses = planned(nulling(node))
    np.testing.assert_allclose(impulses, [[0, 0, sign * 0.033909]], atol=5e-5)
    wait = math.radians(turn - ANGLES[2:].sum() % 360) / N
    assert times[0] == pytest.approx(wait, rel=3 * J2)


@pytest.mark.validate
def test_that_burn_removes_the_drift_of_the_inclination_vector():
    spread = {"kind": "normal", "sigma": [0, 0, 0, 0, 10, 0]}
    scenario = nulling().set({"dispersions": {"chaser.roe": spread}})
    roe = elements(mcdisp.run(scenario))
    before = (roe[3, 5] - roe[0, 5]) / 0.6 * 15
    assert abs(roe[0, 4] - 30) > 1  # so the burn must come from this run's own state
    assert before * 30 / roe[0, 4] == pytest.approx(2.54, abs=0.1)
    assert abs(roe[5:, 4]).max() < 0.05
    assert abs(roe[80, 5] - roe[5, 5]) < 0.1


def test_the_burns_of_the_fly_under():
    times, impulses = planned(station({"environment.j2": False}))
    sizes = [[0, 0.1837, 0], [0, 0, 0.0766], [0, 0.1837, 0], [0, 0.0961, 0], [0, 0.0961, 0]]
    np.testing.assert_allclose(impulses, sizes, atol=1e-4)
    # The reference dates come from the linear drift, and end 2.3 m past the goal: 1.4 s of that
    # drift. The transfer's half period is 0.4 s shorter too.
    np.testing.assert_allclose(np.delete(times, 1), 650.8 + PERIOD / 2 * np.arange(4), atol=1.8)
    assert math.degrees(N * times[1]) + ANGLES[2:].sum() % 360 == pytest.approx(180, abs=0.1)
    assert mcdisp.plan(station({"environment.j2": False} | COPLANAR))["total"] == pytest.approx(
        0.560, abs=5e-4
    )


def test_the_burns_by_way_of_300_m():
    changes = {"environment.j2": False, "phases.climb.to_roe": [-300, -1500, 0, 0, 0, 0]}
    _, impulses = planned(station(changes | COPLANAR | {"phases.pass.duration": 5000}))
    np.testing.assert_allclose(impulses[:, 1], [0.1978, 0.1978, 0.0819, 0.0819], atol=1e-4)


def open_loop(changes):
    for phase in ("climb", "pass"):
        changes |= {f"phases.{phase}.retarget": False, f"phases.{phase}.corrections": 0}
    return mcdisp.run(station(changes))


def test_in_two_body_motion_the_plan_passes_10_m_below_at_17_mm_s():
    result = open_loop({"environment.j2": False})
    np.testing.assert_allclose(result.final_position[0], [-10, 0, 0], atol=0.01)
    np.testing.assert_allclose(result.final_velocity[0], [0, 0.017, 0], atol=1e-4)
    assert result.delta_v[0] == pytest.approx(0.636, abs=5e-4)


@pytest.mark.validate
def test_under_j2_the_two_body_plan_misses_by_70_m():
    result = open_loop({"phases.climb.model": "schaub", "phases.pass.model": "schaub"} | COPLANAR)
    # The reference's dates come from the linear drift, and end 2.3 m past the goal along-track.
    np.testing.assert_allclose(result.final_position[0, ::2], [-24.4, 8.6], atol=0.5)
    assert result.final_position[0, 1] == pytest.approx(71.2, abs=2.3)


def within_band(nees, runs):
    """The share of the records at which the mean NEES is in its 95 % band."""
    low, high = chi2.interval(0.95, 6 * runs)
    return float(((low < runs * nees) & (runs * nees < high)).mean())


@pytest.mark.validate
def test_the_fly_under_in_closed_loop_on_relative_elements():
    result = mcdisp.run("dragon-flyunder")
    assert not result.status.any()
    assert result.delta_v.max() < 1
    assert result.miss_distance.max() < 4
    assert result.requirement_verified.all()
    assert within_band(result.nees_mean, 1000) > 0.85  # neighbouring records are correlated


@pytest.mark.validate
def test_the_mission_as_he_flies_it():
    with pytest.warns(mcdisp.ResultWarning, match="no law can hold it"):
        result = mcdisp.run("dragon-mission")
    assert result.delta_v_keep.mean() == pytest.approx(1.10, rel=0.1)  # an orbit, not yet settled
    verdicts = {each["name"]: each["verdict"] for each in mcdisp.verify(result)["requirements"]}
    assert verdicts == {"clearance": "failed", "fuel": "verified", "arrival": "verified"}
    assert 4 < result.nees_mean.mean() < 8


R_BAR_DELTA_V = {  # m/s: the reference's means
    "delta_v_transfer": 0.673,
    "delta_v_hold": 2.449,
    "delta_v_approach": 2.876,
    "delta_v_berth": 0.156,
    "delta_v": 6.155,
}


def sampling_error(values):
    """Three sigmas of the difference of two such means, and the table's rounding."""
    return 3 * values.std() * (2 / len(values)) ** 0.5 + 5e-4


def r_bar_as_tabulated():
    changes = {
        "sensors": {"fix": {"kind": "position", "sigma": math.sqrt(0.1)}},
        "navigation.kind": "kf",
        "navigation.model": "hcw",
        "chaser.process_noise": None,
        "guard": None,
        "actuator": None,
        "phases.approach.to": [-10, 0, 0],
        "phases.berth.to": [-10, 0, 0],
    }
    return mcdisp.load("dragon-rbar").set(changes)


@pytest.mark.validate
def test_the_delta_v_of_the_r_bar_approach_with_an_impulse_in_each_step(x64):
    """The reference's regulator gives an impulse every 5 s, so here the caller's does."""
    system = np.array(hcw_system(N))
    flow, weight = expm(5 * system), 100 * np.eye(3)
    effect = flow[:, 3:]
    cost = solve_discrete_are(flow, effect, 0.01 * np.eye(6), weight)
    gain = np.linalg.solve(weight + effect.T @ cost @ effect, effect.T @ cost @ flow)
    software = {"inputs": ["phase", "estimate", "reference"], "outputs": ["impulse"]}
    sim = mcdisp.simulator(r_bar_as_tabulated().set({"control": None, "software": software}))

    def period(carried, _):
        state, inputs = carried
        phase, estimate, reference = (inputs[part] for part in sim.inputs.values())
        impulse = gain @ (reference - estimate) - 5 * system[3:] @ reference
        return sim.step(state, (phase >= 2) * impulse), None

    def fly(run):
        return sim.metrics(jax.lax.scan(period, sim.init(run), length=sim.calls)[0][0])

    flown = jax.device_get(jax.jit(jax.vmap(fly))(np.arange(200)))
    for name, mean in R_BAR_DELTA_V.items():
        assert flown[name].mean() == pytest.approx(mean, abs=sampling_error(flown[name])), name


def test_the_table_of_the_r_bar_approach():
    result = mcdisp.run(r_bar_as_tabulated(), runs=200)
    # A held acceleration acts half a step later than an impulse, and needs 7.6 % more rate gain.
    # That costs about 5 mm/s a phase on the noise. The test above has no such allowance.
    *phases, total = (result[name].mean() - mean for name, mean in R_BAR_DELTA_V.items())
    assert np.abs(phases).max() < 0.01 and abs(total) < 0.025
    assert result.delta_v.std() == pytest.approx(0.021, rel=0.25)
    arrival = result.position_std.sel(time=4905, method="nearest")
    np.testing.assert_allclose(arrival, [0.61, 0.57, 0.48], rtol=0.25)
    final = result.final_position
    np.testing.assert_allclose(final.mean("run"), [-10.02, 0.02, 0.01], atol=4 * 0.11 / 10)
    np.testing.assert_allclose(final.std("run"), 0.11, rtol=0.25)
    near = result.sel(time=slice(4905, None))
    assert near.nav_position_error_std.mean() == pytest.approx(0.10, rel=0.15)
    assert near.nav_velocity_error_std.mean() == pytest.approx(1.2e-3, rel=0.15)
    assert result.min_range.mean() == pytest.approx(9.81, abs=0.03)
    assert result.min_range.min() == pytest.approx(9.58, abs=0.12)


@pytest.fixture(scope="module")
def r_bar():
    return mcdisp.run("dragon-rbar")


@pytest.mark.validate
def test_no_run_of_the_r_bar_approach_comes_inside_10_m(r_bar):
    assert r_bar.sizes["run"] == 1000 and not r_bar.status.any()
    assert r_bar.min_range.min() > 10
    assert r_bar.miss_distance.mean() < 0.5
    assert r_bar.requirement_verified.all()
    assert within_band(r_bar.nees_mean, 1000) > 0.85


@pytest.mark.validate
def test_without_the_filter_every_run_costs_more(r_bar):
    raw = mcdisp.run(mcdisp.load("dragon-rbar").set({"navigation.kind": "unfiltered"}))
    assert raw.delta_v.min() > r_bar.delta_v.max()
    assert raw.miss_distance_transfer.mean() > 5 * r_bar.miss_distance_transfer.mean()


def regulated(roe_weight, orbits):
    goal = [-300, 0, 0, 0, 0, 0]
    scenario = station(
        {
            "environment.j2": False,
            "chaser.roe": goal,
            "control": {"kind": "roe-lqr", "roe_weight": roe_weight, "delta_v_weight": 100},
            "phases": [
                {"name": "keep", "kind": "hold-roe", "to_roe": goal, "duration": orbits * PERIOD}
            ],
        }
    )
    assert "no law can hold it" in scenario.warnings[0]
    return mcdisp.run(scenario)


def test_with_dimensionless_elements_that_regulator_hardly_acts():
    """His Fig. 45 has every element but dlambda within 5 m."""
    result = regulated(0.01 / A**2, 4)
    first = elements(result)[result.time.values <= PERIOD]
    assert abs(np.delete(first, 1, axis=1) - [-300, 0, 0, 0, 0]).max() < 5
    assert first[-1, 1] == pytest.approx(3 * np.pi * 300, rel=0.02)  # as in free drift


def test_the_regulator_of_section_10_2_is_stable_but_cannot_hold_300_m_below():
    result = regulated(0.01, 4)
    last = result.time.values > 3 * PERIOD
    da, dlambda, dex, dey, _, _ = elements(result)[last].T
    settled = [da.mean(), dlambda.mean(), np.hypot(dex, dey).mean()]
    assert settled == pytest.approx([-200, 270, 155], rel=0.05)  # the reference is rounded
    spent = result.delta_v[0] - np.interp(3 * PERIOD, result.time, result.delta_v_mean)
    assert spent == pytest.approx(1.10, rel=0.02)
