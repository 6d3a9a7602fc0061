"""Walker, "Automated Proximity Operations Using Image-Based Relative Navigation".

Tables 2 and 6 print single draws and table 7 the means of 20 runs, so they are compared with
distributions. "Reference" figures were computed independently of this project, in float64.
"""

import functools

import jax
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

import mcdisp
from mcdisp.kernels.constants import STANDARD_GRAVITY
from mcdisp.kernels.dynamics.linear.hcw import hcw_system
from mcdisp.kernels.imaging.blob import find_blob
from mcdisp.kernels.imaging.cuboid import AreaCurves, silhouette
from mcdisp.kernels.imaging.detectors import PixelDetector
from mcdisp.kernels.imaging.pinhole import Pinhole
from mcdisp.kernels.imaging.render import Earth, View, render
from mcdisp.kernels.navigation.batch import Arc, LeastSquares
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.orbits.lovell import LovellElements, rtn_from_lovell
from mcdisp.kernels.sensors.camera import CameraModel
from mcdisp.kernels.sensors.lidar import Lidar
from support import drift

PERIOD = 5676.978  # s, at 500 km
RATE = 2 * np.pi / PERIOD
MASS, THRUST, EXHAUST_SPEED = 50.0, 4.4e-3, 95 * STANDARD_GRAVITY
SIZE = np.array([0.1, 0.1, 0.3])

# r_init (m), r_m (m), v_m (m/s), beta; rise time (s) and fuel (g), as printed and by the reference
TABLE_3 = [
    (100, 75, 0.1, 10_000, (4850, 0.79), (4848, 0.79)),
    (100, 75, 0.1, 1000, (3540, 1.5), (3541, 1.49)),
    (100, 75, 0.1, 100, (2570, 4.0), (2576, 4.03)),
    (100, 75, 0.1, 10, (1700, 10.2), (1703, 9.97)),
    (100, 75, 0.01, 100, (7790, 5.7), (7790, 5.64)),
    (100, 75, 0.5, 100, (2290, 3.9), (2292, 3.91)),
    (100, 75, 1, 100, (2280, 3.9), (2282, 3.91)),
    (100, 150, 0.5, 100, (2330, 3.9), (2332, 3.91)),
    (100, 50, 0.5, 100, (2280, 3.9), (2285, 3.91)),
    (100, 25, 0.5, 100, (2280, 3.9), (2280, 3.91)),
    (1, 50, 0.5, 100, (9870, 5.8), (9868, 5.76)),
    (10, 50, 0.5, 100, (2760, 4.2), (2759, 4.14)),
    (50, 50, 0.5, 100, (2300, 3.9), (2303, 3.91)),
    (250, 50, 0.5, 100, (2280, 3.9), (2280, 3.91)),
]


@pytest.mark.parametrize(("r_init", "r_m", "v_m", "beta", "printed", "reference"), TABLE_3)
def test_table_3_rise_time_and_fuel(r_init, r_m, v_m, beta, printed, reference):
    """The tolerances are the tables' rounding, plus the errors of our method.

    Holding the command lags it by half a step, and the tabulated gain errs by 0.1 %. A rise time
    goes as the root of the gain, and fuel at most as the gain.
    """
    scales = {"velocity_scale": v_m * r_init / r_m, "acceleration_scale": THRUST / MASS}
    step = {
        "time": {"step": 2, "record_every": 50},
        "target.orbit.a": "6878.137 km",
        "chaser.position": [0, 0, 0],
        "control": {"kind": "scheduled-lqr", "effort_weight": beta, **scales},
        "phases": [{"name": "step", "kind": "hold", "to": [0, 100, 0], "duration": "3 orbits"}],
    }
    result = mcdisp.run(drift(step), runs=1)
    along = result.position_nominal.sel(axis="t").values
    crossing = np.argmax(along >= 90) + np.array([-1, 0])
    rise = np.interp(90, along[crossing], result.time[crossing])
    grams = 1000 * MASS * result.delta_v.item() / EXHAUST_SPEED
    lag, gain = 1.0, 0.001
    for (rise_time, _), rounding in ((printed, 5), (reference, 0.5)):
        assert rise == pytest.approx(rise_time, abs=rounding + lag + gain / 2 * rise)
    method = (gain + lag / rise) * grams
    assert grams == pytest.approx(reference[1], abs=(0.005 if grams > 1 else 0.0005) + method)
    # His specific impulse is unstated, and taken to the nearest second. The row that exceeds
    # the thrust is printed 2 % above the reference's, as above ours.
    allowed = (0.05 if grams > 1 else 0.005) + 0.5 / 95 * grams + method
    assert (abs(grams - printed[1]) <= allowed) == (beta != 10)
    # Beta = 100 sits on the limit.
    assert (result.max_acceleration.item() > 1.01 * THRUST / MASS) == (beta == 10)


