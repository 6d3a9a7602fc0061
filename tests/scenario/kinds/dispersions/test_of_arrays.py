"""Dispersions of a parameter that is an array."""

import re

import jax
import numpy as np
import pytest
from array_laws import register_matrix, register_shape, scenario
from scipy.stats import truncnorm

import mcdisp
from mcdisp.engine.draws import Sampler
from mcdisp.errors import ScenarioError

K = np.arange(18.0).reshape(3, 6) - 4.5
S = 0.1 + np.arange(18.0).reshape(3, 6) / 10
RUNS = 4000
PATH = 'dispersions."control.gain"'


@pytest.fixture(autouse=True)
def matrix_law(own_kinds):
    register_matrix()


def dispersed(table, folder=None):
    return scenario({"control.gain": K, "runs": 2, PATH: table}, folder=folder)


def drawn(own, runs=2, path="control.gain"):
    return Sampler(own.settings, ()).draw(np.arange(runs)).drawn[path]


LOG = np.exp(0.01)  # of a lognormal's variance, for sigma = 0.1
HALF = truncnorm(0, np.inf)


@pytest.mark.parametrize(
    ("table", "mean", "sigma"),
    [
        ({"kind": "normal", "sigma": 0.5}, K, 0.5),
        ({"kind": "normal", "sigma": "5 %"}, K, abs(K) / 20),
        ({"kind": "normal", "sigma": S}, K, S),
        ({"kind": "normal", "sigma": "s.npz"}, K, S),
        ({"kind": "normal", "covariance": np.diag(S.ravel() ** 2)}, K, S),
        ({"kind": "normal", "sigma": S, "low": K}, K + S * HALF.mean(), S * HALF.std()),
        ({"kind": "uniform", "low": "-10 %", "high": "30 %"}, K + abs(K) / 10, abs(K) / 75**0.5),
        ({"kind": "uniform", "low": K - S, "high": 20}, (K - S + 20) / 2, (20 - K + S) / 12**0.5),
        ({"kind": "lognormal", "sigma": 0.1}, K * LOG**0.5, abs(K) * (LOG**2 - LOG) ** 0.5),
    ],
)
def test_each_element_has_the_moments_that_were_asked_for(tmp_path, table, mean, sigma):
    np.savez(tmp_path / "s.npz", sigma=S, gain=K)
    own = dispersed(table, tmp_path)
    values = drawn(own, RUNS)
    scores = ((values - mean) / sigma).reshape(RUNS, 18)
    assert abs(scores.mean(axis=0)).max() < 4 / RUNS**0.5
    assert abs(np.cov(scores.T) - np.eye(18)).max() < 4 * (2 / RUNS) ** 0.5
    assert np.array_equal(drawn(mcdisp.Scenario(own.to_toml())), values[:2])
    shift, root = Sampler(own.settings, ()).moments()
    np.testing.assert_allclose((K + shift.reshape(3, 6) - mean) / sigma, 0, atol=1e-3)
    np.testing.assert_allclose(np.linalg.norm(root, axis=1).reshape(3, 6) / sigma, 1, atol=1e-3)


def test_tables_of_cases_give_each_run_its_array(tmp_path):
    cases = np.stack([K + 1, -K])
    np.savez(tmp_path / "cases.npz", cases)
    for values in (cases, "cases.npz"):
        own = dispersed({"kind": "table", "values": values}, tmp_path)
        assert np.array_equal(drawn(own), cases)
        assert np.array_equal(drawn(mcdisp.Scenario(own.to_toml())), cases)
    (tmp_path / "cases.csv").write_text('control.gain[1][2],"control.gain[2,0]"\n70,80\n71,81\n')
    own = dispersed(None, tmp_path).set({"dispersions.file": "cases.csv"})
    expected = np.stack([K, K])
    expected[:, 1, 2], expected[:, 2, 0] = (70, 71), (80, 81)
    assert np.array_equal(drawn(own), expected)
    with jax.enable_x64(True):
        traced = Sampler(own.settings, ()).traced(np.arange(2), 0, {"control.gain": K})
    assert np.array_equal(traced.drawn["control.gain"], expected)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({PATH: {"kind": "normal", "sigma": S[0]}}, "expected shape (3, 6), not (6,)"),
        ({PATH: {"kind": "normal", "sigma": S - 0.15}}, "element [0][0] must be at least 0"),
        ({PATH: {"kind": "normal", "sigma": 1, "high": 12}}, "value 12.5 of element [2][5]"),
        ({PATH: {"kind": "table", "values": [K.T, K.T]}}, "its transpose would fit"),
        ({PATH: {"kind": "table", "values": "k.npz"}}, "has shape (2, 6, 3)"),
        ({'dispersions."control.gain[0][1]"': {"kind": "normal"}}, "name the whole array"),
        ({"dispersions.file": "row.csv"}, "a column for each element, as control.gain[0][0]"),
        ({"dispersions.file": "far.csv"}, "it has 3 by 6 elements"),
    ],
)
def test_what_does_not_fit_the_array_is_refused(tmp_path, changes, words):
    np.savez(tmp_path / "k.npz", [K.T, K.T])
    (tmp_path / "row.csv").write_text("control.gain[1]\n1\n2\n")
    (tmp_path / "far.csv").write_text("control.gain[3][0]\n1\n2\n")
    with pytest.raises(ScenarioError, match=re.escape(words)):
        dispersed(None, tmp_path).set(changes)


def test_a_large_array_is_dispersed_stored_and_kept_from_what_cannot_take_it():
    register_shape((40, 600))
    w = np.random.default_rng(0).normal(size=(40, 600))
    table = {"kind": "normal", "sigma": abs(w[::-1])}
    own = scenario({"control": {"kind": "any", "w": w}, "dispersions.control.w": table})
    values = drawn(own, path="control.w")
    assert ((values - w) / abs(w[::-1])).std() == pytest.approx(1, abs=0.02)
    for text in (own.text, own.to_toml()):
        assert text.count("shape = [40, 600]") == 2
        assert np.array_equal(drawn(mcdisp.Scenario(text), path="control.w"), values)
    with pytest.raises(ScenarioError, match="sobol serves 21,201 numbers, and 24,000 are"):
        own.set({"sampling": "sobol"})
    with pytest.raises(ScenarioError, match="a covariance serves up to 256 elements"):
        own.set({"dispersions.control.w": {"kind": "normal", "covariance": [[1]]}})
