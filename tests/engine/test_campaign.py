"""Dispersions, streams, failures and compilation, through `mcdisp.run`."""

import jax
import numpy as np
import pytest
from scipy import stats

import mcdisp
from mcdisp.engine.campaign import Campaign
from mcdisp.kernels.status import Status
from mcdisp.scenario.document.paths import traced_parameter, traced_values
from support import closed_loop, drift

RUNS = 4000
ALONG_TRACK = {"chaser.position": {"kind": "normal", "sigma": [0, 10, 0]}}


def test_each_run_ends_at_its_own_recorded_draw():
    result = mcdisp.run(drift({"dispersions": ALONG_TRACK}), runs=RUNS)
    np.testing.assert_allclose(result.final_position, result.draw_chaser_position, atol=1e-9)
    drawn = result.draw_chaser_position.sel(axis="t")
    assert stats.kstest(drawn, stats.norm(-100, 10).cdf).pvalue > 1e-3
    np.testing.assert_allclose(result.position_std.sel(axis="t"), drawn.std(ddof=1), rtol=1e-12)
    np.testing.assert_allclose(result.position_nominal[-1], [0, -100, 0], atol=1e-9)


def draws(table, runs=RUNS, **changes):
    scenario = drift({"chaser.mass": 100, "dispersions": table, **changes})
    return Campaign(scenario).sampler.draw(np.arange(runs)).drawn


@pytest.mark.parametrize(
    ("table", "law"),
    [
        ({"kind": "uniform", "low": "95 kg", "high": "115 kg"}, stats.uniform(95, 20)),
        ({"kind": "lognormal", "sigma": 0.3}, stats.lognorm(0.3, scale=100)),
        ({"kind": "normal", "sigma": "2 kg"}, stats.norm(100, 2)),
    ],
)
def test_distributions(table, law):
    assert stats.kstest(draws({"chaser.mass": table})["chaser.mass"], law.cdf).pvalue > 1e-3


def test_a_singular_covariance_is_drawn_in_its_own_plane():
    covariance = [[4, 6, 0], [6, 9, 0], [0, 0, 0]]
    offsets = draws({"chaser.position": {"kind": "normal", "covariance": covariance}})
    offsets = offsets["chaser.position"] - [0, -100, 0]
    np.testing.assert_allclose(offsets @ [[3, 0], [-2, 0], [0, 1]], 0, atol=1e-12)
    np.testing.assert_allclose(np.cov(offsets.T), covariance, rtol=4 * np.sqrt(2 / RUNS))


def test_a_draw_depends_only_on_the_seed_its_name_and_the_run():
    alone = draws(ALONG_TRACK, runs=50)["chaser.position"]
    joined = draws({"chaser.mass": {"kind": "normal", "sigma": 10}, **ALONG_TRACK})
    np.testing.assert_array_equal(joined["chaser.position"][:50], alone)
    correlation = np.corrcoef(joined["chaser.mass"], joined["chaser.position"][:, 1])[0, 1]
    assert abs(correlation) < 4 / np.sqrt(RUNS)
    assert not np.isin(draws(ALONG_TRACK, seed=1)["chaser.position"][:, 1], alone).any()


def test_a_misspelt_path_is_an_error():
    with pytest.raises(mcdisp.ScenarioError, match=r"chaser\.position"):
        drift({"dispersions": {"chaser.postion": {"kind": "normal", "sigma": 1}}})


@pytest.mark.validate
def test_every_dispersed_parameter_changes_the_flight():
    scenario = closed_loop(
        {
            "target.orbit.e": 0.001,
            "sensors.lidar.range_bias": 0.1,
            "sensors.lidar.angle_bias": "0.01 deg",
            "sensors.lidar.misalignment": "0.01 deg",
            "actuator": {
                "kind": "ideal",
                "max_thrust": "10 N",
                "specific_impulse": "200 s",
                "scale_error": -0.01,  # it stays heavier than believed, so the true limit binds
                "pointing_error": "0.1 deg",
            },
            "environment.atmosphere.corotating": True,
            "time.record_every": 300,
        }
    )
    # J2 and this atmosphere are symmetric about the pole, and no run comes near re-entry.
    idle = {"target.orbit.raan", "environment.reentry_altitude"}
    nominal = traced_values(scenario.settings)
    paths = sorted(nominal.keys() - idle)
    units = {path: traced_parameter(scenario.settings, path).quantity.unit for path in paths}
    table = {path: {"kind": "normal", "sigma": f"0 {units[path]}"} for path in paths}
    campaign = Campaign(scenario.set({"dispersions": table}))
    runs = np.zeros(len(paths) + 1, int)  # all with the noise of run 0; the last is unchanged
    batch = campaign.sampler.draw(runs)
    for lane, path in enumerate(paths):
        value = batch.values[path][lane]
        factor = 0.99 if path == "actuator.max_thrust" else 1.01  # no command exceeds the nominal
        batch.values[path][lane] = np.where(value == 0, 0.1, value * factor)
    flown = campaign.fly_draws(runs, batch)
    final = flown.snapshots.state_rtn[-1]
    moved = abs(final[:, :-1] - final[:, -1:]).max(0)
    assert len(paths) > 30
    assert (flown.status == Status.OK).all()
    assert [path for path, distance in zip(paths, moved, strict=True) if distance < 1e-8] == []


def test_failed_runs_keep_their_rows_and_leave_the_statistics():
    wild = {"chaser.position": {"kind": "lognormal", "sigma": [0, 200, 0]}}
    result = mcdisp.run(drift({"dispersions": wild}), runs=300)
    drawn = result.draw_chaser_position.sel(axis="t").values
    failed = result.status.values != Status.OK
    np.testing.assert_array_equal(failed, abs(drawn) > np.sqrt(np.finfo(float).max))
    assert 0 < failed.sum() == mcdisp.summary(result)["failed"]
    assert np.isnan(result.miss_distance[failed]).all()
    np.testing.assert_allclose(result.position_mean.sel(axis="t"), drawn[~failed].mean())


def test_other_values_seeds_and_counts_do_not_recompile(caplog):
    first = mcdisp.run(closed_loop())
    changed = closed_loop(
        {
            "control.damping": 0.9,
            "target.orbit.a": "6800 km",
            "sensors.lidar.range_sigma": 0.2,
            "phases.approach.to": [0, -50, 0],
        }
    )
    with jax.log_compiles():
        second = mcdisp.run(changed, runs=7, seed=3, threads=1)
    assert "Compiling" not in caplog.text
    assert second.final_position.sel(axis="t").min() > first.final_position.sel(axis="t").max()
    with jax.log_compiles():
        jax.jit(lambda x: x + 1)(1)
    assert "Compiling" in caplog.text


def test_a_run_is_the_same_alone_and_among_any_number():
    many, few = mcdisp.run(closed_loop(), runs=201), mcdisp.run(closed_loop(), runs=38)
    np.testing.assert_allclose(few.final_position, many.final_position[:38], rtol=0, atol=1e-9)
    alone = mcdisp.replay(many, 137)
    np.testing.assert_allclose(alone.final_position[0], many.final_position[137], rtol=0, atol=1e-9)