def test_table_5_field_of_view(x64):
    half = mcdisp.load("walker-approach").settings.sensors["camera"].half_field()
    np.testing.assert_allclose(2 * np.degrees(np.arctan(half)), [9.1, 6.8], atol=0.1)


def test_figures_6_and_11_areas_and_ranges(x64):
    curves = jax.jit(AreaCurves.of)(SIZE)
    edges = SIZE[:, None] * Rotation.random(100_000, random_state=0).as_matrix()[:, :, :2]
    blobs = jax.jit(jax.vmap(silhouette))(edges)
    ranges = jax.jit(AreaCurves.estimate)(curves, blobs.axis_ratio, blobs.area)
    low, high, unbiased = map(np.asarray, ranges)
    np.testing.assert_allclose(curves.area_limits / 0.01, [1, 19**0.5], rtol=1e-3)
    assert np.mean(blobs.area) / 0.01 == pytest.approx(3.5, rel=0.005)
    error, band = (low + high) / 2 - 1, (high - low) / (high + low)
    assert 0.12 < band.mean() < 0.15  # the paper says 16 %, and the reference 13.3 %
    assert (error.mean(), error.std()) == pytest.approx((-0.068, 0.066), abs=0.001)
    assert unbiased.mean() == pytest.approx(1, abs=0.001)


@jax.jit
@jax.vmap
def blob_in_image(centre, axes):
    side = np.arange(32) - 15.5
    image = render(View(centre, axes, SIZE), 4000.0, side, side)
    return find_blob(image, np.array([0.5, 1.5]), np.array([3, 1000]))[0]


@pytest.mark.parametrize(("distance", "side_on", "mean"), [(50, 8 * 24, 224), (100, 4 * 12, 56)])
def test_the_size_of_the_blob(x64, distance, side_on, mean):
    axes = Rotation.random(2000, random_state=0).as_matrix()
    axes[0] = np.eye(3)[[2, 0, 1]]
    centres = np.pad(np.random.default_rng(0).uniform(-1, 1, (2000, 2)) / 4000, ((0, 0), (0, 1)))
    centres[0], centres[:, 2] = 0, 1
    area = np.asarray(blob_in_image(distance * centres, axes).area)
    assert area[0] == side_on
    assert area.mean() == pytest.approx(mean, rel=0.02)


@pytest.mark.parametrize("whole", [False, True])
def test_false_blobs_outside_the_window_spoil_a_whole_frame(x64, whole):
    """The Earth fills the frame from 40 pixels right of the target, and noise speckles it."""
    detector = PixelDetector(
        Pinhole(4000.0, (160, 120)), 0.05, np.array([0.65, 1.35]), 64, 3, whole
    )
    noise, limits = Noise(np.array([1, 2], np.uint32), 1.0, 0), np.array([8, 1000])

    @jax.jit
    def detect(brightness):
        earth = Earth(np.array([1.0, 0, 0]), 0.01, brightness)
        view = View(np.array([0, 0, 50.0]), np.eye(3)[[2, 0, 1]], SIZE, earth)
        return detector.detect(view, np.zeros(2), limits, noise)

    blob, found = detect(0.3)
    assert found and blob.area == 8 * 24
    assert detect(0.61)[1] == (not whole)


