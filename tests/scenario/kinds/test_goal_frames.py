"""Goals and zones in the frames `sun`, `inertial` and `synodic`.

Orbits are stated in the ICRF, so the axes here come straight from ERFA, and the partner from SciPy.
"""

import erfa
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import mcdisp
from mcdisp.kernels.orbits.body import BODIES
from shooting import inertial

EPOCH = "2026-05-01T00:00:00"
TT = (2461161.5, 69.184 / 86400)
MU = BODIES["earth"].mu
ECCENTRIC = inertial(9000e3, 0.2, 0.9, 0.4, 1.0, 0.8)
CIRCULAR = inertial(7000e3, 0.0, 0.0, 0.0, 0.0, 0.0)
PD = {"kind": "pd", "natural_frequency": 0.1, "damping": 1, "feed_forward": "ltv"}
ON_THE_LINE = {"to": [-150, 0, 0], "frame": "sun"}


def scenario(phases, changes=None, target=ECCENTRIC):
    orbit = {"position": list(target[:3]), "velocity": list(target[3:]), "frame": "GCRF"}
    tables = {
        "runs": 1,
        "time": {"step": 1, "epoch": EPOCH},
        "target": {"orbit": orbit},
        "chaser": {"position": [-100, 50, 20]},
        "phases": [{"name": f"p{k}"} | each for k, each in enumerate(phases)],
    }
    if any(each["kind"] in ("hold", "glideslope", "waypoints") for each in phases):
        tables["control"] = PD
    return mcdisp.Scenario(tables, changes=changes)


def coast(state, span, mu=MU):
    def rates(_, x):
        return np.append(x[3:], -mu * x[:3] / np.linalg.norm(x[:3]) ** 3)

    return solve_ivp(rates, span, state, "DOP853", rtol=1e-13, atol=1e-9, dense_output=True).sol


def triad(line, pole):
    x, y = line / np.linalg.norm(line), np.cross(pole, line) / np.linalg.norm(np.cross(pole, line))
    return np.array([x, y, np.cross(x, y)])


def rtn_axes(state):
    return triad(state[:3], np.cross(state[:3], state[3:]))


def sun_axes(time, partner):
    earth = erfa.epv00(TT[0], TT[1] + time / 86400)[0]
    return triad(-earth["p"] * erfa.DAU - partner[:3], np.cross(earth["p"], earth["v"]))


def moon_axes(time, _):
    moon = erfa.moon98(TT[0], TT[1] + time / 86400)
    return triad(moon["p"], np.cross(moon["p"], moon["v"]))


def places(result, partner, axes=sun_axes, run=0):
    """(records, 3): where the chaser was, in other axes."""
    flown = zip(result.time.values, result.position.values[run], strict=True)
    return np.array([axes(t, partner(t)) @ (r @ rtn_axes(partner(t))) for t, r in flown])


def holding(goal=ON_THE_LINE, duration=300):
    return [{"kind": "hold", "duration": length, **goal} for length in (300, duration)]


@pytest.mark.parametrize("truth", ["cowell", "yamanaka-ankersen"])
def test_a_hold_stays_on_the_sun_line(truth):
    result = mcdisp.run(scenario(holding(), {"environment.truth": truth}))
    late = places(result, coast(ECCENTRIC, (0, 600)))[result.time.values >= 300]
    errors = np.linalg.norm(late - [-150, 0, 0], axis=1)
    assert errors.max() < 1e-4  # 3 mm without the Euler term, or without the parallax
    assert result.max_tracking_error_p1.item() == pytest.approx(errors.max(), abs=2e-6)
    assert result.miss_distance.item() == pytest.approx(errors[-1], abs=2e-6)


def test_an_inertial_hold_costs_the_gravity_gradient():
    phases = holding({"to": [150, 0, 0], "frame": "inertial"}, 3000)
    changes = {"time.epoch": None, "target.orbit.frame": None}
    result, n = mcdisp.run(scenario(phases, changes, CIRCULAR)), np.sqrt(MU / 7000e3**3)
    cost, _ = quad(lambda t: 150 * n**2 * np.sqrt(1 + 3 * np.cos(n * t) ** 2), 300, 3300)
    assert result.delta_v_p1.item() == pytest.approx(cost, rel=1e-3)


