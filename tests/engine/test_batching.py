"""The two ways of flying a tile, `lanes` and `fusion`, against the plain `vmap` of one run."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcdisp
from mcdisp import compiler
from mcdisp.engine.campaign import Campaign
from mcdisp.engine.fusion.kernel import can_fuse
from mcdisp.engine.fusion.program import fused
from mcdisp.engine.lane_rules import Lanes, spread
from mcdisp.engine.lanes import Program
from mcdisp.kernels.numerics.noise import Noise
from support import closed_loop

# Noise is drawn in float32, where two compilations may round differently.
NOISE_ROUNDING = 1e-5
WIDTH = 19

# Each takes a run's own (3, 3) matrix, one that all runs share, and a shared switch.
STAGES = {
    "product": lambda own, shared, on: own @ shared @ own.T / 9,
    "sparse": lambda own, shared, on: np.diag([1.0, 0.0, 2.0]) @ own + jnp.eye(3),
    "library": lambda own, shared, on: jnp.sin(own) + jnp.log1p(own * own) * jnp.cos(shared),
    "select": lambda own, shared, on: jnp.where(own > shared, own, -own[::-1]),
    "reduce": lambda own, shared, on: own - own.max(0) + own.sum(1, keepdims=True) / 3,
    "move": lambda own, shared, on: jnp.pad(own[1:, ::2], ((0, 1), (1, 0)), constant_values=0.5),
    "stack": lambda own, shared, on: jnp.stack([own[2], shared[0], jnp.cross(own[0], own[1])]),
    "index": lambda own, shared, on: own.at[jnp.argmax(own[0])].add(shared[on.astype(int)]),
    "solve": lambda own, shared, on: jnp.linalg.solve(own @ own.T + jnp.eye(3), shared),
    "large": lambda own, shared, on: (own[..., None] * jnp.linspace(0, 1, 50)).mean(-1),
    "convert": lambda own, shared, on: own + (own > 0).astype(jnp.int32) ** 2,
    "narrow": lambda own, shared, on: narrow(own),
    "own branch": lambda own, shared, on: jax.lax.cond(own[0, 0] > 0, jnp.tanh, jnp.negative, own),
    "shared branch": lambda own, shared, on: jax.lax.cond(
        on, lambda: jnp.tanh(own @ own @ own @ own @ shared), lambda: own.T
    ),
    "large branch": lambda own, shared, on: mixed_branch(own, shared, on),
    "scan": lambda own, shared, on: jax.lax.scan(
        lambda state, row: ((state[0] + row, state[1] * 2), state[0] * state[1]),
        (shared[0], shared[1]),
        own,
        reverse=True,
    )[1],
    "loop": lambda own, shared, on: jax.lax.fori_loop(0, 3, lambda _, m: m / 2 + shared, own),
}


def narrow(own):
    """Whole numbers, which float32 holds exactly, cross a library call beside float64 ones."""
    whole = jnp.floor(4 * own).astype(jnp.float32) * 3 + 1
    return own + jnp.fmod(whole, 5) * jnp.sin(own * own + 1) / 4


def mixed_branch(own, shared, on):
    """One result is too large to take apart, and the other is the same in all runs."""
    large, common = jax.lax.cond(
        on, lambda: (jnp.tile(own, (9, 9)), shared), lambda: (jnp.ones((27, 27)), -shared)
    )
    return large[3:6, 6:9] + common


def check_stages(names, on):
    def function(own, shared, on):
        for name in names:
            own = STAGES[name](own, shared, on)
        return own

    def batched(own, shared, on):
        arguments = (Lanes(jnp.moveaxis(own, 0, -1)), shared, on)
        program = Program(function, *arguments)
        results = [program(*arguments)]
        if can_fuse():
            results.append(fused(program.jaxpr, arguments, arguments[0], WIDTH, apart=False))
        plain = jax.vmap(function, (0, None, None))(own, shared, on)
        return plain, [jnp.moveaxis(spread(result, WIDTH), -1, 0) for result in results]

    rng = np.random.default_rng(0)
    with jax.enable_x64(True):
        arguments = rng.normal(size=(WIDTH, 3, 3)), rng.normal(size=(3, 3)), np.bool_(on)
        plain, results = compiler.jit(batched)(*arguments)
    for result in results:
        np.testing.assert_allclose(result, plain, rtol=1e-9, atol=1e-11)


def test_every_kind_of_operation():
    check_stages(list(STAGES), True)


@settings(max_examples=8)
@given(st.lists(st.sampled_from(sorted(STAGES)), min_size=2, max_size=4), st.booleans())
def test_any_chain_of_operations(names, on):
    check_stages(names, on)


def test_the_cpu_is_flown_fused():
    """Otherwise a JAX release has changed how it reduces, and the engine is five times slower."""
    assert can_fuse() == (jax.default_backend() == "cpu")


@pytest.mark.parametrize("fuse", [True, False])
def test_a_tile_equals_vmap_of_one_run(fuse, vmapped):
    campaign = Campaign(closed_loop())
    campaign.fuse &= fuse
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
        return compiler.jit_once(jax.vmap(one_run))(campaign.sampler.draw(np.arange(5)).keys)


@pytest.mark.validate
@pytest.mark.parametrize("name", ["docking", "gogibus-atv", "inspection", "kamme-hop"])
def test_fused_and_plain_tiles_agree_on_other_components(name):
    campaign = Campaign(mcdisp.load(name))
    first = campaign.fly(np.arange(campaign.tile))
    campaign.fuse = False
    second = campaign.fly(np.arange(campaign.tile))
    if name == "inspection":
        # Sooner or later rounding tips a thruster's switch, and the two flights of a run then part.
        early = len(first.snapshots.state_rtn) // 4
        first, second = (
            flown._replace(metrics={"state": flown.snapshots.state_rtn[early, :3]})
            for flown in (first, second)
        )
    for metric, values in first.metrics.items():
        difference = np.nanmedian(abs(values - second.metrics[metric]))
        assert difference <= NOISE_ROUNDING * np.nanmax(abs(values)), metric