ORBITS = {  # a_e, x_d, y_d
    "trailing at 50 m": (0, 0, -50),
    "trailing at 100 m": (0, 0, -100),
    "trailing at 125 m": (0, 0, -125),
    "static": (20, 0, -75),
    "drifting": (20, 2, -55),
}
# The printed error, m; the reference's 5th, 50th and 95th percentiles of it and of the range's RMS.
TABLE_2 = {
    ("trailing at 50 m", 1): (5.11, (0.9, 2.7, 7.0), (7.1, 9.3, 11.7)),
    ("static", 1): (1.41, (1.1, 3.7, 9.3), (10.6, 14.4, 18.7)),
    ("drifting", 1): (3.91, (0.9, 2.9, 7.1), (9.3, 12.6, 16.8)),
    ("trailing at 50 m", 3): (16.61, (0.9, 2.6, 5.8), (7.0, 9.6, 12.2)),
    ("static", 3): (4.33, (1.3, 3.7, 8.3), (8.7, 11.7, 14.9)),
    ("drifting", 3): (12.21, (1.0, 2.6, 5.6), (6.4, 8.5, 10.9)),
}
PRINTED_RMS = dict(zip(TABLE_2, (10.21, 16.10, 13.27, 9.41, 25.57, 9.61), strict=True))  # m
NOISE = np.array([0.2, 0.05, 0.05])


def start_of(orbit):
    return np.array(rtn_from_lovell(LovellElements(*ORBITS[orbit], 0.0, 0.0, 0.0), RATE), float)


@jax.jit
@functools.partial(jax.vmap, in_axes=(0, None, None))
def fitted(normals, start, flows):
    exact = jax.vmap(Lidar().predict)(flows @ start)
    values = exact + NOISE * normals * exact.at[:, 1:].set(1.0)
    arc = Arc(values, np.ones(len(flows), bool), np.zeros((len(flows), 6)), flows)
    found = LeastSquares((CameraModel(Lidar(), NOISE),), 1e-3, (True,), 8).solve((arc,))
    return found, values[:, 0]


@pytest.mark.parametrize(("orbit", "per_period"), TABLE_2)
def test_table_2_errors_of_the_batch_filter(x64, orbit, per_period):
    printed, errors, residuals = TABLE_2[orbit, per_period]
    system, start = np.array(hcw_system(RATE)), start_of(orbit)
    flows = np.array([expm(system * t) for t in np.linspace(0, PERIOD / per_period, 20)])
    normals = np.random.default_rng(0).normal(size=(2000, 20, 3))
    found, ranges = jax.tree.map(np.asarray, fitted(normals, start, flows))
    error = found.correction - start
    spread = np.percentile(np.linalg.norm(error, axis=1), [5, 50, 95])
    left = ranges - np.linalg.norm(flows[:, :3] @ found.correction.T, axis=1).T
    nees = np.einsum("ni,nij,nj->n", error, np.linalg.inv(found.covariance), error).mean()
    assert found.converged.mean() > 0.99
    # Three sigmas of a percentile of the reference's 1,000 draws, and its rounding.
    np.testing.assert_allclose(spread, errors, rtol=0.1, atol=0.1)
    rms = np.sqrt((left**2).mean(axis=1))
    np.testing.assert_allclose(np.percentile(rms, [5, 50, 95]), residuals, rtol=0.05, atol=0.05)
    low, high = np.percentile(rms, [5, 95])
    assert (low < PRINTED_RMS[orbit, per_period] < high) == ((orbit, per_period) != ("static", 3))
    assert 5.8 < nees < 6.45
    assert (spread[0] < printed < spread[2]) == (per_period == 1 or orbit == "static")


# The printed estimates of a_e, x_d and y_d, and the mean error of the range, m. The second case is
# headed 125 m but has y_d = -100 m, so both are flown.
TABLE_6 = {
    "trailing at 50 m": (0.14, 0.07, -46.22, 3.30),
    "trailing at 100 m": (3.03, -0.68, -107.43, 20.15),
    "trailing at 125 m": (3.03, -0.68, -107.43, 20.15),
    "static": (15.56, -0.18, -66.27, 9.60),
    "drifting": (21.74, 2.60, -59.61, 7.47),
}


