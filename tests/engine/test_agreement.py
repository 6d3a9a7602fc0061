"""The kernel against plain JAX: single steps of every campaign, and one eventful flight."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mcdisp
from bundled_code import code_of
from mcdisp.compile import xla
from mcdisp.compile.kernel import elementwise
from mcdisp.engine import agreement
from mcdisp.engine.agreement import RUNS, disagreements
from mcdisp.engine.campaign import Campaign
from mcdisp.errors import InputError
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.scenario.scenario import with_code
from support import drift

# Each run that loses its fixes does so at its own time, and aborts 25 s after the last.
ABORTS = {
    "runs": RUNS,
    "time": {"step": 5, "record_every": 50},
    "sensors.fix": {"kind": "gps", "position_sigma": 0.5, "period": 10},
    "navigation": {"kind": "kf", "model": "hcw", "position_sigma": 1, "velocity_sigma": 0.01},
    "control": {"kind": "pd", "natural_frequency": 0.02, "damping": 0.9},
    "phases": [{"name": "stay", "kind": "hold", "to": [0, -90, 0], "duration": 1500}],
    "aborts": [
        {
            "name": "blind",
            "when": [{"signal": "time_since_measurement", "min": 25}],
            "phases": [{"name": "leave", "kind": "burn", "delta_v": [0, -0.3, 0], "duration": 100}],
        }
    ],
    "faults": [{"name": "lost", "part": "sensors.fix", "kind": "off", "start": 1000}],
    "dispersions": {"faults.lost.start": {"kind": "uniform", "low": 100, "high": 2100}},
}


@pytest.fixture(scope="module")
def campaign():
    return Campaign(drift(ABORTS), RUNS, backend="kernel")


@pytest.fixture(scope="module")
def record(campaign):
    return jax.device_get(campaign.record_steps())


@pytest.mark.validate
@pytest.mark.parametrize("name", mcdisp.list())
def test_the_kernel_computes_the_steps_of_a_bundled_campaign(name, tmp_path):
    Campaign(with_code(mcdisp.load(name), code_of(name, tmp_path)), backend="kernel").check_kernel()


def by_vmap(campaign, draws):
    """The last snapshot and the metrics, with none of the engine's batching, blocks or compiler."""

    def one_run(keys, values):
        loop = campaign.blueprint.assemble(values)
        streams = {name: Noise(key, jnp.ones(()), jnp.uint32(0)) for name, key in keys.items()}
        final = jax.lax.fori_loop(
            0,
            loop.timeline.steps,
            lambda k, state: loop.step(state, k, streams),
            loop.init(streams),
        )
        return loop.snapshot(final), loop.metrics(final)

    with jax.enable_x64(True):
        return jax.device_get(
            xla.jit_once(jax.vmap(one_run, out_axes=-1))(draws.keys, draws.values)
        )


def test_runs_that_abort_at_different_times_equal_vmap_of_one_run(campaign):
    flown = campaign.fly(np.arange(RUNS))
    aborted = flown.metrics["aborted"] == 1
    assert len({*flown.metrics["abort_time"][aborted]}) >= 3 and not aborted.all()

    # The loop is linear and stable, so it does not amplify the float32 rounding of its noise.
    def check(path, ours, plain):
        size = np.abs(plain, where=np.isfinite(plain), out=np.zeros(plain.shape)).max(initial=0)
        np.testing.assert_allclose(ours, plain, 0, 2**6 * 2.0**-23 * size, err_msg=str(path))

    last = jax.tree.map(lambda array: array[-1], flown.snapshots)
    jax.tree.map_with_path(check, (last, flown.metrics), by_vmap(campaign, flown.draws))


def test_the_steps_of_those_runs_agree(record):
    assert list(disagreements(record)) == []


def test_the_compared_steps_hold_an_abort_and_its_burn(record):
    """Each is one step of some 300, and only 50 are compared."""
    before, after = record.inputs[1].monitoring, record.results["after"].monitoring
    is_burn = after.impulse_rtn.any(axis=1)
    ends_hold = after.ledger.phases.ended[:, 0] & ~before.ledger.phases.ended[:, 0]
    assert is_burn.any()
    assert (ends_hold & (record.results["metrics"]["aborted"] == 1)).any()


def with_metrics(results, **changes):
    return results | {"metrics": results["metrics"] | changes}


def half_nan(results):
    def spoilt(x):
        return np.where(np.arange(RUNS) % 2, np.nan, x) if x.dtype.kind == "f" else x

    return jax.tree.map(spoilt, results)


def inverted_abort(results):
    return with_metrics(results, aborted=1 - results["metrics"]["aborted"])


def metrics_of_other_runs(results):
    return with_metrics(results, **{k: np.roll(v, 1) for k, v in results["metrics"].items()})


def a_micrometre_in_one_step(results):
    world = results["after"].world
    state_rtn = world.state_rtn.copy()
    state_rtn[20, 1, 5] += 1e-6
    return results | {"after": results["after"]._replace(world=world._replace(state_rtn=state_rtn))}


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (half_nan, "in run 1, .* is nan"),
        (inverted_abort, "in run 0, metrics.aborted is"),
        (metrics_of_other_runs, "in run 0, metrics"),
        (a_micrometre_in_one_step, "in run 5, after.world.state_rtn is"),
    ],
)
def test_the_check_refuses_wrong_results(campaign, record, spoil, words, monkeypatch):
    spoilt = record._replace(results=spoil(record.results))
    monkeypatch.setattr(campaign, "record_steps", lambda: spoilt)
    with pytest.raises(InputError, match=words):
        campaign.check_kernel()


@pytest.mark.validate
@pytest.mark.parametrize("error", [1e-6, np.nan])
def test_the_check_refuses_a_wrong_rule_of_the_compiler(campaign, error, monkeypatch):
    divide = elementwise.RULES["div"]
    monkeypatch.setitem(elementwise.RULES, "div", lambda a, b: divide(a, b) * (1 + error))
    fresh = functools.partial(agreement.record)  # or JAX would reuse the right kernel
    monkeypatch.setattr(agreement, "record", fresh)
    with pytest.raises(InputError, match="on this device"):
        campaign.check_kernel()
