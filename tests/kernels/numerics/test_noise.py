import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from jax.extend.random import threefry_2x32
from scipy import stats

from mcdisp.kernels.numerics.noise import Noise, threefry

COUNT = 400_000


def stream(key=(1, 2), counter=0):
    return Noise(jnp.array(key, jnp.uint32), jnp.ones(()), jnp.uint32(counter))


@given(st.lists(st.integers(0, 2**32 - 1), min_size=4, max_size=4))
def test_the_hash_is_jaxs_threefry(words):
    key, counts = np.array(words, np.uint32).reshape(2, 2)
    ours = threefry(key[:, None], counts[:1], counts[1:])
    np.testing.assert_array_equal(np.concatenate(ours), threefry_2x32(key, counts))


def test_normals_are_normal_into_the_tails(x64):
    samples = np.asarray(jax.jit(lambda: stream().normal(COUNT))())
    assert stats.kstest(samples, "norm").pvalue > 1e-3
    for edge in (3, 4):
        beyond = int((abs(samples) > edge).sum())
        assert stats.binomtest(beyond, COUNT, 2 * stats.norm.sf(edge)).pvalue > 1e-3


def test_places_steps_channels_and_keys_are_independent(x64):
    def draw():
        pairs = stream().normal(2, COUNT // 2)
        others = (stream(counter=1), 0), (stream(), 1), (stream(key=(1, 3)), 0)
        return jnp.vstack([pairs, *(s.normal(COUNT // 2, channel=c) for s, c in others)])

    samples = np.asarray(jax.jit(draw)())
    for power in (1, 2):  # a Box-Muller pair shares its radius, which squares would betray
        correlation = np.corrcoef(samples**power) - np.eye(len(samples))
        assert abs(correlation).max() < 4.5 / np.sqrt(COUNT / 2)
