"""The two back ends, against each other and against the plain `vmap` of one run."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from engine.test_gradients import CASES

from mcdisp.compile import xla
from mcdisp.compile.kernel import elementwise
from mcdisp.engine import campaign as campaigns
from mcdisp.engine.campaign import Campaign
from mcdisp.engine.draws import NOMINAL
from mcdisp.errors import InputError
from mcdisp.kernels.constants import MU
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.results.partial import Partial
from support import closed_loop, drift

# Noise is drawn in float32, where two compilations may round differently.
NOISE_ROUNDING = 1e-5


def on_both(scenario, runs=8):
    """The snapshots and metrics of each. The flights are too brief to repay XLA's optimising."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(xla, "jit", xla.jit_once)
        patch.setattr(campaigns, "_programs", functools.cache(campaigns._programs.__wrapped__))
        both = (Campaign(scenario, runs, backend=name) for name in ("kernel", "xla"))
        return [campaign.fly(np.arange(runs))[2:4] for campaign in both]


@pytest.mark.parametrize("backend", ["kernel", "xla"])
def test_a_tile_equals_vmap_of_one_run(backend, vmapped):
    campaign = Campaign(closed_loop(), backend=backend)
    flown = campaign.fly(np.arange(5)).snapshots
    for name in ("state_rtn", "estimate_rtn", "variance", "nees", "delta_v"):
        ours, plain = getattr(flown, name)[-1].T, np.asarray(getattr(vmapped, name))
        assert np.all(abs(ours - plain) <= NOISE_ROUNDING * abs(plain).max(0)), name


@pytest.fixture(scope="module")
def vmapped():
    campaign = Campaign(closed_loop())
    loop, steps = campaign.nominal, int(campaign.layout.marks.stops[-1])

    def one_run(keys):
        streams = {name: Noise(key, jnp.ones(()), jnp.uint32(0)) for name, key in keys.items()}
        state, _ = jax.lax.scan(
            lambda state, index: (loop.step(state, index, streams), None),
            loop.init(streams),
            jnp.arange(steps),
        )
        return loop.snapshot(state)

    with jax.enable_x64(True):
        return xla.jit_once(jax.vmap(one_run))(campaign.sampler.draw(np.arange(5)).keys)


@pytest.mark.validate
@pytest.mark.parametrize("name", CASES)
def test_the_back_ends_agree_on_every_differentiable_kind(name):
    ours, theirs = on_both(CASES[name].scenario())

    def check(path, a, b):
        size = np.abs(b, where=np.isfinite(b), out=np.zeros(b.shape)).max(initial=0)
        np.testing.assert_allclose(a, b, 0, 10 * NOISE_ROUNDING * size + 1e-9, err_msg=str(path))

    jax.tree.map_with_path(check, ours, theirs)


@pytest.mark.parametrize("backend", ["kernel", pytest.param("xla", marks=pytest.mark.validate)])
def test_the_statistics_are_those_of_the_histories_of_the_runs_that_do_not_fail(backend):
    spread = {"kind": "normal", "sigma": 80}  # some masses are impossible, and those runs fail
    campaign = Campaign(closed_loop({"dispersions": {"chaser.mass": spread}}), backend=backend)
    runs, layout = np.arange(NOMINAL, 40), campaign.layout
    part = Partial.of(campaign.fly(runs, histories=3, threads=2), layout, 2)
    whole = Partial.of(campaign.fly(runs), layout, 40)
    ok = whole.rows["status"] == 0
    assert 25 < ok.sum() < 40
    for name, states in (
        ("state", whole.kept["state"][ok]),
        ("delta_v", whole.kept["delta_v"][ok]),
    ):
        deviations = states - states.mean(axis=0)
        samples, mean, scatter = part.moments[name]
        assert (samples == ok.sum()).all()
        np.testing.assert_allclose(mean, states.mean(axis=0), 1e-12, 1e-12)
        expected = np.einsum("rti,rtj->tij", deviations, deviations)
        np.testing.assert_allclose(scatter, expected, 1e-9, 1e-12)
    np.testing.assert_equal(part.rows, whole.rows)
    np.testing.assert_equal(part.kept, {name: each[:2] for name, each in whole.kept.items()})


def test_a_step_that_the_kernel_cannot_serve_is_flown_by_xla_with_a_note(monkeypatch, caplog):
    monkeypatch.delitem(elementwise.RULES, "sqrt")
    scenario = drift({"time.duration": 70})  # a structure that no other test has compiled
    backend = Campaign(scenario).backend
    assert backend.attributes == {"backend": "xla", "backend_note": backend.reason}
    assert "`sqrt`" in backend.reason and backend.reason in caplog.text
    with pytest.raises(InputError, match="no rule for `sqrt`"):
        Campaign(scenario, backend="kernel").fly(np.arange(2))


def test_the_choice_of_back_end(monkeypatch):
    assert Campaign(drift()).backend.attributes == {"backend": "kernel"}
    monkeypatch.setenv("MCDISP_FUSE", "0")
    assert Campaign(drift()).asked.name == "xla"
    with pytest.raises(InputError, match="auto, xla or kernel"):
        Campaign(drift(), backend="gpu")


def test_long_gaps_between_stops_are_flown_in_blocks():
    phases = [
        {"name": f"p{k}", "kind": "coast", "duration": t} for k, t in enumerate([10, 10, 10, 970])
    ]
    campaign = Campaign(
        drift({"phases": phases, "time.record_every": 1000, "chaser.velocity": [0, 0, 1]})
    )
    stops, rate = campaign.layout.marks.stops, np.sqrt(MU / 7e6**3)
    assert len(campaign.blocks.ends) > len(stops)
    found = campaign.fly(np.arange(2)).snapshots.state_rtn[:, 2, 0]
    np.testing.assert_allclose(found, np.sin(rate * 10 * np.maximum(stops - 1, 0)) / rate, 1e-9)