def test_a_glideslope_is_straight_in_the_moons_synodic_axes():
    mu, target = BODIES["moon"].mu, np.array([2000e3, 0, 500e3, 0, 1500, 300])
    frame = {"frame": "synodic", "duration": 400}
    phases = [
        {"kind": "hold", "to": [100, 20, 0], **frame},
        {"kind": "glideslope", "to": [20, 20, 40], "burns": True, "velocity": [0, 0.1, 0], **frame},
    ]
    result = mcdisp.run(scenario(phases, {"environment.central_body": "moon"}, target))
    partner, times = coast(target, (0, 801), mu), result.time.values
    line = np.add([100, 20, 0], np.outer(times / 400 - 1, [-80, 0, 40]))
    assert abs(places(result, partner, moon_axes) - line)[times >= 400].max() < 1e-3

    def goal_rtn(t):
        return rtn_axes(partner(t)) @ ([20, 20 + 0.1 * (t - 800), 40] @ moon_axes(t, None))

    wanted = (goal_rtn(800.5) - goal_rtn(799.5)) / 1.0
    np.testing.assert_allclose(result.velocity.values[0, -1], wanted, atol=1e-5)


def test_waypoints_step_straight_towards_the_goal():
    steps = {"kind": "waypoints", "max_step": 20, "move": 199, "observe": 1, "waypoints": 2}
    phases = [holding()[0], steps | {"to": [-90, 0, 80], "frame": "sun"}]
    result = mcdisp.run(scenario(phases))
    reached = places(result, coast(ECCENTRIC, (0, 700)))[-1]
    np.testing.assert_allclose(reached, [-126, 0, 32], atol=0.01)


def test_a_predictive_law_sees_the_line_turn():
    law = {"kind": "mpc", "model": "ltv", "feed_forward": "ltv", "period": 4, "horizon": 10}
    law |= {"position_scale": 1, "velocity_scale": 0.1, "acceleration_scale": 0.02}
    result = mcdisp.run(scenario(holding(), {"control": law}))
    last = places(result, coast(ECCENTRIC, (0, 600)))[-1]
    np.testing.assert_allclose(last, [-150, 0, 0], atol=1e-3)


TRANSFER = {"kind": "transfer", "duration": 1500, "corrections": [700, 1400], **ON_THE_LINE}
WAIT = {"kind": "coast", "duration": 500, "until": [{"signal": "time", "min": 100}]}


@pytest.mark.parametrize(
    "phases",
    [[TRANSFER], [TRANSFER | {"kind": "optimal-transfer"}], [WAIT, TRANSFER]],
    ids=["transfer", "optimal", "after a condition"],
)
def test_burns_reach_the_line_of_a_partner_that_is_not_where_planned(phases):
    """It is 20 s further on, which turns RTN by 3 m at the goal. Gains are still the nominal."""
    ahead = coast(ECCENTRIC, (0, 20))(20)
    drawn = {"position": [ahead[:3].tolist()], "velocity": [ahead[3:].tolist()]}
    tables = {f"target.orbit.{k}": {"kind": "table", "values": v} for k, v in drawn.items()}
    changes = {"dispersions": tables, "time.step": 10, "time.record_every": 100}
    result = mcdisp.run(scenario(phases, changes))
    end = np.flatnonzero(result.time.values == result.end_time.item()).item()
    miss = np.linalg.norm(places(result, coast(ahead, (0, 2000)))[end] - [-150, 0, 0])
    assert miss < 0.02 and result.miss_speed.item() < 1e-6
    assert result.miss_distance.item() == pytest.approx(miss, abs=1e-4)


def test_the_line_follows_a_partner_that_burns():
    burn = {"time": 10, "delta_v": [0, 0, 1], "known": True}
    result = mcdisp.run(scenario(holding(), {"target.burns": [burn]}))
    before = coast(ECCENTRIC, (0, 10))(10)
    partner = coast(before + np.pad(rtn_axes(before)[2], (3, 0)), (10, 600))
    miss = np.linalg.norm(places(result, partner)[-1] - [-150, 0, 0])
    assert miss < 2e-4  # the burn tilts the orbit by 2 cm at the goal
    assert result.miss_distance.item() == pytest.approx(miss, abs=2e-6)


