"""The worst loss of thrust, against drifts from many moments that are flown by brute force."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import mcdisp
from mcdisp.engine.assembly import Blueprint
from mcdisp.engine.layout import lay_out
from mcdisp.kernels.constants import EARTH_RADIUS, J2, MU
from mcdisp.kernels.monitors.passive_map import Cell
from mcdisp.kernels.numerics.noise import Noise
from support import drift

RATE = np.sqrt(MU / 7e6**3)
SEMI_AXES = np.array([10.0, 40.0, 5.0])
HILL = np.zeros((9, 9))  # position, velocity, and a constant thrust
HILL[:6, 3:] = np.eye(6)
HILL[3, 0], HILL[5, 2], HILL[3, 4], HILL[4, 3] = 3 * RATE**2, -(RATE**2), 2 * RATE, -2 * RATE
PD = {"kind": "pd", "natural_frequency": "0.02 rad/s", "damping": 0.8}


def nearest(positions):
    """The least length along the chords between positions (times, ..., 3)."""
    start, chord = positions[:-1], np.diff(positions, axis=0)
    share = np.clip(-(start * chord).sum(-1) / ((chord**2).sum(-1) + 1e-30), 0, 1)
    return np.linalg.norm(start + share[..., None] * chord, axis=-1).min(axis=0)


def between(positions):
    """The least length between each two neighbouring drifts of (times, drifts, 3)."""
    start, across = positions[:, :-1], np.diff(positions, axis=1)
    along = np.diff(start + across / 2, axis=0)
    sideways = np.cross(along, across[:-1])
    share = -(np.cross(along, start[:-1]) * sideways).sum(-1) / ((sideways**2).sum(-1) + 1e-30)
    share = np.clip(share, 0, 1)[..., None]  # of the drift that passes nearest in each step
    ends = start[:-1] + share * across[:-1], start[1:] + share * across[1:]
    return nearest(np.stack(ends)).min(axis=0)


def zoomed(function, low, high, points, rounds):
    """The least of a function of many places, on ever finer grids."""
    for _ in range(rounds):
        values = function(places := np.linspace(low, high, points))
        low, high = places[np.clip(values.argmin() + np.array([-1, 1]), 0, points - 1)]
    return values.min()


def states_of(result, run):
    return np.hstack([result["position"][run], result["velocity"][run]])


def agrees(found, metric, expected, scale=1.0):
    """Within the error that the product claims (and the 1 cm of these chords), which is small."""
    error = found["passive_error"].item()
    assert abs(found[metric].item() - expected) * scale <= error + 0.01
    assert error < 1 + 0.01 * found["passive_min_range"]


def approach(passive, **changes):
    phases = [
        {"name": "wait", "kind": "hold", "to": [0, -100, 0], "duration": 50},
        {"name": "in", "kind": "glideslope", "to": [0, -80, 0], "duration": 250},
        {"name": "on", "kind": "hold", "to": [0, 0, 0], "duration": 300},
    ]
    return drift(
        {
            "time": {"step": 10, "record_every": 10},
            "control": PD,
            "phases": phases,
            "dispersions": {"chaser.position": {"kind": "normal", "sigma": 10}},
            "safety": {"ellipsoid": SEMI_AXES, "passive": passive},
        }
    ).set(changes)


@pytest.mark.validate
def test_every_moment_of_some_phases_under_continuous_thrust():
    result = mcdisp.run(approach({"horizon": 7000, "from": "in", "until": "in"}), runs=4)
    flows = np.array([expm(HILL[:6, :6] * t)[:3] for t in np.arange(0, 7001, 5.0)])
    for run in range(4):
        starts = np.hstack([states_of(result, run)[:-1], result["command"][run, 1:]])

        def ranges(losses, weights=1.0, starts=starts):
            states = [(expm(HILL * (t % 10)) @ starts[int(t // 10)])[:6] for t in losses]
            return nearest(np.einsum("tij,lj->tli", flows, states) * weights)

        found = result.isel(run=run)
        agrees(found, "passive_min_range", zoomed(ranges, 50, 300, 501, 2))
        ratio = zoomed(lambda t: ranges(t, 1 / SEMI_AXES), 50, 300, 501, 2)
        agrees(found, "passive_ellipsoid_ratio", ratio, 5)
        assert 50 <= found["passive_loss_time"] <= 300
        named = ranges([found["passive_loss_time"].item()]).item()
        assert named == pytest.approx(found["passive_min_range"].item(), abs=0.02)


def test_a_hit_between_whole_minutes():
    """A retreat by 10 m: lost at the right instant, the chaser loops forward into the target."""
    changes = {
        "target.orbit.a": "6798 km",
        "time": {"step": 0.25},
        "chaser.position": [0, -280, 0],
        "control": PD | {"natural_frequency": 0.04, "damping": 0.9, "feed_forward": "hcw"},
        "phases": [{"name": "retreat", "kind": "hold", "to": [0, -290, 0], "duration": 600}],
        "safety": {"keep_out_radius": 25, "passive": {"every": "5 min"}},
    }
    result = mcdisp.run(drift(changes), runs=1)
    assert result["passive_min_range"] < 0.1
    assert "safety.passive.every: this has no effect" in result.attrs["warnings"]


def test_a_drift_ends_at_its_horizon():
    """The chaser is still closing then, so a step more or less would show."""
    changes = {"time.duration": 10, "chaser.velocity": [0, 0.2, 0], "safety.passive.horizon": 170}
    result = mcdisp.run(drift(changes), runs=1)
    end = (expm(HILL[:6, :6] * 180) @ states_of(result, 0)[0])[:3]
    assert result["passive_min_range"].item() == pytest.approx(np.linalg.norm(end), abs=1e-3)
    assert result["passive_loss_time"] == 10


@pytest.mark.validate
def test_an_abort_is_watched_whatever_until_says():
    """Runs that start within 100 m abort at once, by a burn that could stop halfway."""
    away = {"name": "away", "kind": "burn", "delta_v": [0, -0.05, 0], "duration": 100}
    changes = {
        "runs": 12,
        "time.duration": None,
        "dispersions": {"chaser.position": {"kind": "normal", "sigma": [0, 5, 0]}},
        "phases": [
            {"name": "wait", "kind": "coast", "duration": 100},
            {"name": "go", "kind": "burn", "delta_v": [0, -0.05, 0], "duration": 100},
        ],
        "aborts": [
            {"name": "near", "when": [{"signal": "range", "max": 100}], "during": ["wait"]}
            | {"phases": [away]}
        ],
        "safety": {"keep_out_radius": 50, "during": ["go"], "passive": {"until": "wait"}},
        "requirements": [
            {"metric": "keep_out_margin", "min": 0, "given": {"aborted": 0}, "probability": 0.1}
        ],
    }
    result = mcdisp.run(drift(changes))
    aborted, behind = result["aborted"].values == 1, -result["draw_chaser_position"].values[:, 1]
    assert 0 < aborted.sum() < 12 and (result["passive_min_range"][aborted] < 0.1).all()
    np.testing.assert_allclose(result["passive_min_range"][~aborted], behind[~aborted], atol=1e-6)
    np.testing.assert_allclose(result["keep_out_margin"], np.where(aborted, np.nan, behind - 50))
    np.testing.assert_array_equal(np.isfinite(result["min_range_away"]), aborted)
    assert result["requirement_verified"] and result["requirement_runs"] == (~aborted).sum()


vectors = st.tuples(*[st.floats(-100, 100)] * 3).map(np.array)


@jax.jit
def cell_nearest(start, across, along):
    return Cell(start, across, along, jnp.zeros(3), 0.0, 1.0, 0.0).nearest(None)[0]


@given(vectors, vectors, vectors, st.sampled_from([0.0, 1e-6, 1.0]))
def test_a_cell_is_searched_whole_even_if_it_is_a_sliver(start, across, other, width):
    along, shares = 0.3 * across + width * other, np.linspace(0, 1, 2001)[:, None]
    least = nearest(np.stack([start + shares * across, start + shares * across + along])).min()
    with jax.enable_x64(True):
        found = np.sqrt(cell_nearest(start, across, along))
    assert least - np.linalg.norm(across) / 4000 - 1e-5 <= found <= least + 1e-3


class Orbiting:
    """Both vehicles under J2 and drag, by RK4 in NumPy. The target starts at perigee, at a node."""

    AIR = (2e-12, 400e3, 60e3)  # density, its altitude, and the scale height
    BALLISTIC = (2.2 * 1 / 100, 2.2 * 1.2 / 100)

    def __init__(self, a, e):
        speed, tilt = np.sqrt(MU / a * (1 + e) / (1 - e)), np.radians(51.6)
        self.start = np.array([a * (1 - e), 0, 0, 0, speed * np.cos(tilt), speed * np.sin(tilt)])

    def rates(self, states):
        """Row 0 is the target."""
        r, v = states[:, :3], states[:, 3:]
        distance = np.linalg.norm(r, axis=1, keepdims=True)
        weights = np.array([1, 1, 3]) - 5 * (r[:, 2:] / distance) ** 2
        pull = -MU * r / distance**3 * (1 + 1.5 * J2 * (EARTH_RADIUS / distance) ** 2 * weights)
        drag = self.AIR[0] * np.exp((self.AIR[1] + EARTH_RADIUS - distance) / self.AIR[2])
        drag *= np.where(np.arange(len(r)) == 0, *self.BALLISTIC)[:, None]
        return np.hstack([v, pull - 0.5 * drag * np.linalg.norm(v, axis=1, keepdims=True) * v])

    def step(self, x, dt):
        a = self.rates(x)
        b = self.rates(x + dt / 2 * a)
        c = self.rates(x + dt / 2 * b)
        return x + dt / 6 * (a + 2 * b + 2 * c + self.rates(x + dt * c))

    @staticmethod
    def axes(target):
        radial, normal = target[:3], np.cross(target[:3], target[3:])
        axes = np.array([radial, np.cross(normal, radial), normal])
        return axes / np.linalg.norm(axes, axis=1, keepdims=True)

    def drifts(self, time, states_rtn, horizon, dt=10.0):
        """Positions (times, drifts, 3) in RTN, from relative states at `time`."""
        x = self.start[None]
        for _ in range(round(time / dt)):
            x = self.step(x, dt)
        axes, radius = self.axes(x[0]), np.linalg.norm(x[0, :3])
        momentum = np.linalg.norm(np.cross(x[0, :3], x[0, 3:]))
        turn = [radius * (axes[2] @ self.rates(x)[0, 3:]) / momentum, 0, momentum / radius**2]
        velocities = states_rtn[:, 3:] + np.cross(turn, states_rtn[:, :3])
        x = np.vstack([x, x + np.hstack([states_rtn[:, :3] @ axes, velocities @ axes])])
        positions = []
        for _ in range(round(horizon / dt) + 1):
            positions.append((x[1:, :3] - x[0, :3]) @ self.axes(x[0]).T)
            x = self.step(x, dt)
        return np.array(positions)


@pytest.mark.validate
@pytest.mark.parametrize(
    ("a", "e", "behind", "horizon"),
    [(7000e3, 0.03, 600, 8000), (9700e3, 0.3, 1500, 86400)],
)
def test_burns_that_stop_partway_under_j2_and_drag(a, e, behind, horizon):
    density, altitude, height = Orbiting.AIR
    air = {"density": density, "altitude": altitude, "scale_height": height, "corotating": False}
    vehicle = {"mass": 100, "drag_coefficient": 2.2}
    hop = {"name": "hop", "kind": "transfer", "to": [0, -2.5 * behind, 40], "duration": 1500}
    changes = {
        "time": {"step": 10, "record_every": 1500},
        "environment": {"j2": True, "atmosphere": {"kind": "exponential", **air}},
        "target": {"orbit": {"a": a, "e": e, "i": "51.6 deg"}, "area": 1, **vehicle},
        "chaser": {"position": [0, -behind, 30], "area": 1.2, **vehicle},
        "phases": [hop],
        "safety": {"ellipsoid": SEMI_AXES, "passive": {"horizon": horizon}},
    }
    result, truth = mcdisp.run(drift(changes), runs=1), Orbiting(a, e)
    kicks, (first, last) = np.pad(result["burn_impulse"][0], ((0, 0), (3, 0))), states_of(result, 0)
    times, befores = (0, 1500), (first, last - kicks[1])

    def drifts(shares):
        """Shares from 1 to 2 are of the second burn."""
        return np.concatenate(
            [
                truth.drifts(times[k], befores[k] + np.outer(part - k, kicks[k]), horizon)
                for k, part in enumerate((shares[shares <= 1], shares[shares > 1]))
                if len(part)
            ],
            axis=1,
        )

    shares = np.linspace(0, 2, 201)
    swept = drifts(shares)
    for metric, weights in (("min_range", np.ones(3)), ("ellipsoid_ratio", 1 / SEMI_AXES)):
        close = between(weights * swept)
        close[100] = np.inf  # from one burn to the other
        parts = [np.linspace(*shares[k : k + 2], 21) for k in np.sort(np.argsort(close)[:8])]
        flown = weights * drifts(np.concatenate(parts))
        least = min(between(part).min() for part in np.split(flown, 8, axis=1))
        agrees(result.isel(run=0), f"passive_{metric}", least, 1 / weights.max())
        whole = nearest(weights * swept[:, [0, 100, 200]]).min()
        assert least < whole


@pytest.mark.validate
def test_the_gradient_is_that_of_the_worst_moment(x64):
    scenario = approach({"until": "in"}, **{"dispersions": {}, "chaser.position": [3, -104, 8]})
    blueprint = Blueprint.of(scenario.settings, layout := lay_out(scenario))

    def figures(start):
        loop = blueprint.assemble({"chaser.position": start})
        quiet = Noise(jnp.zeros(2, jnp.uint32), jnp.zeros(()), jnp.uint32(0))
        streams = dict.fromkeys(loop.noise_sources, quiet)
        final = jax.lax.fori_loop(
            0, layout.steps, lambda k, state: loop.step(state, k, streams), loop.init(streams)
        )
        found = loop.metrics(final)
        return jnp.stack([found["passive_min_range"], found["passive_ellipsoid_ratio"]])

    start, value = jnp.array([3.0, -104.0, 8.0]), jax.jit(figures)
    differences = [(value(start + d) - value(start - d)) / 0.04 for d in 0.02 * np.eye(3)]
    slopes = jax.jit(jax.jacrev(figures))(start)
    # The search leaves about 1e-3 m, which is a twentieth of this difference's step.
    np.testing.assert_allclose(slopes, np.transpose(differences), atol=0.05 * abs(slopes).max())


@pytest.mark.parametrize(
    ("passive", "message"),
    [
        ({"from": "inn"}, "passive.from: no phase is named 'inn'; did you mean 'in'"),
        ({"from": "on", "until": "in"}, "comes after 'in'"),
    ],
)
def test_bad_phases_are_refused(passive, message):
    with pytest.raises(mcdisp.ScenarioError, match=message):
        approach(passive)
