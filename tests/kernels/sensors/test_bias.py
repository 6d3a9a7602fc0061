import jax
import jax.numpy as jnp
import numpy as np
import pytest

from mcdisp.kernels.dynamics.truth import ProcessNoise
from mcdisp.kernels.numerics.noise import BEFORE_FLIGHT, Noise
from mcdisp.kernels.sensors.bias import GaussMarkov

pytestmark = pytest.mark.usefixtures("x64")

RUNS = 20_000
KEYS = np.random.default_rng(0).integers(2**32, size=(RUNS, 2), dtype=np.uint32)
SIGMA_ERROR = 4 / np.sqrt(2 * RUNS)  # four standard errors of a sample sigma


@jax.jit
def bias_at_0_and_100_s(rate, step):
    process = GaussMarkov(jnp.ones(1), jnp.full(1, rate))

    def run(key):
        noise = Noise(key, 1.0, jnp.uint32(BEFORE_FLIGHT))
        first = process.init(noise)
        last = jax.lax.fori_loop(
            0, 100 // step, lambda k, bias: process.step(bias, step, noise.at(k)), first
        )
        return first[0], last[0]

    return jax.vmap(run)(KEYS)


@pytest.mark.parametrize("step", [1, 10, 100])
def test_a_gauss_markov_bias_does_not_depend_on_the_step(step):
    first, last = np.asarray(bias_at_0_and_100_s(1 / 100, step))
    assert [first.std(), last.std()] == pytest.approx([1, 1], abs=SIGMA_ERROR)
    assert np.corrcoef(first, last)[0, 1] == pytest.approx(np.exp(-1), abs=4 / np.sqrt(RUNS))


def test_a_bias_without_a_time_constant_keeps_its_draw():
    first, last = bias_at_0_and_100_s(0.0, 10)
    np.testing.assert_array_equal(first, last)


@jax.jit
def disturbed_for_100_s(step):
    disturbance = ProcessNoise(jnp.ones(3), None, 1.0)

    def run(key):
        def advance(k, state):
            coasted = state.at[:3].add(step * state[3:])
            return coasted + disturbance.sample(1.0 * step, Noise(key, 1.0, jnp.uint32(k)))

        return jax.lax.fori_loop(0, 100 // step, advance, jnp.zeros(6))

    return jax.vmap(run)(KEYS)


@pytest.mark.parametrize("step", [2, 10, 100])
def test_process_noise_does_not_depend_on_the_step(step):
    integrated_random_walk = np.repeat([np.sqrt(100**3 / 3), np.sqrt(100)], 3)
    spread = np.std(np.asarray(disturbed_for_100_s(step)), axis=0)
    np.testing.assert_allclose(spread, integrated_random_walk, rtol=SIGMA_ERROR)
