"""What can be shown of a GPU without one: the tile it would get, and that programs lower for it."""

import re
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mcdisp
from mcdisp.compile.backends import Backend
from mcdisp.compile.kernel import ptx
from mcdisp.compile.kernel.graph import UnsupportedError
from mcdisp.engine.assembly import Blueprint
from mcdisp.engine.devices import TILES_PER_ACCELERATOR, choose_tile
from mcdisp.engine.draws import Sampler
from mcdisp.engine.gradients import _MetricsAlone, pull_back
from mcdisp.engine.layout import lay_out
from mcdisp.engine.outcomes import Role, Rows
from mcdisp.engine.rollout import Blocks
from mcdisp.engine.tile import Batch, Request, fly_tile
from support import closed_loop

QUICK = "okasha-glideslope"
WIDTH = 1024
ARRAYS = Backend("xla", "cuda")


def gpu(gigabytes):
    return SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": gigabytes * 1e9})


def tile_for(devices, changes):
    scenario = closed_loop(changes)
    return choose_tile(scenario.settings, lay_out(scenario), devices)


def test_a_gpu_gets_thousands_of_runs_and_a_cpu_few():
    assert tile_for([gpu(16)], {"runs": 10**6}) > 4000
    assert tile_for([SimpleNamespace(platform="cpu")], {"runs": 10**6}) < 1000


def test_a_small_campaign_is_one_tile_for_each_gpu():
    assert 2500 < tile_for([gpu(16)] * 4, {"runs": 10_000}) <= 5000


def test_tiles_shrink_to_fit_the_smallest_gpu():
    dense = {"runs": 10**6, "phases.approach.duration": 3000, "time.record_every": 1}
    tile = tile_for([gpu(80), gpu(2)], dense)
    assert tile < tile_for([gpu(80)], dense)
    assert TILES_PER_ACCELERATOR * tile * 3001 * 35 * 8 < 2e9  # 35 numbers in each record


def lower_for_cuda(function, *arguments):
    """Fails on a host callback, and on any call out of the compiled program, such as LAPACK."""
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    calls = re.findall(r"custom_call @([\w.]+)|stablehlo\.(send|recv|infeed|outfeed)", text)
    assert not calls


def inputs(scenario):
    """The layout, the blueprint, the shapes of the assembled loop, and a batch."""
    layout = lay_out(scenario)
    blueprint = Blueprint.of(scenario.settings, layout)
    nominal = jax.eval_shape(Blueprint.assemble, blueprint)
    draws = Sampler(scenario.settings, nominal.noise_sources).draw(np.arange(WIDTH) % 2)
    return layout, blueprint, nominal, Batch.of(draws)


def on_leaves(function, *arguments):
    """The function and its arguments, flattened: an export need not serialise their classes."""
    leaves, tree = jax.tree.flatten(arguments)
    return (lambda *leaves: jax.tree.leaves(function(*tree.unflatten(leaves))), *leaves)


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=() if n == QUICK else pytest.mark.validate) for n in mcdisp.list()],
)
def test_a_bundled_campaign_lowers_for_cuda(name, x64):
    layout, blueprint, nominal, batch = inputs(mcdisp.load(name))
    lower_for_cuda(*on_leaves(Blueprint.assemble, blueprint))
    blocks = Blocks.of(layout)
    request = Request.of(Rows.of(layout, blocks), Role(*np.ones((3, WIDTH), bool)), WIDTH)
    lower_for_cuda(*on_leaves(fly_tile, blueprint, nominal, batch, blocks, request, ARRAYS))


@pytest.mark.validate
def test_a_gradient_lowers_for_cuda(x64):
    _, blueprint, nominal, batch = inputs(closed_loop())
    values, weights = {"control.damping": np.asarray(0.7)}, {"delta_v": np.ones(WIDTH)}
    arguments = (values, blueprint, nominal, batch, {}, _MetricsAlone(), weights, WIDTH, ARRAYS)
    lower_for_cuda(*on_leaves(pull_back, *arguments))


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jax.pure_callback(np.sin, jax.ShapeDtypeStruct(x.shape, x.dtype), x),
        jnp.linalg.inv,
    ],
    ids=["callback", "library call"],
)
def test_the_check_can_fail(function, x64):
    with pytest.raises(
        (AssertionError, NotImplementedError, ValueError), match=r"allback|lowering platform|solver"
    ):
        lower_for_cuda(function, np.eye(3))


def test_the_ptx_is_of_a_version_that_takes_as_many_pointers_as_xla_passes():
    # The PTX manual: parameters may fill 4,352 bytes, and 32,764 from version 8.1 on.
    pointers = ", ".join(f"ptr %p{k}" for k in range(1024))
    text = ptx.assembly(f"define ptx_kernel void @fly({pointers}) {{ ret void }}")
    assert tuple(map(int, re.search(r"\.version (\d+)\.(\d+)", text).groups())) >= (8, 1)
    with pytest.raises(UnsupportedError, match="1025"):
        ptx.launch("", {"arguments": [f"p{k}" for k in range(1025)]}, 64, [], [])