def test_zones_are_watched_in_their_axes_between_steps():
    """A drift on steps of 70 s, against a dense search of SciPy's."""
    partner, offset = coast(CIRCULAR, (0, 700)), np.array([60.0, 4, -3])
    axes = sun_axes(0, CIRCULAR)
    position, velocity = offset @ axes, np.array([-0.3, 0, 0]) @ axes
    chaser = coast(CIRCULAR + np.append(position, velocity), (0, 700))
    times = np.linspace(0, 700, 2801)
    path = np.array([sun_axes(t, partner(t)) @ (chaser(t) - partner(t))[:3] for t in times])
    velocity -= np.cross(np.cross(CIRCULAR[:3], CIRCULAR[3:]) / 7000e3**2, position)
    safety = {"frame": "sun", "ellipsoid": [30, 10, 5], "corridor": {"half_angle": "30 deg"}}
    safety["corridor"] |= {"radius": 1, "range": 100}
    safety["port"] = {"axis": [1, 0, 0], "position": [10, 0, 0]}
    changes = {"time.step": 70, "time.duration": 700, "safety": safety}
    changes["chaser"] = {"position": position.tolist(), "velocity": velocity.tolist()}
    result = mcdisp.run(scenario([], changes, CIRCULAR))

    ratio = np.linalg.norm(path / [30, 10, 5], axis=1).min()
    contact = np.interp(-10, -path[:1600, 0], times[:1600])
    across = np.interp(contact, times, np.hypot(path[:, 1], path[:, 2]))
    assert result.ellipsoid_ratio.item() == pytest.approx(ratio, abs=1e-4)
    assert result.contact_time.item() == pytest.approx(contact, abs=0.01)
    assert result.contact_lateral_offset.item() == pytest.approx(across, abs=1e-3)
    assert result.corridor_margin.item() == pytest.approx((1 - across) * 0.75**0.5, abs=1e-3)


PORT = {"frame": "sun", "port": {"axis": [1, 0, 0]}}
CORRIDOR = PORT | {"corridor": {"half_angle": "10 deg", "range": 50}}
MPC = {"kind": "mpc", "horizon": 5, "position_scale": 1, "acceleration_scale": 1}
UNDATED = {"time.epoch": None, "target.orbit.frame": None}


@pytest.mark.parametrize(
    "changes, words",
    [
        (UNDATED, 'time.epoch: frame = "sun" needs a date'),
        (UNDATED | {"safety": PORT | {"frame": "synodic"}}, 'frame = "synodic" needs a date'),
        ({"safety": PORT, "target.rate": [0, 0, "1 deg/s"]}, "safety.frame: where a vehicle"),
        (
            {"safety": CORRIDOR, "phases.p0.until": [{"signal": "corridor_margin", "min": 0}]},
            "corridor_margin needs a corridor in rtn",
        ),
        (
            {"safety": CORRIDOR, "control": MPC | {"constraints": ["corridor"]}},
            "needs safety.corridor in rtn",
        ),
    ],
)
def test_what_cannot_be_done_is_refused(changes, words):
    with pytest.raises(mcdisp.ScenarioError, match=words):
        scenario(holding(), changes)


def test_drifts_give_no_figure_for_an_ellipsoid_in_other_axes():
    safety = {"frame": "sun", "ellipsoid": [30, 10, 5], "keep_out_radius": 5, "passive": {}}
    found = scenario(holding(), {"safety": safety})
    metrics = found.settings.all_metrics()
    assert "passive_keep_out_margin" in metrics and "passive_ellipsoid_ratio" not in metrics
    assert any("passive_ellipsoid_ratio" in warning for warning in found.warnings)


@pytest.mark.validate
def test_the_sun_line_campaign_verifies():
    campaign = mcdisp.load("sun-line-formation")
    result = mcdisp.run(campaign)
    assert not campaign.warnings and mcdisp.verify(result)["verified"]