@pytest.mark.validate
@pytest.mark.parametrize("orbit", TABLE_6)
def test_table_6_elements_from_one_orbit_of_images(x64, orbit):
    start = start_of(orbit)
    watch = {
        "time": {"step": "0.05 orbits", "record_every": "0.05 orbits"},
        "chaser.position": list(start[:3]),
        "chaser.velocity": list(start[3:]),
        "phases": [{"name": "watch", "kind": "coast", "duration": "1 orbit"}],
        **dict.fromkeys(["control", "actuator", "pointing", "requirements"]),
    }
    result = mcdisp.run(mcdisp.load("walker-approach-images").set(watch), runs=200, keep="all")
    found = mcdisp.elements(result)
    np.testing.assert_allclose(
        found[["a_e", "x_d", "y_d"]].to_array()[:, 0, 0], ORBITS[orbit], atol=1e-4
    )
    a_e, x_d, y_d = (found[f"{name}_estimate"][:, -1] for name in ("a_e", "x_d", "y_d"))
    elements = np.transpose([a_e, x_d, y_d + 3 * np.pi * x_d])  # at the start
    distance = np.linalg.norm(result.position, axis=-1)[:, 1:]
    range_error = np.nanmean(abs(result.measurement_camera_range.values[:, 1:] - distance), axis=1)
    table = np.column_stack([elements, range_error])
    assert (result.failed_solutions == 0).all()
    # Angles fix the orbit's shape; its scale has the bias of the midpoint range.
    np.testing.assert_allclose(
        elements.mean(axis=0), 0.932 * np.array(ORBITS[orbit]), rtol=0.015, atol=0.05
    )
    if ORBITS[orbit][0]:  # he prints -0.01 and -0.05 rad for the phase, which is 0
        assert abs(np.angle(np.exp(1j * found.beta_estimate[:, -1].values))).mean() < 0.05
    if orbit == "trailing at 50 m":
        assert (abs(TABLE_6[orbit][2:] - table.mean(axis=0)[2:]) < 2 * table.std(axis=0)[2:]).all()


TABLE_7 = {  # m and kg
    "miss_distance": 7.479,
    "nav_position_mean_approach": 9.165,
    "nav_position_max_approach": 18.49,
    "propellant": 0.0109,
}
PRINTED = np.array(list(TABLE_7.values()))


def table_7(result):
    assert (result.status == 0).all()
    return np.array([result[name].mean() for name in TABLE_7])


@pytest.mark.validate
@pytest.mark.parametrize("campaign", ["walker-approach", "walker-approach-images"])
def test_table_7_the_bundled_approaches(campaign):
    result = mcdisp.run(campaign)
    means = table_7(result)
    assert result.requirement_verified.all()
    # The reference has no pulses, so its propellant does not pay for firing two thrusters at once.
    np.testing.assert_allclose(means[:3], [4.3, 4.8, 8.1], 0.15 if "images" in campaign else 0.05)
    assert 0.0059 < means[3] < 0.0059 * 2**0.5


def at_50_mrad():
    """The errors of his table 2 and figure 11, which give about his table 7."""
    coarse = {"sensors.camera.relative_range_sigma": 0.16, "sensors.camera.angle_sigma": "0.05 rad"}
    ideal = {"kind": "ideal", "max_thrust": THRUST, "specific_impulse": 95}
    return mcdisp.load("walker-approach").set(coarse | {"actuator": ideal, "pointing": None})


@pytest.mark.validate
def test_table_7_with_the_noise_that_the_paper_assumes_elsewhere():
    means = table_7(mcdisp.run(at_50_mrad(), runs=383))
    # Three sigmas of the difference from the reference's 400 runs; a final error scatters by 5.8 m.
    assert means[0] == pytest.approx(7.9, abs=3 * 5.8 * (1 / 383 + 1 / 400) ** 0.5)
    np.testing.assert_allclose(means[1:], [6.5, 26.5, 0.0139], rtol=0.1)
    assert ((means > PRINTED / 1.5) & (means < 1.5 * PRINTED)).all()


@pytest.mark.validate
def test_table_7_with_that_noise_the_ekf_is_more_accurate_but_spends_more():
    ekf = {"navigation.kind": "ekf", "navigation.window": None, "navigation.process_noise": 1e-7}
    means = table_7(mcdisp.run(at_50_mrad().set(ekf), runs=383))
    assert (means < PRINTED).tolist() == [True, True, True, False]
